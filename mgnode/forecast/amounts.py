"""Cells to numbers, whichever marks they use for decimals and thousands."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.table import Table
from mgnode.forecast.text import quote

LARGEST = 1e15

_SIGN = r"[-+−–]"
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>{_SIGN})? ?(?P<money>[€$£¥₹]|[A-Z]{{3}} )? ?(?P<inner>{_SIGN})?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ’]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<minus>-)? ?(?P<unit>[^\d\s().,:_-][^\d()]*)?(?(open)\))",
    re.ASCII,
)
_FORMS = {
    decimal: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})(?:{mark}\d*)?")
    for decimal, mark, group in (("point", r"\.", "[,' ’]"), ("comma", ",", "[.' ’]"))
}
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# A point that cannot be a thousands mark.
_SURE_POINT = re.compile(r"\.(?!\d{3}(?!\d))\d|(?<![\d.,])0\.\d")


def _match(cell: str) -> re.Match[str] | None:
    return _AMOUNT.fullmatch(cell.strip().strip("'\"=")) if len(cell) < 100 else None


def is_amount(cell: str) -> bool:
    match = _match(cell)
    return match is not None and any(form.fullmatch(match["digits"]) for form in _FORMS.values())


def is_blank(cell: str) -> bool:
    """Whether a cell stands for no value: empty, "-", "n/a", "NaN", "unavailable", "#DIV/0!" and the like."""
    return cell.lstrip().startswith("#") or not any(map(str.isdigit, cell))


def read_amounts(table: Table, column: int, decimal: str | None) -> tuple[NDArray[np.float64], str]:
    """A column's numbers, with NaN for none, and the unit if the cells carry one."""
    values, unit = _read_plain(table, column, decimal), ""
    if values is None:
        values, unit = _read_each(table, column, decimal)
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST)):
        raise table.error(f"a value is over {LARGEST:g}; correct it or leave the cell empty", int(huge[0]))
    return values, unit


def _read_plain(table: Table, column: int, decimal: str | None) -> NDArray[np.float64] | None:
    """The quick way, for a column with no thousands mark, unit or doubt."""
    text = table.text(column)
    if "," in text:
        if "." in text or decimal == "point":
            return None
        text, sure = text.replace(",", "."), decimal == "comma"
    elif "." in text and decimal == "comma":
        return None
    else:
        sure = decimal == "point" or table.layout.decimal_point or "." not in text
    if not (sure or _SURE_POINT.search(text)) or "_" in text:
        return None
    cells = text.split("\0")
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        blanks = {cell for cell in set(cells) if not cell[-1:].isdigit() and is_blank(cell)}
        try:
            values = np.array(["nan" if cell in blanks else cell for cell in cells], dtype=np.float64)
        except ValueError:
            return None
    return None if np.isinf(values).any() else values


def _read_each(table: Table, column: int, decimal: str | None) -> tuple[NDArray[np.float64], str]:
    cells = table.cells(column)
    decimal = decimal or _decimal_mark(table, column, cells)
    form = _FORMS[decimal]
    group, mark = (",", ".") if decimal == "point" else (".", ",")
    plain = str.maketrans({mark: "."} | dict.fromkeys(f"{group}' ’"))
    values = dict.fromkeys(cells, math.nan)
    units = None
    for cell in values:
        match = _match(cell)
        if match is None and is_blank(cell):
            continue
        if match is None or not form.fullmatch(match["digits"]):
            problem = f"{quote(cell)} in column {quote(table.label(column))} is not a number with a decimal {decimal}"
            raise table.error(f"{problem}; correct it or set `decimal`", cells.index(cell))
        unit = f"{match['money'] or ''}{match['unit'] or ''}".strip()
        if units is not None and unit != units:
            problem = f"{quote(cell)} does not carry the same unit as the rows above; use one unit for the column"
            raise table.error(problem, cells.index(cell))
        units = unit
        value = float(match["digits"].translate(plain) + (match["exponent"] or ""))
        negative = match["open"] or match["minus"] or (match["sign"] or match["inner"] or "+") != "+"
        values[cell] = -value if negative else value
    return np.array([values[cell] for cell in cells], dtype=np.float64), units or ""


def _decimal_mark(table: Table, column: int, cells: list[str]) -> str:
    """The mark that some number proves, in this column or else in the others."""
    if proven := _proven_mark(cells):
        return proven
    doubtful = next((cell for cell in cells if (match := _match(cell)) and _EITHER.fullmatch(match["digits"])), None)
    if doubtful is None or (table.layout.decimal_point and "," not in table.text(column)):
        return "point"
    others = {_proven_mark(table.sample(other)) for other in range(len(table.names))} - {None}
    if len(others) == 1:
        return str(others.pop())
    problem = f"{quote(doubtful)} has either a decimal or a thousands mark; set `decimal` to point or comma"
    raise table.error(problem, cells.index(doubtful))


def _proven_mark(cells: list[str]) -> str | None:
    for cell in cells:
        if match := _match(cell):
            fitting = [decimal for decimal, form in _FORMS.items() if form.fullmatch(match["digits"])]
            if len(fitting) == 1:
                return fitting[0]
    return None
