"""The period that each row of a table stands for, in UTC and in order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.axis import Axis
from mgnode.forecast.columns import several_entities, telling_column
from mgnode.forecast.marks import Marks
from mgnode.forecast.spec import Stamp
from mgnode.forecast.table import Table

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

REGULAR_SHARE = 0.8
# A row holds over missing rows for this many steps or seconds, whichever is longer. Past both, it is a gap.
HOLD_STEPS = 4
HOLD_SECONDS = 3 * 3600
# The value before a dropout holds over it: for this many seconds in a log of changes, and in a regular file.
DROPOUT_IN_LOG = 300
DROPOUT_IN_REGULAR = 59
MOST_JITTER = 15  # seconds by which the times of a regular file may miss the minute, and at most a 30th of a step
OPEN_END = 7_226_582_400.0  # 2199-01-01, the end of a period that has none


@dataclass(frozen=True)
class Timeline:
    edges: Floats  # Piece i runs from edges[i] to edges[i + 1]. With `stamp: instant`, edge i is the time of row i.
    rows: Indices  # The table's row for each piece; for a hole, the row before it.
    lines: Indices  # Where in the file that row is, negated for a hole.
    held: tuple[tuple[float, float], ...]  # Where rows seem to be missing, and a neighbor holds.
    repeats: tuple[Indices, Indices]  # Rows left out, and the rows that have the same time.
    skipped: Indices  # Rows at a local time that never was.
    step: float
    stamp: Stamp
    zone: str


def build_timeline(table: Table, axis: Axis, marks: Marks, *, energy: bool, counter: bool) -> Timeline:
    times, stamp, zone = marks.times, marks.stamp, marks.zone
    skipped = np.flatnonzero(np.isnan(times))
    order = np.argsort(times, kind="stable")[: len(times) - len(skipped)]
    if not len(order):
        raise table.error(f"the clock skips this time in {zone}; check `timezone`", 0)
    fresh = np.diff(times[order], prepend=-np.inf) > 0
    rows = order[fresh]
    repeats = order[~fresh], rows[np.cumsum(fresh)[~fresh] - 1]
    times = times[rows]
    held: tuple[tuple[float, float], ...] = ()
    if marks.ends is not None:
        times, ends = _meeting(times, marks.ends[rows], energy)
    else:
        times, ends = _on_the_minute(times), None
    if (counter or stamp == "instant") and len(rows) > 1:
        times = ends if counter and ends is not None and (np.diff(ends) > 0).all() else times
        lines = np.array(table.lines, np.intp)[rows]
        return Timeline(times, rows, lines, held, repeats, skipped, usual(np.diff(times)), "instant", zone)
    if counter or stamp == "instant":
        raise table.error("a single reading does not show what happened over time; add a row", int(rows[0]))
    if ends is not None:
        starts, stops = times, ends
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
        label = telling_column(table, rows[bad[0]], rows[bad[0] + 1], axis.columns)
        raise table.error(problem if label is None else several_entities(table, label), int(rows[bad[0] + 1]))
    edges = np.union1d(starts, stops)
    piece_rows = np.searchsorted(starts, edges[:-1], side="right") - 1
    holes = edges[:-1] != starts[piece_rows]
    lines = np.array(table.lines, np.intp)[rows[piece_rows]] * np.where(holes, -1, 1)
    return Timeline(edges, rows[piece_rows], lines, held, repeats, skipped, usual(stops - starts), stamp, zone)


def bridged(timeline: Timeline, values: Floats) -> Floats:
    """The pieces' values, with dropouts filled. A sensor is "unavailable" for a moment when its server restarts."""
    turns = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    if not len(turns):
        return values
    regular = (np.diff(timeline.edges) == timeline.step).mean() >= REGULAR_SHARE or not (timeline.edges % 60).any()
    firsts, afters = turns[::2], turns[1::2]
    short = timeline.edges[afters] - timeline.edges[firsts] <= (DROPOUT_IN_REGULAR if regular else DROPOUT_IN_LOG)
    filled = values.copy()
    for first, after in zip(firsts[short], afters[short], strict=True):
        if first > 0 and after < len(values):
            filled[first:after] = values[first - 1]
    return filled


def _on_the_minute(times: Floats, step: float | None = None) -> Floats:
    """Takes a logger's 10:00:02, 10:15:01 and 10:29:59 for the quarter hours that it was set to."""
    if step is None and len(times) < 2:
        return times
    step = step or float(np.median(np.diff(times)))
    rounded = np.round(times / 60) * 60
    close = np.abs(rounded - times).max() <= min(MOST_JITTER, step / 30) and step > 55
    return rounded if close and (np.diff(rounded) > 0).all() else times


def _meeting(starts: Floats, stops: Floats, energy: bool) -> tuple[Floats, Floats]:
    """Makes periods meet that are meant to. An open period ends with the next one, or never."""
    closed = np.isfinite(stops) | np.isnan(stops)
    if closed.any() and not np.isin(stops, starts).any():
        stops = stops.copy()
        if len(starts) > 1:  # "10:00:01 to 10:30:00"
            step = float(np.median(np.diff(starts)))
            starts, stops[closed] = _on_the_minute(starts, step), _on_the_minute(stops[closed], step)
        stops[closed] = _closed(starts[closed], stops[closed])
    # An amount of energy cannot be spread over all time.
    last = (starts[-1] + usual(np.diff(starts)) if len(starts) > 1 else np.nan) if energy else OPEN_END
    return starts, np.where(closed, stops, np.append(starts[1:], last))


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
    step = usual(steps)
    on_step = steps == step
    # A long step is a hole only between two usual ones in a regular file. Otherwise the file has changed
    # its resolution, or is a log of events.
    beside = np.concatenate(([True], on_step, [True]))
    lacking = (steps >= 2 * step) & beside[:-2] & beside[2:] & (on_step.mean() >= REGULAR_SHARE)
    # An amount of energy belongs to one step, and says nothing about the steps that are missing.
    gap = lacking if energy else lacking & (steps > max(HOLD_STEPS * step, HOLD_SECONDS))
    stops = np.append(np.where(gap, times[:-1] + step, times[1:]), times[-1] + (step if lacking[-1] else steps[-1]))
    return stops, tuple((float(times[row] + step), float(times[row + 1])) for row in np.flatnonzero(lacking & ~gap))


def usual(steps: Floats) -> float:
    values, counts = np.unique(steps, return_counts=True)
    return float(values[counts.argmax()] if counts.max() > 1 else np.median(steps))
