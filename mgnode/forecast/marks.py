"""The moment that each row marks, in UTC, and whether that is the start or the end of its period."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mgnode.errors import InputError
from mgnode.forecast.axis import Axis, Numbering, TimeColumn, is_open
from mgnode.forecast.providers import Convention
from mgnode.forecast.spec import SeriesSpec, Stamp, zones
from mgnode.forecast.stamps import DAY, BadStamp, Readings, read_stamps
from mgnode.forecast.table import Layout
from mgnode.forecast.zones import Instants, in_order, instants

Floats = NDArray[np.float64]

# "Times are the end of the interval", "hour ending", but not "Period end: 2026-06-30"
_NOTE_OF_ENDS = re.compile(r"(end of (the |each )?(interval|period)|(interval|period|hour)[ -]ending)(?!\W*\d)", re.I)
_SET_STAMP = "set `stamp` to end, or to start or instant if that is what they mark"


class MidnightDoubt(InputError):
    """The rows run from one step after midnight to midnight. A rolling forecast does so by chance, once a day."""


@dataclass(frozen=True)
class Marks:
    times: Floats  # NaN for a local time that never was.
    ends: Floats | None  # Infinite where a period is open.
    stamp: Stamp
    zone: str


def read_marks(axis: Axis, spec: SeriesSpec, layout: Layout, known: Convention) -> Marks:
    """Raises BadStamp, or MidnightDoubt."""
    name = spec.timezone or zones().get(layout.facts.get(known.zone_at or "?", "").casefold())
    zone, offset = ZoneInfo(name) if name else None, _offset(layout.facts.get(known.offset_at or "?", ""))
    times, ends = _read(axis.times, spec, offset)
    open_rows = [row for row, cell in enumerate(axis.ends.cells) if is_open(cell)] if axis.ends else []
    if axis.ends:
        cells = axis.ends.cells.copy()
        for row in open_rows:
            cells[row] = axis.times.cells[row]
        ends = _read(replace(axis.ends, cells=cells), spec, offset)[0]
    stamp: Stamp = "start"
    if not ends:
        stamp = spec.stamp or _stated_stamp(axis.times, times, zone, known) or "start"
    candidates = instants(times, zone, closing=stamp == "end")
    if axis.times.numbering:
        _count_from_midnight(axis.times.numbering, times, None if all(times.zones) else zone, candidates)
    chosen = np.array(in_order(candidates, times.seconds))
    used = "as in the file" if all(times.zones) else str(name)
    if ends is None:
        if stamp == "start" and not (spec.stamp or spec.cumulative or axis.times.is_start):
            _check_not_ends(axis.times, np.array(times.seconds), chosen, zone, known, layout)
        return Marks(chosen, None, "instant" if spec.cumulative else stamp, used)
    starts, stops = set(chosen.tolist()), []
    for start, options in zip(chosen.tolist(), instants(ends, zone, closing=True), strict=True):
        later = [option for option in options if option > start] or [math.nan]
        stops.append(next((option for option in later if option in starts), later[0]))
    for row in open_rows:
        stops[row] = math.inf
    return Marks(chosen, np.array(stops), "instant" if spec.stamp == "instant" else stamp, used)


def _offset(seconds: str) -> str | None:
    if not re.fullmatch(r"-?[0-9]{1,5}", seconds):
        return None
    hours, minutes = divmod(abs(int(seconds)) // 60, 60)
    return f"{'-' if int(seconds) < 0 else '+'}{hours:02}:{minutes:02}"


def _read(column: TimeColumn, spec: SeriesSpec, offset: str | None) -> tuple[Readings, Readings | None]:
    numbering = column.numbering
    times, ends = read_stamps(numbering.dates if numbering else column.cells, spec.date_order or column.date_order)
    if numbering:
        times.seconds[:] = [day + n * numbering.step for day, n in zip(times.seconds, numbering.numbers, strict=True)]
    if stated := column.zone or offset:
        for readings in filter(None, (times, ends)):
            readings.zones[:] = [zone or stated for zone in readings.zones]
    return times, ends


def _stated_stamp(column: TimeColumn, times: Readings, zone: ZoneInfo | None, known: Convention) -> Stamp | None:
    if known.stamp and known.stamp != "ask":
        return known.stamp
    if numbering := column.numbering:
        last = max(numbering.numbers) * numbering.step
        day = times.seconds[0] - numbering.numbers[0] * numbering.step
        whole_days = last >= min(DAY, _midnight(day + DAY, zone) - _midnight(day, zone))
        return "end" if column.is_end or (min(numbering.numbers) > 0 and whole_days) else None
    # A day that runs to 24:00 and has no 00:00 is stamped at the ends.
    midnights = [cell for cell, time in zip(column.cells, times.seconds, strict=True) if time % DAY == 0]
    to_24 = bool(midnights) and all(" 24:00" in cell.replace("T", " ") for cell in midnights)
    return "end" if column.is_end or to_24 else None


def _check_not_ends(
    column: TimeColumn, readings: Floats, times: Floats, zone: ZoneInfo | None, known: Convention, layout: Layout
) -> None:
    """Refuses to take the times for starts where there is a sign that they are not."""
    distinct = np.unique(times[~np.isnan(times)])
    if len(distinct) < 2 or (step := float(np.median(np.diff(distinct)))) > DAY / 4:
        return
    clocks = [(readings.min(), readings.max())]
    if zone:  # An export of local days may be written in UTC.
        first, last = (time + _utc_offset(time, zone) for time in distinct[[0, -1]])
        clocks.append((first, last))
    if known.stamp == "ask":
        sign = f"files from {known.provider} may not mark the start of each period"
    elif column.numbering and min(column.numbering.numbers) == 1:
        sign = "the hours are numbered from 1, as if each marked the end of its period"
    elif any(first % DAY == step and last % DAY == 0 for first, last in clocks):
        sign = "the rows run from one step after midnight to midnight, as if each marked the end of its period"
        raise MidnightDoubt(f"{layout.file}: {sign}; {_SET_STAMP}")
    elif _NOTE_OF_ENDS.search(layout.notes):
        sign = "a remark in the file says that times mark the end of their period"
    else:
        return
    raise BadStamp(f"{sign}; {_SET_STAMP}", 0)


def _utc_offset(time: float, zone: ZoneInfo) -> float:
    return (datetime.fromtimestamp(time, zone).utcoffset() or timedelta()).total_seconds()


def _midnight(day: float, zone: ZoneInfo | None) -> float:
    return (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=day)).timestamp() if zone else day


def _count_from_midnight(
    numbering: Numbering, times: Readings, zone: ZoneInfo | None, candidates: list[Instants]
) -> None:
    """On the day of a clock change, periods 1 to 23 or 1 to 25 count the time since midnight, and not the clock.

    A day that has the usual last number, or that skips or repeats one, is numbered by the clock after all.
    """
    step, first = numbering.step, min(*numbering.numbers, 1)
    days = defaultdict(list)
    for row, (reading, number) in enumerate(zip(times.seconds, numbering.numbers, strict=True)):
        days[reading - number * step].append(row)
    for day, rows in days.items():
        start, end = _midnight(day, zone), _midnight(day + DAY, zone)
        numbers = sorted(numbering.numbers[row] for row in rows)
        covered = (numbers[-1] + 1 - first) * step
        unbroken = numbers == list(range(numbers[0], numbers[-1] + 1))
        elapsed = end - start != DAY and (covered == end - start or (first == 1 and unbroken and covered != DAY))
        for row in rows:
            time = start + numbering.numbers[row] * step
            if time > max(end, start + DAY):
                candidates[row] = ()
            elif elapsed:
                candidates[row] = (time,) if time <= end else ()
