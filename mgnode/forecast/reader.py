"""One version of a file, parsed once and read as any number of series."""

from dataclasses import dataclass, field

import numpy as np

from mgnode.forecast.amounts import LARGEST, read_amounts
from mgnode.forecast.axis import Axis, find_axis
from mgnode.forecast.columns import check_one_entity, several_entities, telling_column, value_columns
from mgnode.forecast.document import Document
from mgnode.forecast.doubts import counter_doubt, price_doubt
from mgnode.forecast.marks import read_marks
from mgnode.forecast.providers import Convention, convention
from mgnode.forecast.samples import counted, interpolated
from mgnode.forecast.series import Series, Source
from mgnode.forecast.spec import SeriesSpec, listed
from mgnode.forecast.stamps import BadStamp
from mgnode.forecast.stated import check_notes, column_unit
from mgnode.forecast.table import Table
from mgnode.forecast.text import listing, quote
from mgnode.forecast.timeline import Floats, Indices, Timeline, bridged, build_timeline
from mgnode.forecast.units import Quantity, Unit, find_unit, parse_unit


@dataclass
class _View:
    """The rows that some settings select, with what all their columns share."""

    table: Table
    axis: Axis
    selectors: frozenset[int]  # The columns that `where` names.
    timelines: dict[tuple[bool, Convention], Timeline] = field(default_factory=dict)  # For energy, and for the rest.


@dataclass(frozen=True)
class _Column:
    """A column in the market's unit, as the pieces of a series."""

    edges: Floats
    values: Floats
    lines: Indices
    unit: Unit | None
    timeline: Timeline


class Reader:
    def __init__(self, data: bytes, name: str, encoding: str | None) -> None:
        self._document = Document(data, name, encoding)
        self._views: dict[object, _View] = {}
        self.rows, self.ends_cleanly = self._document.rows, self._document.ends_cleanly

    def series(self, spec: SeriesSpec, quantity: Quantity) -> Series:
        view = self._view(spec)
        table, chosen = view.table, _value_columns(view, spec)
        first, *others = columns = [_read_column(view, column, spec, quantity) for column in chosen]
        edges, values, lines = _added(columns) if others else (first.edges, first.values, first.lines)
        label = " + ".join(map(table.label, chosen))
        if (np.abs(values) > LARGEST).any():
            raise table.error(f"the values come to over {LARGEST:g} {quantity.unit}; check `scale` and `unit`")
        known = all(column.unit and column.unit.assumed != "amount" for column in columns)
        if quantity.kind == "price" and (doubt := price_doubt(values, quantity, unit_known=known)):
            raise table.error(f"column {quote(label)}: {doubt}")
        timeline = first.timeline
        source = Source(
            file=table.layout.file,
            column=label,
            unit=first.unit.text if first.unit else quantity.unit,
            zone=timeline.zone,
            stamp=timeline.stamp,
            step=timeline.step,
            held=timeline.held,
            json=table.layout.json,
            rows=len(timeline.rows) if timeline.stamp == "instant" else None,
        )
        return Series(edges, values, lines, spec.default, source)

    def _view(self, spec: SeriesSpec) -> _View:
        table, sections = self._document.table(spec)
        where = {name: listed(values) for name, values in spec.where.items()}
        where = {"section": sections} | where if sections else where
        settings = spec.timezone, spec.stamp, spec.time_column, spec.date_order, spec.cumulative
        key = (table, *settings, *sorted(where.items()))
        if key not in self._views:
            selectors = frozenset(table.find(name, "where") for name in where)
            table = table.select(where) if where else table
            check_one_entity(table, selectors)
            self._views[key] = _View(table, find_axis(table, spec), selectors)
        return self._views[key]


def _value_columns(view: _View, spec: SeriesSpec) -> list[int]:
    table = view.table
    if spec.column is not None:
        columns = [table.find(name, "column") for name in listed(spec.column)]
        for name, column in zip(listed(spec.column), columns, strict=True):
            if column in view.axis.times.columns:
                raise table.error(f"column {quote(name)} holds the times; set `column` to that of the values")
            if columns.count(column) > 1:
                raise table.error(f"column {quote(name)} is listed twice under `column`; remove one")
        return columns
    columns = value_columns(table, view.axis.columns | view.selectors)
    if not columns:
        raise table.error("found times but no values; add a column, or set `column` and `time_column`")
    if len(columns) > 1:
        labels = listing(map(table.label, columns))
        raise table.error(f"more than one column could be the value; set `column` to one of {labels}", 0)
    return columns


