"""JSON: lists of records or of rows, maps from time to value, and parallel lists, at any depth."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from mgnode.errors import InputError
from mgnode.forecast.amounts import is_amount
from mgnode.forecast.stamps import is_counted, is_stamp
from mgnode.forecast.stated import UNIT_WORDS
from mgnode.forecast.table import Layout, Table, check_extent, words
from mgnode.forecast.text import check_size, printable
from mgnode.forecast.wide import PERIODS_A_DAY

MAX_JSON_BYTES = 100_000_000
MAX_TABLES = 5_000
MAX_FACTS = 2_000

Record = dict[str, str]

# An object with such a word in its key describes the rows beside it.
_DESCRIPTIONS = {"meta", "metadata", "header", "info", "type"}


@dataclass(frozen=True)
class _Part:
    """Rows at one path, with what the objects around them say. Both kinds of remark become columns."""

    path: str
    records: list[Record]
    units: Record
    labels: Record  # The currency, and the texts of list entries, such as a sensor's name.


@dataclass(frozen=True)
class _Object:
    """Keeps a repeated key, which is how a map of local times shows the repeated hour."""

    pairs: list[tuple[str, Any]]


def read_json(text: str, file: str) -> list[Table]:
    """The file's tables. Parts with the same fields, such as "today" and "tomorrow", make one."""
    check_size(len(text), file, MAX_JSON_BYTES)
    parts: dict[frozenset[str], list[_Part]] = defaultdict(list)
    facts: Record = {}
    try:
        for part in _find(_decode(text, file), "", {}, {}, facts):
            parts[frozenset(name for record in (part.units, *part.records) for name in record)].append(part)
    except RecursionError:
        raise InputError(f"{file}: the JSON is nested too deeply; use a list of records") from None
    if not 0 < len(parts) <= MAX_TABLES:
        found = f"over {MAX_TABLES:,} series" if parts else "no times with values"
        raise InputError(f'{file}: found {found}; use records such as [{{"time": "2026-06-01T10:00Z", "load": 5}}]')
    notes = "\n".join(fact[:1000] for fact in facts.values() if "://" not in fact and not is_amount(fact))
    return [
        _table(group, Layout(file, [], notes=notes, facts=facts, json=True, decimal_point=True))
        for group in parts.values()
    ]


def _decode(text: str, file: str) -> object:
    """One JSON value, or a list of them where there is one to a line. Numbers stay as they are written."""
    decoder = json.JSONDecoder(object_pairs_hook=_Object, parse_float=str, parse_int=str, parse_constant=str)
    values, position = [], 0
    try:
        while position < len(text):
            if text[position].isspace():
                position += 1
            else:
                value, position = decoder.raw_decode(text, position)
                values.append(value)
    except json.JSONDecodeError as error:
        problem = f"not valid JSON at column {error.colno} ({error.msg})"
        raise InputError(f"{file}:{error.lineno}: {problem}; correct it, or see if the file is cut off") from None
    return values[0] if len(values) == 1 else values


def _table(parts: list[_Part], layout: Layout) -> Table:
    ahead = [({"section": part.path} if len(parts) > 1 else {}) | part.units for part in parts]
    own = (
        name for first, part in zip(ahead, parts, strict=True) for record in (first, *part.records) for name in record
    )
    names = list(dict.fromkeys(chain(own, (name for part in parts for name in part.labels))))
    check_extent(layout.file, sum(len(part.records) for part in parts), len(names))

    def rows() -> Iterator[list[str]]:
        for first, part in zip(ahead, parts, strict=True):
            shared = [first.get(name) or part.labels.get(name, "") for name in names]
            yield from (list(map(record.get, names, shared)) for record in part.records)

    paths = tuple(part.path for part in parts)
    notes = "\n".join([layout.notes, *paths[:100]])  # A key such as "prices_eur_mwh" may be all that names the unit.
    return Table(replace(layout, names=list(map(printable, names)), notes=notes, sections=paths), enumerate(rows(), 1))


