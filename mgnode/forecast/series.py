"""A step function of time, with gaps. Times are seconds since 1970 in UTC."""

import hashlib
import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.spec import SeriesSpec, Stamp, listed
from mgnode.forecast.stamps import DAY
from mgnode.forecast.text import quote
from mgnode.forecast.units import parse_unit

# How many pieces a series may gain by being overlaid, before the oldest go.
OVERLAY_ROOM = 50_000

Period = tuple[float, float]


class Reading(NamedTuple):
    value: float
    fallback: Literal["default", "day before", "none"] | None


@dataclass(frozen=True)
class Description:
    """How a file was understood. The extremes are in the market's unit; they and the range are None with no data."""

    file: str
    column: str
    unit: str
    zone: str
    stamp: Stamp
    step: float
    first: float | None
    end: float | None
    rows: int
    minimum: float | None
    maximum: float | None
    gaps: list[Period]
    held: list[Period]  # Rows seem to be missing here, and their neighbor holds.


@dataclass(frozen=True)
class Source:
    file: str
    column: str = ""
    unit: str = ""
    zone: str = ""
    stamp: Stamp = "start"
    step: float = 0.0
    held: tuple[Period, ...] = ()
    json: bool = False
    rows: int | None = None  # Where the rows are not the pieces, as with a counter.


class AnySeries(ABC):
    """A value at every time: a series of rows, a daily pattern, or a sum."""

    @abstractmethod
    def mean(self, start: float, end: float) -> float | None:
        """The time-weighted mean, or None if some of the period has no value."""

    @abstractmethod
    def value(self, start: float, end: float) -> Reading:
        """The mean with every gap filled."""

    @abstractmethod
    def describe(self) -> Description: ...

    def explain_gap(self, start: float, end: float) -> str:
        """Why `mean` has no answer for the period, and the cure."""
        return f"no value from {_iso(start)} to {_iso(end)}"


