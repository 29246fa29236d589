"""Which column holds the values, in which unit, and whether its rows are all about one thing."""

import re

from mgnode.forecast.amounts import is_amount, is_blank
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.table import Table, fold, words
from mgnode.forecast.text import listing, quote
from mgnode.forecast.units import Quantity, Unit, find_unit, parse_unit

_ROW_NUMBER = {"", "#", "index", "id", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}
_ENTITY = re.compile(
    r"(entity|statistic|sensor|meter|device|site|station|plant|series|metric|variable|channel|zähler)( ?(id|name))?|id"
)
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "currency"}
_UNIT_NOTE = re.compile(r"(?:\b(?:in|units?|einheit)\b[\s:=,;\"]*|[(\[])([^\s,;\"()\[\]]{1,20})", re.IGNORECASE)


def value_columns(table: Table, times: frozenset[int]) -> list[int]:
    """The columns that could be the value."""
    found = []
    others = [column for column in range(len(table.names)) if column not in times]
    for column in others:
        cells = table.sample(column)
        if all(map(is_blank, cells)) and re.search(r"\d", table.text(column)):
            cells = [cell for cell in table.cells(column) if not is_blank(cell)][:40]
        filled = [cell for cell in cells if not is_blank(cell)]
        if 2 * sum(map(is_amount, filled)) >= len(filled) > 0:
            found.append(column)
    # A column that is empty throughout is still the value, if there is no other.
    return [column for column in found if not _is_label(table, column)] or found or others


def _is_label(table: Table, column: int) -> bool:
    """Whether a column of numbers counts the rows or names a meter."""
    name, sample = fold(table.names[column]), table.sample(column)
    if name in _ROW_NUMBER and column == 0 and all(cell.isdecimal() and len(cell) < 12 for cell in sample):
        numbers = sorted(map(int, sample))
        return bool(name) or any(table.names) or numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return words(name)[-1:] == ["id"]


def check_one_entity(table: Table) -> None:
    """Refuses rows of several sensors, which would pass for one irregular log."""
    for column, name in enumerate(table.names):
        sample = table.sample(column)
        named = _ENTITY.fullmatch(" ".join(words(name))) and (
            words(name)[-1] == "id" or not any(map(is_amount, sample))
        )
        if named or (sample and all(re.fullmatch(r"[a-z_]+\.\w+", cell) for cell in sample)):
            cells = [cell.strip() for cell in table.cells(column)]
            entities = list(dict.fromkeys(filter(None, cells)))
            # A different one in every row is the row's own name.
            if 1 < len(entities) < len(cells) + (fold(name) != "id"):
                raise table.error(several_entities(table, column), cells.index(entities[1]))


def several_entities(table: Table, column: int) -> str:
    entities = list(dict.fromkeys(cell.strip() for cell in table.cells(column)))
    example = f"{{{quote(table.label(column))}: {quote(entities[0])}}}"
    return f"the file has rows for several entities ({listing(entities, 4)}); pick one, as in `where: {example}`"


def column_unit(table: Table, column: int, spec: SeriesSpec, quantity: Quantity) -> Unit | None:
    """The unit that the setting states, or else the header with any row or column of units."""
    if spec.unit:
        return parse_unit(spec.unit)
    header = table.names[column]
    stated = [table.layout.units.get(column, "")]
    for other, name in enumerate(table.names):
        named = words(name.rpartition(".")[2]) or [""]
        # "unit", "unit_of_measurement" and "load unit" speak of this column, and "pv unit" does not.
        if other != column and (named[0] in _UNIT_WORDS or (named[-1] in _UNIT_WORDS and named[:-1] == words(header))):
            cells = [cell.strip() for cell in table.cells(other)]
            spellings = {fold(text).rstrip("."): text for text in dict.fromkeys(cells)}
            units = [text for text in spellings.values() if find_unit(f"({text})", quantity)]
            if len(units) > 1:
                problem = f"the rows have different units ({listing(units, 4)}); use one, or set `where` to pick rows"
                raise table.error(problem, cells.index(units[1]))
            stated += units
    return find_unit("".join(f"({text}) " for text in stated) + header, quantity)


def check_notes(table: Table, quantity: Quantity) -> None:
    """Refuses to assume the market's unit under a title that names another. The title may be about anything."""
    units = [unit for text in _UNIT_NOTE.findall(table.layout.notes) if (unit := parse_unit(text.rstrip(".")))]
    units = [unit for unit in units if (unit.kind == "price") == (quantity.kind == "price")]
    own = parse_unit(quantity.unit)
    if (
        units
        and own
        and not any(
            (unit.kind, unit.watts, unit.money.upper()) == (own.kind, own.watts, own.money.upper()) for unit in units
        )
    ):
        raise table.error(f"the title mentions {quote(units[0].text)} and the header has no unit; set `unit`")