def _find(node: object, path: str, units: Record, labels: Record, facts: Record) -> Iterator[_Part]:
    """Each part of the document that has times. What is outside all parts is added to `facts`."""
    keys = path.split(".")
    name = next((key for key in reversed(keys) if key and not key.isdigit()), "value")
    if isinstance(node, _Object):
        described = [v for key, v in node.pairs if isinstance(v, _Object) and _DESCRIPTIONS.intersection(words(key))]
        texts = [(key, _cell(v)) for holder in (*described, node) for key, v in holder.pairs if isinstance(v, str)]
        stated = {key: text for key, text in texts if UNIT_WORDS.intersection(words(key)[:1])}
        units = units | {key: text for key, text in stated.items() if words(key)[0] in ("unit", "units")}
        labels = labels | stated
        if any(flag is True and "cents" in words(key) for key, flag in node.pairs):  # "price_in_cents": true
            labels["unit of money"] = "cents"
        if keys[-1].isdigit():
            labels |= {f"{name}.{key}": text for key, text in texts if not is_amount(text) and not _is_time(text)}
    records = _records(node, name)
    if len(facts) < MAX_FACTS:
        facts[path] = _cell(node)
    if records:
        yield _Part(path, records, units, labels)
    elif isinstance(node, _Object):
        siblings = dict(node.pairs)
        for key, child in node.pairs:
            beside = siblings.get(f"{key}_units") or siblings.get("units")
            stated = {f"{field} unit": unit for field, unit in _flatten(beside).items() if field}
            yield from _find(child, f"{path}.{key}".lstrip("."), units | stated, labels, facts)
    elif isinstance(node, list):
        for index, child in enumerate(node, 1):
            if index < 10 or not isinstance(child, str):
                yield from _find(child, f"{path}.{index}".lstrip("."), units, labels, facts)


def _holds_rows(node: object, depth: int = 0) -> bool:
    """Whether a record has rows of its own. Deeper down, a single time is more likely a remark on the record."""
    children = [child for _, child in node.pairs] if isinstance(node, _Object) else node if depth else []
    return isinstance(children, list) and any(
        len(_records(child, "")) > bool(depth) or _holds_rows(child, depth + 1)
        for child in children[:200]
        if isinstance(child, list | _Object)
    )


def _records(node: object, name: str) -> list[Record]:
    if isinstance(node, list):
        items = [item for item in node if item is not None]
        if not items or isinstance(items[0], str) or not any(map(_is_time, _flatten(items[0]).values())):
            return []
        if _holds_rows(items[0]) or any(_holds_rows(item, 1) for item in items[1:1000]):
            return []  # The times up here are those of a request or an issue, and the rows are below.
        return list(map(_flatten_day if _is_day(items[0]) else _flatten, items))
    if not isinstance(node, _Object) or not node.pairs:
        return []
    if sum(_is_time(key) for key, _ in node.pairs[:9]) * 2 > len(node.pairs[:9]):
        if _records(node.pairs[0][1], name):
            return []  # The keys are days, each with its rows.
        return [
            {"time": _cell(key)} | _flatten(value, "" if isinstance(value, _Object) else name)
            for key, value in node.pairs
        ]
    return _columns(dict(node.pairs))


def _columns(fields: dict[str, Any]) -> list[Record]:
    """Parallel lists, or rows under "data" with their names under "columns"."""
    names, rows = fields.get("columns"), fields.get("data", fields.get("values"))
    if isinstance(names, list) and isinstance(rows, list):
        full = [row for row in rows if isinstance(row, list) and len(row) == len(names)]
        columns = {_cell(name): [row[index] for row in full] for index, name in enumerate(names)}
        fields = {"index": fields.get("index")} | columns if len(full) == len(rows) else fields
    lists = {
        key: value
        for key, value in fields.items()
        if isinstance(value, list) and value and not isinstance(value[0], list | _Object)
    }
    times = next((value for value in lists.values() if _is_time(_cell(value[0]))), [])
    lists = {key: value for key, value in lists.items() if len(value) == len(times)}
    if len(lists) < 2:
        return []
    return [dict(zip(lists, map(_cell, row), strict=True)) for row in zip(*lists.values(), strict=True)]


def _flatten(node: object, name: str = "") -> Record:
    """A record's values, under names such as "price.total". A list in a record is not part of its row."""
    if isinstance(node, list):
        return {f"{name}.{index}".lstrip("."): _cell(item) for index, item in enumerate(node, 1)}
    if not isinstance(node, _Object):
        return {name: _cell(node)}
    record: Record = {}
    for key, value in node.pairs:
        path = f"{name}.{key}" if name else key
        if isinstance(value, _Object):
            record |= _flatten(value, path)
        elif not isinstance(value, list):
            record[path] = _cell(value)
    return record


def _is_day(node: object) -> bool:
    """Whether a record is a date with a list of that day's values, and no number of its own."""
    lists = [value for _, value in node.pairs if isinstance(value, list)] if isinstance(node, _Object) else []
    whole_day = len(lists) == 1 and len(lists[0]) in PERIODS_A_DAY and isinstance(lists[0][0], str | None)
    return whole_day and not any(map(is_amount, _flatten(node).values()))


def _flatten_day(node: object) -> Record:
    """The list becomes numbered columns, as in a table with one row a day."""
    lists = [value for _, value in node.pairs if isinstance(value, list)] if isinstance(node, _Object) else []
    return _flatten(node) | (_flatten(lists[0]) if lists else {})


def _cell(value: object) -> str:
    return value.replace("\0", " ") if isinstance(value, str) else ""


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or (len(cell) > 8 and is_counted(cell))