class Series(AnySeries):
    def __init__(
        self,
        edges: NDArray[np.float64],
        values: NDArray[np.float64],
        lines: NDArray[np.intp],
        default: float | None,
        source: Source,
        capacity: int | None = None,
    ) -> None:
        """Value i, or NaN for none, holds from edge i to edge i + 1 and comes from line i.

        Where the file has no row, the line is that of the row before, negated; or 0 if there is no such row.
        """
        self._edges, self._values, self._lines = edges, values, lines
        self._default = default
        self._source = source
        self._capacity = capacity or len(values) + OVERLAY_ROOM
        # A slot spans a few pieces, and for so few, plain floats are many times quicker than numpy's calls.
        self._edge_view = cast(Sequence[float], edges.data)
        self._value_view = cast(Sequence[float], values.data)

    def __reduce__(self) -> tuple[object, ...]:
        """Lets a series go to another process, which its views cannot."""
        return Series, (self._edges, self._values, self._lines, self._default, self._source, self._capacity)

    @classmethod
    def empty(cls, spec: SeriesSpec) -> "Series":
        source = Source(spec.origin, " + ".join(listed(spec.column)), spec.unit or "", spec.timezone or "")
        return cls(np.zeros(1), np.zeros(0), np.zeros(0, np.intp), spec.default, source)

    def mean(self, start: float, end: float) -> float | None:
        """The time-weighted mean, or None if the file has no value for some of the period. Ignores `default`."""
        edges, values = self._edge_view, self._value_view
        if not edges[0] <= start < edges[-1] or end > edges[-1]:
            return None
        first = bisect_right(edges, start) - 1
        last = bisect_left(edges, end, first + 1) - 1
        mean = values[first]
        # Summing the differences from the first value keeps a constant exact.
        if last - first > 32:
            widths = np.diff(np.minimum(self._edges[first + 1 : last + 2], end))
            mean += float(((self._values[first + 1 : last + 1] - mean) * widths).sum()) / (end - start)
        elif last > first:
            excess = (values[last] - mean) * (end - edges[last])
            for piece in range(first + 1, last):
                excess += (values[piece] - mean) * (edges[piece + 1] - edges[piece])
            mean += excess / (end - start)
        return None if math.isnan(mean) else mean

    def value(self, start: float, end: float) -> Reading:
        """The mean with every gap filled: by `default`, else from the latest earlier day with data, else by zero."""
        if (mean := self.mean(start, end)) is not None:
            return Reading(mean, None)
        end = max(end, start + 1e-3)
        total, gaps = self._integrate(start, end)
        if self._default is not None:
            missing = sum(b - a for a, b in gaps)
            return Reading(total / (end - start) + self._default * (missing / (end - start)), "default")
        shift = 0.0
        while gaps and gaps[-1][1] - shift > self._edge_view[0]:
            shift += DAY * self._days_to_data(gaps[0][0] - shift, gaps[-1][1] - shift)
            earlier = [self._integrate(a - shift, b - shift) for a, b in gaps]
            total += sum(part for part, _ in earlier)
            gaps = [(a + shift, b + shift) for _, rest in earlier for a, b in rest]
        return Reading(total / (end - start), "none" if gaps else "day before")

    def _days_to_data(self, start: float, end: float) -> int:
        """How many days back to look next, leaping over a stretch that has no data at all."""
        piece = min(bisect_left(self._edge_view, end - DAY), len(self._edge_view)) - 1
        if piece < 0 or (piece < len(self._values) and not math.isnan(self._value_view[piece])):
            return 1
        return max(1, math.floor((start - self._edge_view[piece]) / DAY))

    def _integrate(self, start: float, end: float) -> tuple[float, list[Period]]:
        """The integral over what has a value, and the periods that have none."""
        inner = self._edges[bisect_right(self._edge_view, start) : bisect_left(self._edge_view, end)]
        edges = np.concatenate(([start], inner, [end]))
        values = self._at(edges[:-1])[0]
        return float(np.nansum(values * np.diff(edges))), _gaps(edges, values)

    def _at(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """The value and the line at each time."""
        pieces = np.searchsorted(self._edges, times, side="right") - 1
        inside = (pieces >= 0) & (pieces < len(self._values))
        values, lines = np.full(len(times), np.nan), np.zeros(len(times), np.intp)
        values[inside], lines[inside] = self._values[pieces[inside]], self._lines[pieces[inside]]
        return values, lines

    def explain_gap(self, start: float, end: float) -> str:
        source = self._source
        start, end = next(iter(self._integrate(start, end)[1]), (start, end))
        line = int(self._at(np.array([start]))[1][0])
        if not len(self._values):
            cause = "no data has been read"
        elif start < self._edges[0]:
            line, cause = self._lines[0], f"the data starts at {_iso(self._edges[0])}"
        elif start >= self._edges[-1]:
            line, cause = self._lines[-1], f"the data ends at {_iso(self._edges[-1])}"
        else:
            cause = "the row has no number" if line > 0 else "rows are missing" + (" after this one" if line else "")
        place = source.file + (f"{': record ' if source.json else ':'}{abs(line)}" if line else "")
        column = f" in column {quote(source.column)}" if source.column else ""
        return f"{place}: no value{column} from {_iso(start)} to {_iso(end)}: {cause}; add the data or set `default`"

    def describe(self) -> Description:
        source, known = self._source, self._values[~np.isnan(self._values)]
        first, end = (float(self._edges[0]), float(self._edges[-1])) if len(self._values) else (None, None)
        minimum, maximum = (float(known.min()), float(known.max())) if len(known) else (None, None)
        rows = source.rows or int(((self._lines > 0) | ~np.isnan(self._values)).sum())
        return Description(
            source.file, source.column, source.unit, source.zone, source.stamp, source.step,
            first, end, rows, minimum, maximum, _gaps(self._edges, self._values), list(source.held),
        )  # fmt: skip

    def digest(self) -> str:
        """Equal for series that hold the same periods and values."""
        numbers = np.concatenate((self._edges, np.nan_to_num(self._values, nan=math.inf)))
        return hashlib.sha256(numbers.tobytes()).hexdigest()

    def to_csv(self, unit: str = "") -> str:
        """A clean file that reads back as this series: periods in UTC, and values in the market's unit.

        With that `unit` in its header, the values are not taken for a counter's or for prices in another unit.
        """
        header = f"start,end,value ({unit})" if parse_unit(unit) else "start,end,value"
        edges = [datetime.fromtimestamp(edge, UTC).isoformat() for edge in self._edge_view]
        rows = zip(edges, edges[1:], self._value_view, strict=False)
        return f"{header}\n" + "".join(f"{a},{b},{'' if math.isnan(v) else f'{v:.17e}'}\n" for a, b, v in rows)

    def continued_by(self, newer: "Series") -> "Series":
        """This series up to where the newer one begins, and then that one alone, gaps and all."""
        count = bisect_left(self._edge_view, newer._edges[0], hi=len(self._values))
        if not count:
            return newer
        edges = np.append(self._edges[:count], min(self._edges[count], newer._edges[0]))
        lines = np.zeros(count, np.intp)
        return Series(edges, self._values[:count], lines, newer._default, newer._source, newer._capacity).overlaid(
            newer
        )

    def overlaid(self, newer: "Series") -> "Series":
        """The newer series where it has values, and this one elsewhere."""
        if not len(newer._values) or not len(self._values):
            return newer if len(newer._values) else self
        # Old edges under new values are dropped, or repeated overlays would cut time ever finer.
        edges = np.union1d(self._edges[np.isnan(newer._at(self._edges)[0])], newer._edges)
        (old, old_lines), (new, _) = self._at(edges[:-1]), newer._at(edges[:-1])
        values = np.where(np.isnan(new), old, new)
        # The result is described as this series is, so nothing may be blamed on a line of the other.
        lines = np.where(np.isnan(new), old_lines, 0)
        capacity = max(self._capacity, newer._capacity)
        keep = slice(max(len(values) - capacity, 0), None)
        source = replace(self._source, held=(), rows=None)
        return Series(edges[keep].copy(), values[keep].copy(), lines[keep].copy(), self._default, source, capacity)


def _gaps(edges: NDArray[np.float64], values: NDArray[np.float64]) -> list[Period]:
    turns = edges[np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))].tolist()
    return list(zip(turns[::2], turns[1::2], strict=True))


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
