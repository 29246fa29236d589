"""Which column holds the values, and whether its rows are all about one thing."""

import re

from mgnode.forecast.amounts import is_amount, is_blank
from mgnode.forecast.table import Table, fold, words
from mgnode.forecast.text import listing, quote

_ROW_NUMBER = {"", "#", "index", "id", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}
_ENTITY = re.compile(
    r"(entity|statistic|sensor|meter|device|site|station|plant|series|metric|variable|channel|zähler)( ?(id|name))?|id"
)


def value_columns(table: Table, times: frozenset[int]) -> list[int]:
    """The columns that could be the value."""
    if table.layout.value is not None:
        return [table.layout.value]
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


def check_one_entity(table: Table, chosen: frozenset[int]) -> None:
    """Refuses rows of several sensors, which would pass for one irregular log, unless `where` has chosen them."""
    for column, name in enumerate(table.names):
        if column in chosen:
            continue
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


def telling_column(table: Table, row: int, other: int, ignored: frozenset[int]) -> int | None:
    """A column of labels in which two rows for the same time differ."""
    for column in sorted(set(range(len(table.names))) - ignored - {table.layout.value}):
        cells = table.cells(column)
        if cells[row] != cells[other] and (table.layout.value is not None or not is_amount(cells[row])):
            return column
    return None


def several_entities(table: Table, column: int) -> str:
    entities = list(dict.fromkeys(cell.strip() for cell in table.cells(column)))
    example = f"{{{quote(table.label(column))}: {quote(entities[0])}}}"
    return f"the file has rows for several entities ({listing(entities, 4)}); pick one, as in `where: {example}`"
