"""Values taken at instants, as power over the time between them: a counter's readings, and samples of a curve."""

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.timeline import HOLD_SECONDS, HOLD_STEPS, usual

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Pieces = tuple[Floats, Floats, Indices]  # edges, values, and the sample at the start of each piece

RESOLUTION = 300  # seconds: a straight line becomes steps of this length
MOST_STEPS = 1_000_000
# After a fall, a reading counts from zero only if that implies at most this many times the power seen elsewhere.
RESET_SURGE = 20


def counted(times: Floats, readings: Floats) -> Pieces:
    """The mean rate per hour between readings. A missing reading loses nothing, as the next one includes it."""
    kept = np.flatnonzero(~np.isnan(readings))
    if len(kept) < 2:
        return times[[0, -1]], np.full(1, np.nan), np.zeros(1, np.intp)
    rates = np.diff(readings[kept]) / np.diff(times[kept])
    rising = rates[rates > 0]
    limit = RESET_SURGE * float(np.quantile(rising, 0.75, method="lower")) if len(rising) else np.inf
    kept = _without_glitches(times, readings, kept, limit) if (rates < 0).any() else kept
    levels, spans = readings[kept], np.diff(times[kept])
    rates, from_zero = np.diff(levels) / spans, levels[1:] / spans
    # A fall to a level that no reset explains is a new meter, and what was used in between is unknown.
    highest = max(limit, RESET_SURGE * rates.max())
    rates = np.where(rates >= 0, rates, np.where((from_zero >= 0) & (from_zero <= highest), from_zero, np.nan))
    return times[kept], rates * 3600, kept[:-1]


def _without_glitches(times: Floats, readings: Floats, kept: Indices, limit: float) -> Indices:
    """Leaves out readings that dip below a level and are back at it sooner than a counter could climb there.

    A meter that restarts may report 0 for a moment, and one that rounds may step back by a digit.
    """
    levels, moments = readings[kept], times[kept]
    sound = np.ones(len(kept), bool)
    for last in np.flatnonzero(np.diff(levels) < 0):
        recovered = np.flatnonzero(levels[last + 1 : last + 1000] >= levels[last])
        if sound[last] and len(recovered):
            back = last + 1 + recovered[0]
            sound[last + 1 : back] &= levels[back] <= limit * (moments[back] - moments[last])
    return kept[sound]


def interpolated(times: Floats, samples: Floats) -> Pieces:
    """Straight lines between samples. Over a long hole there is no line, unless both ends are zero, as at night."""
    spans = np.diff(times)
    known = (spans <= max(HOLD_STEPS * usual(spans), HOLD_SECONDS)) | ((samples[:-1] == 0) & (samples[1:] == 0))
    step = RESOLUTION * np.ceil((times[-1] - times[0]) / RESOLUTION / MOST_STEPS)
    edges = np.union1d(times, np.arange(np.ceil(times[0] / step) * step, times[-1], step))
    before = np.searchsorted(times, edges[:-1], side="right") - 1
    share = ((edges[:-1] + edges[1:]) / 2 - times[before]) / spans[before]
    values = samples[before] + share * (samples[before + 1] - samples[before])
    return edges, np.where(known[before], values, np.nan), before