def _read_column(view: _View, column: int, spec: SeriesSpec, quantity: Quantity) -> _Column:
    table, known = view.table, convention(view.table.layout, view.table.names[column])
    values, carried = read_amounts(table, column, spec.decimal)
    named = spec.unit or known.unit
    unit = parse_unit(named) if named else _stated_unit(view, column, values, carried, quantity)
    factor = _factor(table, column, unit, spec, quantity)
    energy = unit is not None and unit.kind == "energy"
    timeline = _timeline(view, spec, energy, known)
    if not named:
        check_notes(table, unit, quantity, 3600 if spec.cumulative else timeline.step)
    _check_left_out(view, timeline, column, values)
    edges, lines = timeline.edges, timeline.lines
    values = np.where(lines < 0, np.nan, values[timeline.rows])
    maybe_counter = spec.cumulative is None and quantity.kind == "power" and (energy or unit is None)
    if maybe_counter and (doubt := counter_doubt(values, table.names[column], energy=energy)):
        raise table.error(f"column {quote(table.label(column))}: {doubt}")
    with np.errstate(over="ignore", invalid="ignore"):
        if timeline.stamp == "instant":
            if energy and not spec.cumulative:
                raise table.error("an instant has no energy; set `stamp` to start or end, or set `cumulative`")
            edges, values, samples = (counted if spec.cumulative else interpolated)(edges, values)
            return _Column(edges, values * factor * spec.scale, lines[samples], unit, timeline)
        values = values * factor * spec.scale
        if energy:
            values *= 3600 / np.diff(edges)
        elif spec.default is None:
            values = bridged(timeline, values)
    return _Column(edges, values, lines, unit, timeline)


def _timeline(view: _View, spec: SeriesSpec, energy: bool, known: Convention) -> Timeline:
    if (energy, known) not in view.timelines:
        try:
            marks = read_marks(view.axis, spec, view.table.layout, known)
        except BadStamp as error:
            raise view.table.error(str(error), error.row) from None
        counter = bool(spec.cumulative)
        view.timelines[energy, known] = build_timeline(view.table, view.axis, marks, energy=energy, counter=counter)
    return view.timelines[energy, known]


def _stated_unit(view: _View, column: int, values: Floats, carried: str, quantity: Quantity) -> Unit | None:
    """`carried` is what the cells have beside their numbers."""
    unit = column_unit(view.table, column, view.axis.columns, values, quantity)
    if carried:
        # A currency sign in the cells does not overrule the header's EUR/MWh.
        unit = (None if carried.casefold().endswith(("w", "wh")) else unit) or find_unit(f"({carried})", quantity)
        if unit is None:
            raise view.table.error(f"the values end in {quote(carried)}, which is not a known unit; set `unit`", 0)
    return unit


def _factor(table: Table, column: int, unit: Unit | None, spec: SeriesSpec, quantity: Quantity) -> float:
    try:
        if spec.cumulative and (quantity.kind == "price" or (unit and unit.kind == "power")):
            raise ValueError("only energy can be counted; set `unit` to Wh, kWh or MWh, or remove `cumulative`")
        return unit.factor(quantity) if unit else 1.0
    except ValueError as error:
        raise table.error(f"column {quote(table.label(column))}: {error}") from None


def _added(columns: list[_Column]) -> tuple[Floats, Floats, Indices]:
    """An empty cell is a gap in the sum, unless the columns take turns, as a day and a night register do."""
    edges = np.unique(np.concatenate([column.edges for column in columns]))
    values = np.full((len(columns), len(edges) - 1), np.nan)
    for row, column in zip(values, columns, strict=True):
        pieces = np.searchsorted(column.edges, edges[:-1], side="right") - 1
        inside = (pieces >= 0) & (pieces < len(column.values))
        row[inside] = column.values[pieces[inside]]
    filled = (~np.isnan(values)).sum(axis=0)
    total = np.where(filled > 0, np.nansum(values, axis=0), np.nan) if filled.max() == 1 else values.sum(axis=0)
    return edges, total, columns[-1].lines[pieces.clip(0, len(columns[-1].lines) - 1)]


def _check_left_out(view: _View, timeline: Timeline, column: int, values: Floats) -> None:
    """The rows that have no place on the timeline must have nothing to add."""
    table, times = view.table, view.axis.times
    for row in timeline.skipped[~np.isnan(values[timeline.skipped])][:1]:
        cause = "as the day has no such period" if times.numbering else "as the clock skips it"
        raise table.error(
            f"{quote(times.cells[row])} does not exist in {timeline.zone}, {cause}; remove the "
            "row, or if the file ignores summer time, set `timezone` to a fixed zone (Etc/GMT-1 is UTC+1)",
            int(row),
        )
    repeats, kept = timeline.repeats
    for index in np.flatnonzero((values[repeats] != values[kept]) & ~np.isnan(values[repeats]))[:1]:
        row, other = int(repeats[index]), int(kept[index])
        if (label := telling_column(table, row, other, view.axis.columns | {column})) is not None:
            added = "; to add them up, write a list of series" if label in view.selectors else ""
            raise table.error(several_entities(table, label) + added, row)
        raise table.error(
            f"{quote(times.cells[row])} is also the time of {table.row_name(other)}, with another value; "
            "remove one, check `timezone`, or set `where` to pick rows",
            row,
        )
