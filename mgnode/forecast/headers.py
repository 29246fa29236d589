"""The rows above the data: which of them names the columns, and which say more about them."""

import re
from typing import NamedTuple

from mgnode.errors import InputError
from mgnode.forecast.table import Row
from mgnode.forecast.text import quote
from mgnode.forecast.units import parse_unit

DAMAGED_STAMP = re.compile(r"\d[\d\-./:T ]*$|\d+[-./]\d+[-./]")  # "2026-0", "13.06.2O26 10:00"


class Header(NamedTuple):
    line: int | None
    names: list[str]
    units: dict[int, str]  # From a row of units below the names.
    stacked: dict[int, list[str]]  # The column's cells in all rows of the header, from the top.


def read_header(preamble: list[Row], anchor: int, width: int, file: str) -> Header:
    """`anchor` is the column of times."""
    rows = [
        (line, [" ".join(cell.split()).strip("'") for cell in cells])
        for line, cells in preamble
        if any(cell.strip() for cell in cells[1:])
    ]
    if not rows:
        return Header(None, [""] * width, {}, {})
    line, names = rows[-1]
    if len(names) > anchor and DAMAGED_STAMP.match(names[anchor]) and len(names[anchor]) > 3:
        raise InputError(f"{file}:{line}: {quote(names[anchor])} is not a time stamp; write it as 2026-06-01 10:00")
    stacked = _stacked(rows)
    units = [column for column, name in enumerate(names) if parse_unit(name.strip("()[]"))]
    if units and len(rows) > 1 and len(rows[-2][1]) == len(names) and all(rows[-2][1][anchor + 1 : max(units) + 1]):
        return Header(*rows[-2], dict(enumerate(names)), stacked)
    return Header(line, names, {}, stacked)


def _stacked(rows: list[Row]) -> dict[int, list[str]]:
    """A row such as "Unit;kWh" above the header is a remark on the file, and is not about the second column."""
    stack = [rows[-1][1]]
    for (line, cells), (below, _) in zip(rows[-2::-1], rows[::-1], strict=False):
        remark = cells[0] and sum(map(bool, cells)) == 2 and stack[0][0] and any(stack[0][1:])
        if line + 1 < below or len(cells) != len(stack[0]) or (remark and len(stack) > 1):
            break
        if remark and parse_unit(max(cells[1:]).strip("()[]")):
            break
        stack.insert(0, cells)
    if len(stack) < 2:
        return {}
    # A cell that spans columns is saved in the first of them. The lowest row has no such cells.
    spanned = [_spread(cells) for cells in stack[:-1]] + stack[-1:]
    return {column: list(filter(None, cells)) for column, cells in enumerate(zip(*spanned, strict=True))}


def _spread(cells: list[str]) -> list[str]:
    """A unit is not spread, as its neighbor may simply have none."""
    spread = cells[:2]
    for cell in cells[2:]:
        spread.append(cell or ("" if parse_unit(spread[-1].strip("()[]")) else spread[-1]))
    return spread
