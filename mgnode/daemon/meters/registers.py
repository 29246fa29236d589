"""Energy by slot from series of power. A bill takes no default, no day before, and no value held over missing rows."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable

import numpy as np

from mgnode.config.meters import MeterTopic
from mgnode.forecast.samples import counted
from mgnode.forecast.series import Series, Source
from mgnode.forecast.units import Quantity, parse_unit
from mgnode.market.terms import Terms

QUARTER_HOUR = 900  # seconds
MOST_SAMPLES = 100_000  # of one topic


class Register:
    def __init__(self, series: Series, sign: int = 1) -> None:
        described = series.describe()
        self.first, self.end = described.first or 0.0, described.end or 0.0
        self._series, self._sign, self._held = series, sign, sorted(described.held)

    def energy(self, start: int, end: int) -> float | None:
        before = bisect_left(self._held, (end, end))
        if before and self._held[before - 1][1] > start:
            return None
        mean = self._series.mean(start, end)
        return None if mean is None else self._sign * mean * (end - start) / 3600


class LiveRegister:
    """The latest messages of a topic."""

    def __init__(self, settings: MeterTopic) -> None:
        self._settings = settings
        self._samples: deque[tuple[float, float]] = deque(maxlen=MOST_SAMPLES)

    @property
    def latest(self) -> float | None:
        return self._samples[-1][0] if self._samples else None

    @staticmethod
    def longest_gap(terms: Terms) -> float:
        """Between two messages, in seconds. Beyond it, nobody knows in which slot the energy flowed."""
        return 1.5 * max(terms.slot, QUARTER_HOUR)

    def add(self, time: float, value: float, terms: Terms) -> None:
        samples = self._samples
        if samples and time < samples[-1][0]:  # the clock has been set back
            samples.clear()
        elif samples and time == samples[-1][0]:
            samples.pop()
        samples.append((time, value))
        while samples[0][0] < time - terms.slot - 2 * self.longest_gap(terms):
            samples.popleft()

    def register(self, terms: Terms) -> Register:
        settings, unit = self._settings, parse_unit(self._settings.unit)
        assert unit
        times, values = np.array(self._samples or [(0.0, 0.0)]).T.copy()
        edges, powers = counted(times, values)[:2] if settings.cumulative and len(times) > 1 else (times, values[:-1])
        known = (np.diff(edges) <= self.longest_gap(terms)) | (settings.cumulative & (powers == 0))
        factor = settings.scale * unit.factor(Quantity("power", terms.power_unit, terms.currency))
        powers = np.where(known, factor * powers, np.nan)
        return Register(Series(edges, powers, np.zeros(len(powers), np.intp), None, Source(settings.topic)))


def net_energy(registers: Iterable[Register], start: int, end: int) -> float | None:
    parts = [register.energy(start, end) for register in registers]
    return None if None in parts else sum(part or 0.0 for part in parts)
