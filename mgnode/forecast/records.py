"""JSON: lists of records or of rows, maps from time to value, and parallel lists, at any depth."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mgnode.errors import InputError
from mgnode.forecast.stamps import is_counted, is_stamp
from mgnode.forecast.table import Layout, Table, check_extent, words
from mgnode.forecast.text import check_size, printable

MAX_JSON_BYTES = 100_000_000
MAX_TABLES = 5_000

Record = dict[str, str]


@dataclass(frozen=True)
class _Object:
    """Keeps a repeated key, which is how a map of local times shows the repeated hour."""

    pairs: list[tuple[str, Any]]


def read_json(text: str, file: str) -> list[Table]:
    """The file's tables. Parts with the same fields, such as "today" and "tomorrow", make one."""
    check_size(len(text), file, MAX_JSON_BYTES)
    parts: dict[frozenset[str], list[tuple[str, list[Record]]]] = defaultdict(list)
    try:
        for section, records in _find(_decode(text, file), "", {}):
            parts[frozenset(name for record in records for name in record)].append((section, records))
    except RecursionError:
        raise InputError(f"{file}: the JSON is nested too deeply; use a list of records") from None
    if not 0 < len(parts) <= MAX_TABLES:
        found = f"over {MAX_TABLES:,} series" if parts else "no times with values"
        raise InputError(f'{file}: found {found}; use records such as [{{"time": "2026-06-01T10:00Z", "load": 5}}]')
    return [_table(sections, file) for sections in parts.values()]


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


def _table(sections: list[tuple[str, list[Record]]], file: str) -> Table:
    if len(sections) > 1:
        sections = [(name, [{"section": name} | record for record in records]) for name, records in sections]
    records = [record for _, part in sections for record in part]
    names = list(dict.fromkeys(name for record in records for name in record))
    check_extent(file, len(records), len(names))
    layout = Layout(file, list(map(printable, names)), json=True, decimal_point=True)
    return Table(layout, enumerate(([record.get(name, "") for name in names] for record in records), 1))


def _find(node: object, path: str, inherited: Record) -> Iterator[tuple[str, list[Record]]]:
    """Each part of the document that has times, with the path to it. A unit stated above a part applies to it."""
    name = next((key for key in reversed(path.split(".")) if key and not key.isdigit()), "value")
    if isinstance(node, _Object):
        inherited = inherited | {key: value for key, value in node.pairs if _states_unit(key, value)}
    if records := _records(node, name):
        yield path, [inherited | record for record in records] if inherited else records
    elif isinstance(node, _Object):
        siblings = dict(node.pairs)
        for key, child in node.pairs:
            units = siblings.get(f"{key}_units") or siblings.get("units")
            stated = {f"{field} unit": unit for field, unit in _flatten(units).items() if field}
            yield from _find(child, f"{path}.{key}".lstrip("."), inherited | stated)
    elif isinstance(node, list):
        for index, child in enumerate(node, 1):
            yield from _find(child, f"{path}.{index}".lstrip("."), inherited)


def _states_unit(key: str, value: object) -> bool:
    return isinstance(value, str) and words(key)[:1] in (["unit"], ["units"]) and "\0" not in value


def _records(node: object, name: str) -> list[Record]:
    if isinstance(node, list):
        items = [item for item in node if item is not None]
        if not items or isinstance(items[0], str) or not any(map(_is_time, _flatten(items[0]).values())):
            return []
        if isinstance(items[0], _Object) and any(_records(child, name) for _, child in items[0].pairs):
            return []  # The times up here are those of a request or an issue, and the rows are below.
        return [_flatten(item) for item in items]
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


def _cell(value: object) -> str:
    return value.replace("\0", " ") if isinstance(value, str) else ""


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or (len(cell) > 8 and is_counted(cell))
