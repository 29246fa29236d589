"""The series of any feed: from files that may change, from URLs, from patterns and from sums."""

import hashlib
import threading
import time
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, overload

from mgnode.errors import InputError
from mgnode.forecast.reader import Reader
from mgnode.forecast.series import AnySeries, Series
from mgnode.forecast.spec import Feed, SeriesSpec
from mgnode.forecast.tariffs import compose
from mgnode.forecast.text import check_size, read_bytes
from mgnode.forecast.units import Quantity

if TYPE_CHECKING:
    from mgnode.forecast.web import Download

MAX_BYTES = 300_000_000

_Signature = tuple[int, ...] | None


def parse(data: bytes, name: str, spec: SeriesSpec, quantity: Quantity) -> Series:
    """Reads `data` as if it were the file of `spec`. Messages call it `name`."""
    check_size(len(data), name, MAX_BYTES)
    return Reader(data, name, spec.encoding).series(spec, quantity)


@dataclass
class _File:
    """What is known of one file. A failure is kept, so that it costs nothing to repeat."""

    taken: _Signature = None
    digest: bytes = b""
    reader: Reader | str | None = None
    results: dict[tuple[SeriesSpec, Quantity], Series | InputError] = field(default_factory=dict)
    seen: _Signature = None
    seen_at: float = 0.0
    complete_rows: int = 0  # Of the last good version, if it ended with a line break.


class Library:
    """Parses each file once, and again when it has changed and then stayed as it is for `settle` seconds.

    Each URL is fetched once.
    """

    def __init__(self, settle: float = 0.0, clock: Callable[[], float] = time.monotonic) -> None:
        self._settle = settle
        self._clock = clock
        self._files: dict[tuple[Path, str | None], _File] = {}
        self._download: Download | None = None
        self._lock = threading.Lock()

    @overload
    def series(self, spec: SeriesSpec, folder: Path, quantity: Quantity) -> Series: ...
    @overload
    def series(self, spec: Feed, folder: Path, quantity: Quantity) -> AnySeries: ...
    def series(self, spec: Feed, folder: Path, quantity: Quantity) -> AnySeries:
        """For a file, the same object for as long as its content is the same. Raises InputError while it is broken."""
        return compose("", spec, quantity, lambda _, part: self._rows(part, folder, quantity))

    def _rows(self, spec: SeriesSpec, folder: Path, quantity: Quantity) -> Series:
        if spec.file is None:
            from mgnode.forecast.web import Download  # A study of files need not load an HTTP client.

            self._download = self._download or Download(time.time())
            return self._download.series(spec, folder, quantity)
        path = _locate(folder, spec.file)
        with self._lock:
            file = self._files.setdefault((path, spec.encoding), _File())
            self._refresh(file, path, spec.encoding)
            if not isinstance(file.reader, Reader):
                raise InputError(file.reader)
            if (spec, quantity) not in file.results:
                try:
                    file.results[spec, quantity] = file.reader.series(spec, quantity)
                except InputError as error:
                    file.results[spec, quantity] = error.with_traceback(None)
            result = file.results[spec, quantity]
        if isinstance(result, InputError):
            raise type(result)(*result.args)
        return result

    def _refresh(self, file: _File, path: Path, encoding: str | None) -> None:
        signature = _signature(path)
        if signature != file.seen:
            file.seen, file.seen_at = signature, self._clock()
        if signature is not None and signature == file.taken:
            return
        if file.reader is not None and self._clock() - file.seen_at < self._settle:
            return
        try:
            data = read_bytes(path, MAX_BYTES)
        except InputError as error:  # The cause may pass with no change to the file, so the next call tries again.
            file.taken, file.digest, file.reader = None, b"", str(error)
            return
        if _signature(path) != signature:
            file.reader = file.reader or f"{path}: the file changed while it was read; try again when it is complete"
            return
        file.taken = signature
        if (digest := hashlib.sha256(data).digest()) != file.digest:
            file.digest, file.results = digest, {}
            file.reader = _parse(file, data, path, encoding)


def _parse(file: _File, data: bytes, path: Path, encoding: str | None) -> Reader | str:
    try:
        reader = Reader(data, str(path), encoding)
    except InputError as error:
        return str(error)
    # "12" may be what is left of "12.5". Only the version before shows that this writer finishes its lines.
    if not reader.ends_cleanly and reader.rows < file.complete_rows:
        return f"{path}: the file has shrunk and stops in mid-line, as if cut off; end its last row with a line break"
    file.complete_rows = reader.rows if reader.ends_cleanly else 0
    return reader


def _locate(folder: Path, name: str) -> Path:
    """Also finds a name that was written on Windows, or whose accents were stored by macOS."""
    spellings = dict.fromkeys((name, name.replace("\\", "/"), unicodedata.normalize("NFD", name)))
    paths = [folder / spelling for spelling in spellings]
    return next((path for path in paths if _signature(path)), paths[0]) if len(paths) > 1 else paths[0]


def _signature(path: Path) -> _Signature:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
