"""Readings of a local clock to UTC, through the hour that is repeated and the hour that is skipped."""

import functools
import math
import re
from collections import defaultdict
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from mgnode.forecast.stamps import DAY, BadStamp, Readings
from mgnode.forecast.text import quote

# Other abbreviations mean different things in different countries, and are looked up in the series' zone.
_FIXED = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 3600, "MEZ": 3600, "CEST": 7200, "MESZ": 7200}
_OFFSET = re.compile(r"[A-Z/_ ]*([+-])(\d\d?):?(\d\d)?")  # "+2", "UTC+02:00", "CEST+0200"

# The instants at which a clock showed a reading, earliest first: one, or two or none at a clock change.
Instants = tuple[float, ...]


def instants(readings: Readings, zone: ZoneInfo | None, *, closing: bool) -> list[Instants]:
    """Where each reading can lie. A reading that closes a period may still be on the clock from before a change."""
    found: list[Instants] = []
    for row, (seconds, label) in enumerate(zip(readings.seconds, readings.zones, strict=True)):
        if label and (offset := _fixed_offset(label)) is not None:
            found.append((seconds - offset,))
        elif zone is None:
            raise BadStamp("this time has no UTC offset; set `timezone`, as in Europe/Berlin or UTC", row)
        elif not label and (offset := _steady_offset(zone, seconds // DAY)) is not None:
            found.append((seconds - offset,))
        else:
            offsets = _offsets(zone, seconds) | (_offsets(zone, seconds - 1) if closing else {})
            found.append(
                tuple(sorted(seconds - o for o, name in offsets.items() if not label or name == label.upper()))
            )
            if label and not found[-1]:
                raise BadStamp(f"{quote(label)} is not the time kept in {zone.key} then; check `timezone`", row)
    return found


def in_order(candidates: list[Instants], readings: list[float]) -> list[float]:
    """One instant for each row, or NaN. In the repeated hour, the order of the rows tells which pass each is in."""
    chosen = [options[0] if options else math.nan for options in candidates]
    nights = defaultdict(list)
    for row, options in enumerate(candidates):
        if len(options) > 1:
            nights[(readings[row] + DAY / 2) // DAY].append(row)
    for rows in nights.values():
        for row in _second_pass(rows, readings):
            chosen[row] = candidates[row][-1]
    return chosen


def _second_pass(rows: list[int], readings: list[float]) -> list[int]:
    """Of the rows in one repeated hour, those from after the clock went back."""
    inside = [readings[row] for row in rows]
    shown_once = len(set(inside)) == len(inside)
    if shown_once and min(inside) == min(readings) and _is_sorted(inside):
        # A file that starts in the repeated hour and shows it once starts in its second pass.
        return rows if max(readings) > max(inside) else []
    before, after = readings[max(rows[0] - 2, 0) : rows[0]], readings[rows[-1] + 1 : rows[-1] + 3]
    around = [*before, inside[0], *after]
    if rows[-1] - rows[0] >= len(rows) or not _is_sorted(around):
        if shown_once:
            return []
        raise BadStamp("this hour comes twice and the rows are not in order; sort them or add UTC offsets", rows[0])
    if around[0] > around[-1]:
        rows = rows[::-1]
    setbacks = [index for index, (a, b) in enumerate(pairwise(rows), 1) if readings[b] <= readings[a]]
    if len(setbacks) == 1:
        return rows[setbacks[0] :]
    # Sorted by the clock, the two passes alternate.
    first_rows = {readings[row]: row for row in reversed(rows)}
    return [row for row in rows if first_rows[readings[row]] != row]


def _is_sorted(readings: list[float]) -> bool:
    return sorted(readings) in (readings, readings[::-1])


@functools.lru_cache(maxsize=64)
def _fixed_offset(label: str) -> float | None:
    if (match := _OFFSET.fullmatch(label.upper())) and int(match[2]) <= 14:
        return int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    return _FIXED.get(label.upper())


@functools.lru_cache(maxsize=64)
def _steady_offset(zone: ZoneInfo, day: float) -> float | None:
    """The offset of a day with no clock change in or next to it."""
    before, after = _offsets(zone, (day - 1) * DAY), _offsets(zone, (day + 2) * DAY)
    return next(iter(before)) if len(before) == 1 and before == after else None


def _offsets(zone: ZoneInfo, reading: float) -> dict[float, str | None]:
    """The offsets at which the zone's clock shows a reading, with their abbreviations."""
    first = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=reading)
    passes = [
        ((when.utcoffset() or timedelta()).total_seconds(), when.tzname()) for when in (first, first.replace(fold=1))
    ]
    return dict(passes) if passes[0][0] >= passes[1][0] else {}
