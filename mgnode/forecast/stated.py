"""What a file says of the unit of a column: in its header, beside its rows, and in the text around them."""

import re

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.columns import value_columns
from mgnode.forecast.table import Table, fold, words
from mgnode.forecast.text import listing, quote
from mgnode.forecast.units import Quantity, Unit, currencies_in, find_unit, mentioned_units

UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "unidad", "eenheid", "enhed", "enhet", "currency", "währung"}
# "(4,500 kWh)", "[Total: 1 234.5 MWh]"
_TOTAL = re.compile(
    r"[(\[](?P<label>[^\d()\[\]]*)(?P<number>\d[\d.,' ]*?) ?(?P<unit>[kMG]?Wh)\b[^()\[\]]*[)\]]", re.IGNORECASE
)
_TOTAL_LABEL = re.compile(r"total|sum|gesamt|totaal", re.IGNORECASE)


def column_unit(
    table: Table, column: int, times: frozenset[int], values: NDArray[np.float64], quantity: Quantity
) -> Unit | None:
    """The header counts first, with any row or column of units; then the rest of the header, and other columns."""
    header = _without_total(table.names[column], values)
    stated = [table.layout.units.get(column, ""), *_in_unit_columns(table, column, quantity)]
    stated.sort(key=lambda text: "/" in text)  # The last one wins, and "öre/kWh" says more than "kWh" and "SEK".
    unit = find_unit("".join(f"({text}) " for text in stated if text) + header, quantity)
    if unit and not unit.assumed:
        return unit
    stacked = [cell for cell in table.layout.stacked.get(column, ()) if mentioned_units(cell, quantity)]
    further = stacked or _beside(table, column, times, quantity)
    return find_unit("".join(f"({text}) " for text in further + stated) + header, quantity) if further else unit


def _without_total(header: str, values: NDArray[np.float64]) -> str:
    """In "Load (4,500 kWh)" the number may be a battery's size. If it is the column's sum, kWh is the rows' unit."""
    if not (match := _TOTAL.search(header)):
        return header
    number, total = int(re.sub(r"\D", "", match["number"])[:30]), float(np.nansum(values))
    decimals = len(re.split(r"[.,]", match["number"])[-1]) * bool(re.search(r"[.,]", match["number"]))
    agrees = any(abs(number * digit - total) <= max(digit / 2, total / 200) for digit in (1, 0.1**decimals))
    return header.replace(match[0], f"({match['unit']})") if agrees or _TOTAL_LABEL.search(match["label"]) else header


def _in_unit_columns(table: Table, column: int, quantity: Quantity) -> list[str]:
    found = []
    for other, name in enumerate(table.names):
        named = words(name.rpartition(".")[2]) or [""]
        # "unit", "unit_of_measurement" and "load unit" speak of this column, and "pv unit" does not.
        about_this = named[0] in UNIT_WORDS or (named[-1] in UNIT_WORDS and named[:-1] == words(table.names[column]))
        if other != column and about_this:
            spellings = {fold(text).rstrip("."): text.strip() for text in dict.fromkeys(table.cells(other))}
            units = [text for text in spellings.values() if find_unit(f"({text})", quantity)]
            _check_same(table, other, units)
            found += units
    return found


def _check_same(table: Table, column: int, units: list[str]) -> None:
    if len(units) > 1:
        problem = f"the rows have different units ({listing(units, 4)}); use one, or set `where` to pick rows"
        raise table.error(problem, [cell.strip() for cell in table.cells(column)].index(units[1]))


def _beside(table: Table, column: int, times: frozenset[int], quantity: Quantity) -> list[str]:
    """The unit in a column of text under any header, such as "Active import (kWh)" under "Read type"."""
    found: dict[int, list[str]] = {}
    for other, name in enumerate(table.names):
        named = words(name.rpartition(".")[2])
        about_another = named[-1:] and named[-1] in UNIT_WORDS and any(named[:-1] == words(n) for n in table.names)
        sample = table.sample(other)[:1]
        if other == column or about_another or not (sample and mentioned_units(sample[0], quantity)):
            continue
        cells = list(filter(None, dict.fromkeys(cell.strip() for cell in table.cells(other))))[:100]
        mentions = [mentioned_units(cell, quantity) for cell in cells]
        if all(mentions):  # A column of compass points has a W too.
            _check_same(
                table, other, list({units[-1]: cell for units, cell in zip(mentions, cells, strict=True)}.values())
            )
            found[other] = [cells[0]]
    if not found:
        return []
    texts = list(dict.fromkeys(text for cells in found.values() for text in cells))
    amounts = {unit for text in texts for unit in mentioned_units(text, quantity) if unit.assumed != "amount"}
    # One unit beside several columns of values is that of the column to its left, if of any.
    rivals = [other for other in value_columns(table, times) if other != column and other + 1 in found]
    if not rivals and len(amounts) <= 1:
        return texts
    if column + 1 in found and min(found) > min([column, *rivals]):
        return found[column + 1]
    raise table.error(f"the rows mention {listing(texts, 4)}, which may be about another column; set `unit`", 0)


def check_notes(table: Table, unit: Unit | None, quantity: Quantity, step: float) -> None:
    """Refuses to assume a unit or a currency if the text around the rows names another, which may be about anything."""
    notes = table.layout.notes
    if quantity.kind == "price":
        _check_currency(table, unit, quantity)
    if unit and not unit.assumed:
        return
    mentions = mentioned_units(notes, quantity)
    if unit:  # Half of a price's unit is settled, and only a remark on the other half can put it in doubt.
        mentions = [mention for mention in mentions if mention.assumed != unit.assumed]
    agreeing = [mention for mention in mentions if _agree(mention, unit, quantity, step)]
    differing = [mention for mention in mentions if mention not in agreeing]
    if differing and all(mention.assumed for mention in agreeing):
        place = "title" if differing[0] in mentioned_units(table.layout.title, quantity) else "text around the rows"
        raise table.error(f"the {place} mentions {quote(differing[0].text)} and the header has no unit; set `unit`")


def _agree(mention: Unit, unit: Unit | None, quantity: Quantity, step: float) -> bool:
    if unit and mention.assumed:
        unit = None
    try:
        factor = mention.factor(quantity) * (3600 / step if mention.kind == "energy" else 1)
        return abs(factor / (unit.factor(quantity) if unit else 1) - 1) < 1e-9
    except ValueError:
        return False


def _check_currency(table: Table, unit: Unit | None, quantity: Quantity) -> None:
    """A sign such as ct or kr does not say which currency it is."""
    if unit and unit.assumed != "money" and len(unit.currencies) == 1:
        return
    named = [column for column, name in enumerate(table.names) if UNIT_WORDS.intersection(words(name))]
    codes = currencies_in(" ".join([table.layout.notes, *(cell for c in named for cell in table.sample(c)[:1])]))
    if codes and not Unit("", "price", money=quantity.currency).currencies.intersection(codes):
        raise table.error(
            f"the file mentions {codes[0]} and the market's currency is {quantity.currency}; "
            f"set `unit` to a price in {quantity.currency}, and `scale` to any exchange rate"
        )
