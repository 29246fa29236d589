"""Energy by slot from series of power. A bill takes no default, no day before, and no value held over missing rows."""

from bisect import bisect_left
from collections.abc import Iterable

from mgnode.forecast.series import Series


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


def net_energy(registers: Iterable[Register], start: int, end: int) -> float | None:
    parts = [register.energy(start, end) for register in registers]
    return None if None in parts else sum(part or 0.0 for part in parts)
