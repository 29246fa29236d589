"""The period that each row of a table stands for, in UTC and in order."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.axis import Axis, TimeColumn
from mgnode.forecast.spec import SeriesSpec, Stamp
from mgnode.forecast.stamps import DAY, BadStamp, Readings, read_stamps
from mgnode.forecast.table import Table
from mgnode.forecast.zones import in_order, instants

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

REGULAR_SHARE = 0.8
# A row holds over missing rows for this many steps or seconds, whichever is longer. Past both, it is a gap.
HOLD_STEPS = 4
HOLD_SECONDS = 3 * 3600


@dataclass(frozen=True)
class Timeline:
    edges: Floats  # Piece i runs from edges[i] to edges[i + 1].
    rows: Indices  # The table's row for each piece; for a hole, the row before it.
    lines: Indices  # Where in the file that row is, negated for a hole.
    held: tuple[tuple[float, float], ...]  # Where rows seem to be missing, and a neighbor holds.
    repeats: tuple[Indices, Indices]  # Rows left out, and the rows that have the same time.
    skipped: Indices  # Rows at a local time that never was.
    step: float
    stamp: Stamp
    zone: str


def build_timeline(table: Table, axis: Axis, spec: SeriesSpec, *, energy: bool) -> Timeline:
    try:
        times, ends, stamp, zone = _instants(axis, spec)
    except BadStamp as error:
        raise table.error(str(error), error.row) from None
    skipped = np.flatnonzero(np.isnan(times))
    order = np.argsort(times, kind="stable")[: len(times) - len(skipped)]
    if not len(order):
        raise table.error(f"the clock skips this time in {zone}; check `timezone`", 0)
    fresh = np.diff(times[order], prepend=-np.inf) > 0
    rows = order[fresh]
    repeats = order[~fresh], rows[np.cumsum(fresh)[~fresh] - 1]
    times = times[rows]
    held: tuple[tuple[float, float], ...] = ()
    if ends is not None:
        starts, stops = times, _closed(times, ends[rows])
    elif axis.durations is not None:
        lengths = np.array(axis.durations)[rows]
        starts, stops = (times, times + lengths) if stamp == "start" else (times - lengths, times)
    elif len(rows) < 2:
        raise table.error(
            "a single time does not show how long a row holds; add a row, or a column of ends", int(rows[0])
        )
    elif stamp == "start":
        starts, (stops, held) = times, _hold(times, energy)
    else:  # The mirror image: each row holds back to the one before.
        mirrored, held = _hold(-times[::-1], energy)
        starts, stops, held = -mirrored[::-1], times, tuple((-end, -start) for start, end in reversed(held))
    if len(bad := np.flatnonzero(~(stops > starts))):
        raise table.error("this period does not end after it starts; correct it", int(rows[bad[0]]))
    if len(bad := np.flatnonzero(stops[:-1] > starts[1:])):
        problem = (
            f"this period overlaps that of {table.row_name(rows[bad[0]])}; correct it, or set `where` to pick rows"
        )
        raise table.error(problem, int(rows[bad[0] + 1]))
    edges = np.union1d(starts, stops)
    piece_rows = np.searchsorted(starts, edges[:-1], side="right") - 1
    holes = edges[:-1] != starts[piece_rows]
    lines = np.array(table.lines, np.intp)[rows[piece_rows]] * np.where(holes, -1, 1)
    return Timeline(edges, rows[piece_rows], lines, held, repeats, skipped, _usual(stops - starts), stamp, zone)


def _instants(axis: Axis, spec: SeriesSpec) -> tuple[Floats, Floats | None, Stamp, str]:
    """Each row's time, its end if it has one, which end a lone time marks, and the zone that was used."""
    zone = ZoneInfo(spec.timezone) if spec.timezone else None
    times, ends = _read(axis.times, spec)
    if axis.ends:
        ends = _read(axis.ends, spec)[0]
    # A day that runs to 24:00 and has no 00:00 is stamped at the ends.
    midnights = [cell for cell, time in zip(axis.times.cells, times.seconds, strict=True) if time % DAY == 0]
    says_end = axis.times.is_end or (bool(midnights) and all(" 24:00" in c.replace("T", " ") for c in midnights))
    stamp: Stamp = "start" if ends else spec.stamp or ("end" if says_end else "start")
    chosen = in_order(instants(times, zone, closing=stamp == "end"), times.seconds)
    used = "as in the file" if all(times.zones) else str(spec.timezone)
    if ends is None:
        return np.array(chosen), None, stamp, used
    known = set(chosen)
    stops = []
    for start, options in zip(chosen, instants(ends, zone, closing=True), strict=True):
        later = [option for option in options if option > start] or [np.nan]
        stops.append(next((option for option in later if option in known), later[0]))
    return np.array(chosen), np.array(stops), stamp, used


def _read(column: TimeColumn, spec: SeriesSpec) -> tuple[Readings, Readings | None]:
    times, ends = read_stamps(column.cells, spec.date_order)
    if stated := column.zone:
        for readings in filter(None, (times, ends)):
            readings.zones[:] = [zone or stated for zone in readings.zones]
    return times, ends


def _closed(starts: Floats, stops: Floats) -> Floats:
    """Takes "10:00 to 10:59" and "10:00:00 to 10:59:59" for the whole hour."""
    lengths = stops - starts
    shortfall = -lengths % 300
    inclusive = (shortfall > 0) & ((shortfall <= 1) | (shortfall == 60))
    if not inclusive.all() or np.isin(stops, starts).any():
        return stops
    return np.round(stops + shortfall)


def _hold(times: Floats, energy: bool) -> tuple[Floats, tuple[tuple[float, float], ...]]:
    """Until when each row holds, and where it holds over rows that seem to be missing."""
    steps = np.diff(times)
    step = _usual(steps)
    on_step = steps == step
    # A long step is a hole only between two usual ones in a regular file. Otherwise the file has changed
    # its resolution, or is a log of events.
    beside = np.concatenate(([True], on_step, [True]))
    lacking = (steps >= 2 * step) & beside[:-2] & beside[2:] & (on_step.mean() >= REGULAR_SHARE)
    # An amount of energy belongs to one step, and says nothing about the steps that are missing.
    gap = lacking if energy else lacking & (steps > max(HOLD_STEPS * step, HOLD_SECONDS))
    stops = np.append(np.where(gap, times[:-1] + step, times[1:]), times[-1] + (step if lacking[-1] else steps[-1]))
    return stops, tuple((float(times[row] + step), float(times[row + 1])) for row in np.flatnonzero(lacking & ~gap))


def _usual(steps: Floats) -> float:
    values, counts = np.unique(steps, return_counts=True)
    return float(values[counts.argmax()] if counts.max() > 1 else np.median(steps))
