"""One version of a file, parsed once and read as any number of series."""

import re
from dataclasses import dataclass, field

import numpy as np

from mgnode.errors import InputError
from mgnode.forecast.amounts import LARGEST, is_amount, read_amounts
from mgnode.forecast.axis import Axis, find_axis
from mgnode.forecast.columns import check_notes, check_one_entity, column_unit, several_entities, value_columns
from mgnode.forecast.delimited import read_delimited
from mgnode.forecast.records import read_json
from mgnode.forecast.series import Series, Source
from mgnode.forecast.spec import SeriesSpec
from mgnode.forecast.table import Table
from mgnode.forecast.text import decode, listing, quote
from mgnode.forecast.timeline import Floats, Timeline, build_timeline
from mgnode.forecast.units import Quantity, Unit, find_unit

_JSON = re.compile(r"((?:\s*+(?://|#).*+)*+)\s*(?:\{|\[\s*(?:[\[{\]]|\Z))")  # After any comments.


@dataclass
class _View:
    """The rows that some settings select, with what all their columns share."""

    table: Table
    axis: Axis
    timelines: dict[bool, Timeline] = field(default_factory=dict)  # For power and prices, and for energy.


class Reader:
    def __init__(self, data: bytes, name: str, encoding: str | None) -> None:
        # Times and numbers are ASCII, so a wrong guess at the code page can only spoil a name, and that is noticed.
        text = decode(data, name, legacy=encoding or "cp1252")
        if re.match(r"\s*<[?!a-zA-Z]", text):
            raise InputError(f"{name}: this is a web page or XML; export the data as CSV or JSON")
        if json := _JSON.match(text):
            self._tables = read_json("\n" * json[1].count("\n") + text[json.end(1) :], name)
        else:
            self._tables = [read_delimited(text, name)]
        self._views: dict[object, _View] = {}
        self.rows = len(self._tables[0].lines)
        self.ends_cleanly = bool(json) or text.endswith("\n")

    def series(self, spec: SeriesSpec, quantity: Quantity) -> Series:
        view = self._view(spec)
        table, column = view.table, _value_column(view, spec)
        values, carried = read_amounts(table, column, spec.decimal)
        unit, factor = _unit(table, column, carried, spec, quantity)
        energy = unit is not None and unit.kind == "energy"
        if energy not in view.timelines:
            view.timelines[energy] = build_timeline(table, view.axis, spec, energy=energy)
        timeline = view.timelines[energy]
        _check_left_out(view, timeline, column, values)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.where(timeline.lines < 0, np.nan, values[timeline.rows]) * factor * spec.scale
            if energy:
                values *= 3600 / np.diff(timeline.edges)
        if (np.abs(values) > LARGEST).any():
            raise table.error(f"the values come to over {LARGEST:g} {quantity.unit}; check `scale` and `unit`")
        source = Source(
            file=table.layout.file,
            column=table.label(column),
            unit=unit.text if unit else quantity.unit,
            zone=timeline.zone,
            stamp=timeline.stamp,
            step=timeline.step,
            held=timeline.held,
            json=table.layout.json,
        )
        return Series(timeline.edges, values, timeline.lines, spec.default, source)

    def _view(self, spec: SeriesSpec) -> _View:
        table = self._table(spec)
        key = (table, spec.timezone, spec.stamp, spec.time_column, spec.date_order, *sorted(spec.where.items()))
        if key not in self._views:
            table = table.select(spec.where) if spec.where else table
            check_one_entity(table)
            self._views[key] = _View(table, find_axis(table, spec))
        return self._views[key]

    def _table(self, spec: SeriesSpec) -> Table:
        """A JSON file may hold several tables, and the column tells them apart."""
        if len(self._tables) == 1:
            return self._tables[0]
        found = [table for table in self._tables if spec.column and spec.column in table.names]
        found = found or [table for table in self._tables if spec.column and table.matches(spec.column)]
        if len(found) == 1:
            return found[0]
        names = (
            name for t in self._tables for column, name in enumerate(t.names) if any(map(is_amount, t.sample(column)))
        )
        raise self._tables[0].error(
            f"the file has several series; set `column` to a name that only one has, of {listing(dict.fromkeys(names))}"
        )


def _value_column(view: _View, spec: SeriesSpec) -> int:
    table = view.table
    if spec.column is not None:
        column = table.find(spec.column, "column")
        if column in view.axis.times.columns:
            raise table.error(f"column {quote(spec.column)} holds the times; set `column` to that of the values")
        return column
    columns = value_columns(table, view.axis.columns | {table.find(name, "where") for name in spec.where})
    if not columns:
        raise table.error("found times but no values; add a column, or set `column` and `time_column`")
    if len(columns) > 1:
        labels = listing(map(table.label, columns))
        raise table.error(f"more than one column could be the value; set `column` to one of {labels}", 0)
    return columns[0]


def _unit(table: Table, column: int, carried: str, spec: SeriesSpec, quantity: Quantity) -> tuple[Unit | None, float]:
    """The values' unit and its factor. `carried` is what the cells have beside their numbers."""
    unit = column_unit(table, column, spec, quantity)
    if carried and not spec.unit:
        # A currency sign in the cells does not overrule the header's EUR/MWh.
        unit = (None if carried.casefold().endswith(("w", "wh")) else unit) or find_unit(f"({carried})", quantity)
        if unit is None:
            raise table.error(f"the values end in {quote(carried)}, which is not a known unit; set `unit`", 0)
    if unit is None:
        check_notes(table, quantity)
        return None, 1.0
    try:
        return unit, unit.factor(quantity)
    except ValueError as error:
        raise table.error(f"column {quote(table.label(column))}: {error}") from None


def _check_left_out(view: _View, timeline: Timeline, column: int, values: Floats) -> None:
    """The rows that have no place on the timeline must have nothing to add."""
    table = view.table
    for row in timeline.skipped[~np.isnan(values[timeline.skipped])][:1]:
        raise table.error(
            f"{quote(view.axis.times.cells[row])} does not exist in {timeline.zone}, as the clock skips it; remove the "
            "row, or if the file ignores summer time, set `timezone` to a fixed zone (Etc/GMT-1 is UTC+1)",
            int(row),
        )
    repeats, kept = timeline.repeats
    for index in np.flatnonzero((values[repeats] != values[kept]) & ~np.isnan(values[repeats]))[:1]:
        row, other = int(repeats[index]), int(kept[index])
        for label in range(len(table.names)):
            cells = table.cells(label)
            if (
                label != column
                and label not in view.axis.columns
                and cells[row] != cells[other]
                and not is_amount(cells[row])
            ):
                raise table.error(several_entities(table, label), row)
        raise table.error(
            f"{quote(view.axis.times.cells[row])} is also the time of {table.row_name(other)}, with another value; "
            "remove one, check `timezone`, or set `where` to pick rows",
            row,
        )
