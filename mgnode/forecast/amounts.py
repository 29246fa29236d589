"""Cells to numbers, whichever marks they use for decimals and thousands."""

import math
import re
import unicodedata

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
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # For decimals, and for thousands.
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# Every branch starts at a mark, which lets one search run quickly over a whole column.
_PROOFS = {
    decimal: re.compile(
        rf"[{mark}](?=\d)(?:\d\d?(?![\d.,])|\d{{3}}[\deE]"  # Not three digits after it,
        rf"|(?<=\d{{4}}.)|(?<![1-9].)(?<!\d0.)"  # not a group of thousands before it,
        rf"|(?<=\d[{group}' ’]\d{{3}}.))|[{group}]\d{{2,3}}[{group}]\d{{3}}"  # or another mark parts the thousands.
    )
    for decimal, (mark, group) in _MARKS.items()
}
# A thousands mark with other than three digits after it, or with no proper group before it.
_STRAY_GROUP = {
    decimal: re.compile(
        rf"[{group}](?:(?!\d{{3}}(?!\d))|(?<![1-9].)(?<!\d0.)"
        rf"|(?<=[\d{mark}]\d{{3}}.)|(?<=[{mark}]\d\d.)|(?<=[{mark}]\d.))"
    )
    for decimal, (mark, group) in _MARKS.items()
}


def _match(cell: str) -> re.Match[str] | None:
    return _AMOUNT.fullmatch(unicodedata.normalize("NFKC", cell).strip(" \t\n'\"=")) if len(cell) < 100 else None


def is_amount(cell: str) -> bool:
    match = _match(cell)
    return match is not None and any(form.fullmatch(match["digits"]) for form in _FORMS.values())


def is_blank(cell: str) -> bool:
    """Whether a cell stands for no value: empty, "-", "n/a", "NaN", "unavailable", "#DIV/0!" and the like."""
    return cell.lstrip().startswith("#") or not any(map(str.isdigit, cell))


def read_amounts(table: Table, column: int, decimal: str | None) -> tuple[NDArray[np.float64], str]:
    """A column's numbers, with NaN for none, and the unit if the cells carry one."""
    decimal = decimal or _decimal_mark(table, column)
    values, unit = _read_plain(table.text(column), decimal), ""
    if values is None:
        values, unit = _read_each(table, column, decimal)
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST)):
        raise table.error(f"a value is over {LARGEST:g}; correct it or leave the cell empty", int(huge[0]))
    return values, unit


def _read_plain(text: str, decimal: str) -> NDArray[np.float64] | None:
    """The quick way, for a column of bare numbers."""
    mark, group = _MARKS[decimal]
    if not text.strip() or "\n" in text or (group in text and _STRAY_GROUP[decimal].search(text)):
        return None
    text = text.replace(group, "").replace(mark, ".")
    values = _floats(text)
    if values is None:
        cells = text.split("\0")
        values = _floats("\0".join([cell if cell[-1:].isdigit() or not is_blank(cell) else "nan" for cell in cells]))
    return None if values is None or np.isinf(values).any() else values


def _floats(text: str) -> NDArray[np.float64] | None:
    try:
        return np.loadtxt([text], delimiter="\0", comments=None, ndmin=1)
    except ValueError:
        return None


def _read_each(table: Table, column: int, decimal: str) -> tuple[NDArray[np.float64], str]:
    cells = table.cells(column)
    form = _FORMS[decimal]
    mark, group = _MARKS[decimal]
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


def _decimal_mark(table: Table, column: int) -> str:
    """The mark that some number proves, in this column or else in the others."""
    text = table.text(column)
    if "," not in text and (table.layout.decimal_point or "." not in text):
        return "point"
    if proven := _proven_mark(text[:1000].rpartition("\0")[0]) or _proven_mark(text):
        return proven
    cells = table.cells(column)
    doubtful = next((cell for cell in cells if (match := _match(cell)) and _EITHER.fullmatch(match["digits"])), None)
    if doubtful is None:
        return "point"
    samples = ("\0".join(filter(is_amount, table.sample(other))) for other in range(len(table.names)))
    if len(others := set(filter(None, map(_proven_mark, samples)))) == 1:
        return others.pop()
    problem = f"{quote(doubtful)} has either a decimal or a thousands mark; set `decimal` to point or comma"
    raise table.error(problem, cells.index(doubtful))


def _proven_mark(text: str) -> str | None:
    """The first proof counts, so that a cell that contradicts it is the one refused."""
    proofs = [(match.start(), decimal) for decimal, proof in _PROOFS.items() if (match := proof.search(text))]
    return min(proofs)[1] if proofs else None
