"""From a user's file to text, and from a user's text to a piece of a one-line message."""

import codecs
import difflib
import stat
from collections.abc import Iterable
from pathlib import Path

from mgnode.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an old or encrypted spreadsheet",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
    b"PAR1\x15": "a Parquet file",
    b"{\\rtf": "a rich text document",
}
# What word processors and web pages leave behind, and nobody can see.
_INVISIBLE = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\u200e": "", "\u200f": ""} | dict.fromkeys(
    "\u00a0\u2007\u2009\u202f\u3000", " "
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of an ordinary file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}; name a file")
        check_size(status.st_size, str(path), limit)
        with path.open("rb") as file:
            return file.read(status.st_size)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{quote(str(path))}: not a possible file name") from None


def check_size(size: int, name: str, limit: int) -> None:
    if size > limit:
        raise InputError(f"{name}: {size:,} bytes is over the limit of {limit / 1e6:g} MB; shorten or split the file")


def decode(data: bytes, name: str, *, legacy: str | None = None) -> str:
    """Text with plain spaces and line ends. Bytes that are not Unicode are read as `legacy`, or refused."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{name}: this is {kind}; save its content as plain text")
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None) or _wide_codec(data)
    codec = marked or "utf-8"
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        if marked or not legacy:
            line = data[: error.start].decode(codec, "replace").count("\n") + 1
            raise InputError(
                f"{name}:{line}: byte 0x{data[error.start]:02X} is not {codec.upper()}; "
                "save the file with the encoding UTF-8"
            ) from None
        text = data.decode(legacy, "replace")
    for odd, plain in _INVISIBLE.items():
        text = text.replace(odd, plain)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}:{line}: a zero byte: the file is damaged or is not text; save it as UTF-8 text")
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    if text.startswith("```"):  # Copied from a page, with its code fence. The lines keep their numbers.
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    return text


def _wide_codec(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: most characters are ASCII, so the zero bytes show the layout."""
    lanes = [data[lane:4096:4] for lane in range(4)]
    layout = "".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes)
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}.get(layout)


def printable(text: str) -> str:
    """The text with line breaks and terminal controls spelled out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quote(text: str) -> str:
    return f'"{printable(text if len(text) <= 70 else text[:67] + "...")}"'


def listing(choices: Iterable[str], most: int = 12) -> str:
    names = list(choices)
    return ", ".join(map(quote, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice of which `word` is probably a misspelling."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    return folded[matches[0]] if matches else None
