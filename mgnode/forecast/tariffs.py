"""Series that are not read from rows: daily patterns, and sums."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mgnode.errors import InputError
from mgnode.forecast.doubts import price_doubt
from mgnode.forecast.series import AnySeries, Description, Reading, Series, Source
from mgnode.forecast.spec import Feed, PatternSpec, SeriesSpec, SumSpec, clock_seconds
from mgnode.forecast.stamps import DAY
from mgnode.forecast.text import quote
from mgnode.forecast.units import Quantity, parse_unit

WEEK = 7 * DAY
_FIRST_MONDAY = 4 * DAY  # 1970 began on a Thursday.
_WORST_LAST = (None, "default", "day before", "none")


class Pattern(AnySeries):
    """A function of what the local clock shows: an hour that the clock repeats is repeated here too."""

    def __init__(self, spec: PatternSpec, quantity: Quantity) -> None:
        name = f"daily: {{{quote(next(iter(spec.daily)))}: ...}}"
        edges, values = [], []
        for day in range(14):  # Two weeks, so that a period may run over the end of the first.
            table = spec.weekend if spec.weekend and day % 7 >= 5 else spec.daily
            steps = {clock_seconds(time): value for time, value in table.items()}
            for time, value in sorted(({0: steps[max(steps)]} | steps).items()):
                edges.append(day * DAY + time)
                values.append(value)
        scaled = np.array(values) * _factor(spec, quantity, name) * spec.scale
        if doubt := price_doubt(scaled, quantity, unit_known=spec.unit is not None):
            raise InputError(f"{name}: {doubt}")
        self._zone = ZoneInfo(spec.timezone)
        self._weeks = Series(
            np.array([*edges, 2.0 * WEEK]),
            scaled,
            np.zeros(len(values), np.intp),
            None,
            Source("", unit=spec.unit or quantity.unit, zone=spec.timezone),
        )

    def mean(self, start: float, end: float) -> float:
        return self.value(start, end).value

    def value(self, start: float, end: float) -> Reading:
        offset = self._offset(start)
        if end - start > WEEK or (end - start > 1 and offset != self._offset(end - 1)):
            middle = start + max((end - start) // 2, 1)  # Halving finds the second at which the clock changes.
            before, after = self.mean(start, middle), self.mean(middle, end)
            return Reading(before + (after - before) * (end - middle) / (end - start), None)
        local = (start + offset - _FIRST_MONDAY) % WEEK
        return self._weeks.value(local, local + end - start)

    def describe(self) -> Description:
        return replace(self._weeks.describe(), first=None, end=None, rows=0)

    def _offset(self, time: float) -> float:
        return (datetime.fromtimestamp(time, self._zone).utcoffset() or timedelta()).total_seconds()


def _factor(spec: PatternSpec, quantity: Quantity, name: str) -> float:
    unit = parse_unit(spec.unit or "")
    try:
        if unit and unit.kind == "energy" and quantity.kind == "power":
            raise ValueError(f"{quote(unit.text)} is a unit of energy, and a pattern holds power; set `unit` to one")
        return unit.factor(quantity) if unit else 1.0
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


class Sum(AnySeries):
    """Each part fills its own gaps, so a fee stays right on a day when the spot price is missing."""

    def __init__(self, constant: float, parts: Sequence[AnySeries]) -> None:
        self._constant, self._parts = constant, parts

    def mean(self, start: float, end: float) -> float | None:
        """A gap that a part's own `default` fills is no gap in the sum."""
        value, fallback = self.value(start, end)
        return value if fallback in (None, "default") else None

    def value(self, start: float, end: float) -> Reading:
        total, worst = self._constant, None
        for part in self._parts:
            value, fallback = part.value(start, end)
            total += value
            if fallback:
                worst = max(worst, fallback, key=_WORST_LAST.index)
        return Reading(total, worst)

    def explain_gap(self, start: float, end: float) -> str:
        worst = max(self._parts, key=lambda part: _WORST_LAST.index(part.value(start, end).fallback))
        return worst.explain_gap(start, end)

    def describe(self) -> Description:
        """The extremes are bounds: they add up those of the parts, which may fall at different times."""
        parts = [part.describe() for part in self._parts]
        first = max((part.first for part in parts if part.first is not None), default=None)
        end = min((part.end for part in parts if part.end is not None), default=None)
        minimum = self._constant + sum(part.minimum or 0.0 for part in parts)
        maximum = self._constant + sum(part.maximum or 0.0 for part in parts)
        gaps = sorted(gap for part in parts for gap in part.gaps)
        return Description("", "", "", "", "start", 0.0, first, end, 0, minimum, maximum, gaps, [])


def parts_of(name: str, feed: Feed) -> Iterator[tuple[str, SeriesSpec | PatternSpec]]:
    """The series and patterns in a feed. In a sum they are named by their place: `import_price.1`."""
    named = {f"{name}.{k}": part for k, part in enumerate(feed.root, 1)} if isinstance(feed, SumSpec) else {name: feed}
    return ((key, part) for key, part in named.items() if isinstance(part, SeriesSpec | PatternSpec))


def compose(name: str, feed: Feed, quantity: Quantity, read: Callable[[str, SeriesSpec], Series]) -> AnySeries:
    """The series of any feed. `read` gives the rows of each part that has some."""
    parts = [
        read(key, part) if isinstance(part, SeriesSpec) else Pattern(part, quantity)
        for key, part in parts_of(name, feed)
    ]
    if not isinstance(feed, SumSpec):
        return parts[0]
    return Sum(sum(part for part in feed.root if isinstance(part, float)), parts)
