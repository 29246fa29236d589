"""Changing single entries of a user's YAML file. Every other line stays as it is, and so do the comments."""

import json
import re
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from mgnode.config.document import MAX_BYTES
from mgnode.config.syntax import parse
from mgnode.errors import InputError
from mgnode.forecast.text import decode, read_bytes

_PLAIN = re.compile(r"-?[\w/]([\w./:+-]*\w)?")  # mill.example.org:7400, or -1e-06
_CODE = re.compile(r"""(?:"(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|\S#|[^#])*""")  # `name: "a # b"`, in `name: "a # b" # why`
_HEADING = re.compile(r".*:\s*(&\S+)?")  # `neighbors:`, with its entries on the lines below


def scalar(value: object) -> str:
    """YAML for a string or a number. JSON's quoting is also YAML's."""
    text = _text(value)
    return text if _PLAIN.fullmatch(text) and text.lower() != "null" else json.dumps(text, ensure_ascii=False)


def entry_lines(key: str, value: object, indent: str) -> list[str]:
    """A mapping gets a line for each key, and mappings below it stay on their line."""
    if not isinstance(value, Mapping) or not value:
        return [f"{indent}{scalar(key)}: {_inline(value)}"]
    return [f"{indent}{scalar(key)}:", *(f"{indent}  {scalar(name)}: {_inline(v)}" for name, v in value.items())]


class Draft:
    """The text of a file, with changes that are not yet on disk."""

    def __init__(self, path: Path) -> None:
        self.path, original = path, read_bytes(path, MAX_BYTES)
        self._newline = "\r\n" if b"\r" in original else "\n"
        self._lines = decode(original, str(path)).removesuffix("\n").split("\n")
        self._parse()

    def _parse(self) -> None:
        self._tree = parse("\n".join(self._lines), str(self.path))
        self.data: Any = self._tree.data

    def encoded(self) -> bytes:
        return "".join(line + self._newline for line in self._lines).encode()

    def change(self, section: str, key: str, value: object) -> None:
        """Set `key` in a top-level section, or remove it if `value` is None."""
        wanted = deepcopy(self.data)
        entries = {**(wanted.get(section) or {}), key: _as_read(value)}
        wanted[section] = {name: entry for name, entry in entries.items() if value is not None or name != key} or None
        try:
            self._splice(section, key, value)
            self._parse()
        except InputError:
            self.data = None
        if self.data != wanted:  # anchors and aliases can tie an entry to other places
            by_hand = "remove it" if value is None else f"set it to {_inline(value)}"
            raise InputError(
                f"{self.path}: {section}.{key}: cannot be changed safely in this layout; {by_hand} by hand"
            )

    def _splice(self, section: str, key: str, value: object) -> None:
        lines = self._lines
        if section not in self.data:
            lines += ["", f"{section}:"]
            self._parse()
        start, end = self._span(section)
        below = [_code(line) for line in lines[start + 1 : end] if _code(line)]
        if not _HEADING.fullmatch(_code(lines[start])) or (below and below[0].lstrip().startswith("{")):
            self._unfold(section)
            start, end = self._span(section)
        indent = next((_indent(line) for line in lines[start + 1 : end] if _code(line)), _indent(lines[start]) + "  ")
        new = [] if value is None else entry_lines(key, value, indent)
        first, last = self._span(section, key) if key in (self.data[section] or {}) else (end, end)
        if not start < first < end:  # it is new, or comes from a merge
            first = last = end
        elif new:
            new[0] = _with_comment(new[0], lines[first])
            new += [f"{indent}  {_comment(line)}" for line in lines[first + 1 : last] if _comment(line)]
        lines[first:last] = new

    def _unfold(self, section: str) -> None:
        """Rewrite a section in braces with a line for each key."""
        (start, end), lines = self._span(section), self._lines
        indent = _indent(lines[start])
        new = [_with_comment(f"{indent}{section}:", lines[start])]
        new += [f"{indent}  {_comment(line)}" for line in lines[start + 1 : end] if _comment(line)]
        new += [line for key, v in (self.data[section] or {}).items() for line in entry_lines(key, v, indent + "  ")]
        lines[start:end] = new
        self._parse()

    def _span(self, *place: str) -> tuple[int, int]:
        """The lines of an entry, without the comments that follow it."""
        start = (self._tree.line(place) or 1) - 1
        depth, end = len(_indent(self._lines[start])), start + 1
        for number, line in enumerate(self._lines[end:], end):
            if code := _code(line).strip():
                if len(_indent(line)) <= depth and code[0] not in "}]":
                    break
                end = number + 1
        return start, end


def _indent(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


def _code(line: str) -> str:
    found = _CODE.match(line)
    return found[0].rstrip() if found else ""


def _comment(line: str) -> str:
    return line[len(_code(line)) :].strip()


def _with_comment(new: str, old: str) -> str:
    """The comment keeps its column, if there is room."""
    comment = _comment(old)
    return f"{new:<{old.rindex(comment) - 1}} {comment}" if comment else new


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{scalar(key)}: {_inline(entry)}" for key, entry in value.items()) + "}"
    return "null" if value is None else scalar(value)


def _as_read(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _as_read(entry) for key, entry in value.items()}
    return None if value is None else _text(value)
