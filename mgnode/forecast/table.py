"""The rows of a file, whatever its format."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from mgnode.errors import InputError
from mgnode.forecast.text import closest, listing, quote

MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 40_000_000

Row = tuple[int, list[str]]  # A line or record number, and its cells.

_CHUNK_ROWS = 32  # Few enough to stay in the cache while they are turned into columns: 256 take twice as long.


@dataclass(frozen=True)
class Layout:
    """What a file says around its rows."""

    file: str
    names: list[str]  # One for each column, empty where the file gives none.
    units: dict[int, str] = field(default_factory=dict)  # By column, from a row or a section of units.
    stacked: dict[int, list[str]] = field(default_factory=dict)  # By column, the cells of a header of several rows.
    title: str = ""  # The lines above the header.
    notes: str = ""  # All text outside the rows, the title too.
    facts: dict[str, str] = field(default_factory=dict)  # What JSON has outside its rows, by path.
    sections: tuple[str, ...] = ()  # The sheet, or the paths in JSON, that the rows come from.
    value: int | None = None  # The column of values, where the format settles it.
    json: bool = False  # Rows are counted as records, and not by line.
    decimal_point: bool = False  # In this format, 1.250 is not a thousand and more.


class Table:
    def __init__(self, layout: Layout, rows: Iterable[tuple[int, Sequence[str]]]) -> None:
        """Takes each row with its line or record number, and with one cell for each name."""
        self.layout = layout
        self.names = layout.names
        self.lines: list[int] = []
        if len(self.names) > MAX_COLUMNS:
            raise InputError(f"{layout.file}: over the limit of {MAX_COLUMNS:,} columns; split the file")
        # A string for each cell would take ten times the file's size, so a column is kept as strings of many cells.
        columns: list[list[str]] = [[] for _ in self.names]
        remaining = iter(rows)
        while chunk := list(islice(remaining, _CHUNK_ROWS)):
            lines, cells = zip(*chunk, strict=True)
            self.lines += lines
            check_extent(layout.file, len(self.lines), len(self.names))
            for column, part in zip(columns, zip(*cells, strict=True), strict=True):
                column.append("\0".join(part))
        self._chunks = list(map(tuple, columns))  # The garbage collector does not walk tuples of strings again.

    def cells(self, column: int) -> list[str]:
        return self.text(column).split("\0")

    def text(self, column: int) -> str:
        """All of a column's cells in one string, to search it quickly."""
        return "\0".join(self._chunks[column])

    def sample(self, column: int) -> list[str]:
        """The first cells of a column that are not empty."""
        for chunk in self._chunks[column]:
            if cells := [cell.strip() for cell in chunk.split("\0") if cell.strip()]:
                return cells[:_CHUNK_ROWS]
        return []

    def label(self, column: int) -> str:
        """What a setting can call the column."""
        name, stack = self.names[column], self.layout.stacked.get(column, [])
        if name and self.names.count(name) == 1:
            return name
        choices = (*stack, " ".join(stack)) if stack else ()
        return next((text for text in choices if self.matches(text) == [column]), str(column + 1))

    def matches(self, wanted: str) -> list[int]:
        """The columns that a setting could mean: the strictest reading that finds any wins."""
        for spelling in (str, fold, _bare):
            target = wanted if spelling is str else fold(wanted)
            if found := [column for column, name in enumerate(self.names) if name and spelling(name) == target]:
                return found
        below = self.layout.units
        found = [column for column in range(len(self.names)) if wanted in (str(column + 1), below.get(column))]
        return found or [column for column, stack in self.layout.stacked.items() if _spells(stack, fold(wanted))]

    def find(self, wanted: str, setting: str) -> int:
        found = self.matches(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " or ".join(str(column + 1) for column in found[:12])
            raise self.error(f"several columns are called {quote(wanted)}; set `{setting}` to {numbers}")
        labels = [self.label(column) for column in range(len(self.names))]
        match = closest(wanted, labels)
        cure = f"did you mean {quote(match)}?" if match else f"use one of {listing(labels)}"
        if not wanted.isascii():
            cure += " (if the letters look wrong, set `encoding`)"
        raise self.error(f"there is no column {quote(wanted)} for `{setting}`; {cure}")

    def select(self, where: dict[str, tuple[str, ...]]) -> "Table":
        """Only the rows that have one of the given values in each of these columns."""
        keep = list(range(len(self.lines)))
        for name, accepted in where.items():
            cells = self.cells(self.find(name, "where"))
            present = dict.fromkeys(cells[row].strip() for row in keep)
            same: set[str] = set()
            for wanted in accepted:
                same |= {wanted} if wanted in present else {cell for cell in present if fold(cell) == fold(wanted)}
            if not same:
                raise self.error(
                    f"no row has {listing(accepted)} in {quote(name)}; set `where` to one of {listing(present)}"
                )
            keep = [row for row in keep if cells[row].strip() in same]
        selection = Table(self.layout, ())
        selection.lines = [self.lines[row] for row in keep]
        columns = map(self.cells, range(len(self.names)))
        selection._chunks = [("\0".join(cells[row] for row in keep),) for cells in columns]
        return selection

    def row_name(self, row: int) -> str:
        return f"{'record' if self.layout.json else 'line'} {self.lines[row]}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        place = self.layout.file if row is None else locate(self.layout, self.lines[row])
        return InputError(f"{place}: {problem}")


def locate(layout: Layout, line: int) -> str:
    return f"{layout.file}: record {line}" if layout.json else f"{layout.file}:{line}"


def check_extent(file: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(f"{file}: over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; shorten the file")


def fold(name: str) -> str:
    """A name without the differences that people do not see or mean."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@functools.lru_cache(maxsize=MAX_COLUMNS)  # Each series of a wide file looks through all its headers.
def words(name: str) -> list[str]:
    """The words of a header, however they are joined: "period_end", "periodEnd", "Period end"."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _spells(stack: list[str], wanted: str) -> bool:
    """Whether some of a stacked header's cells, read from the top, make up the text: "Roof Power" or "Roof / Power"."""
    rests = {wanted}
    for cell in stack:
        spellings = {fold(cell), fold(re.split(r"[(\[]", cell)[0])} - {""}
        rests |= {rest[len(text) :].lstrip(" ./|:_-") for rest in rests for text in spellings if rest.startswith(text)}
    return bool(wanted) and "" in rests


@functools.lru_cache(maxsize=MAX_COLUMNS)
def _bare(name: str) -> str:
    """A header without its unit, or a JSON field without the path to it."""
    return fold(re.split(r"[(\[]", name)[0].rpartition(".")[2])
