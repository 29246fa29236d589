"""Signs that values do not mean what they were taken to mean. Each check returns the problem and its cure, or None."""

import re

import numpy as np
from numpy.typing import NDArray

from mgnode.forecast.units import Quantity

Floats = NDArray[np.float64]

# A counter's first reading is this many times its rise in one row, or it climbs this often with few falls.
COUNTER_LEVEL = 50
COUNTER_RISES = 12
# "Meter reading", "Zählerstand", "energy_lifetime", "1.8.0"
_COUNTER_NAME = re.compile(
    r"[ck]umul|counter|lifetime|running.total|meter.?(reading|stand)|z(ä|ae)hlerstand|\b[12]\.8\.\d\b", re.IGNORECASE
)


def price_doubt(prices: Floats, quantity: Quantity, *, unit_known: bool) -> str | None:
    """A spike beyond the market's range is a price. Most rows beyond it are a wrong unit."""
    sizes = np.sort(np.abs(prices[~np.isnan(prices)]))
    if quantity.kind != "price" or quantity.price_range is None or not len(sizes):
        return None
    floor, cap = quantity.price_range
    bound = max(abs(floor), abs(cap))
    median, upper_quartile = sizes[(len(sizes) - 1) // 2], sizes[(len(sizes) - 1) * 3 // 4]
    if median <= 5 * bound if unit_known else median <= bound and upper_quartile <= 2 * bound:
        return None
    cure = (
        "check `unit` and `scale`, or raise the market's `price_cap`"
        if unit_known
        else f"no unit is stated, so set `unit`, as in {quantity.currency}/MWh or ct/kWh"
    )
    return (
        f"the prices run from {np.nanmin(prices):.4g} to {np.nanmax(prices):.4g} {quantity.unit}, "
        f"far outside the market's range of {floor:g} to {cap:g}; {cure}"
    )


def counter_doubt(values: Floats, header: str, *, energy: bool) -> str | None:
    """Energy per row falls about as often as it rises. `values` are in order of time.

    Without a unit of energy, the values may be a power that ramps up, so both signs of a counter are needed.
    """
    readings = values[~np.isnan(values)]
    steps = np.diff(readings)
    rises, falls = steps[steps > 0], int((steps < 0).sum())
    if len(rises) < 2 or 5 * falls > len(rises) or readings.min() < 0:
        return None
    high, climbing = readings[0] >= COUNTER_LEVEL * np.median(rises), len(rises) >= COUNTER_RISES
    named = not falls and _COUNTER_NAME.search(header)
    if not named and not ((high or climbing) if energy else (high and climbing)):
        return None
    return (
        f"the values keep rising, from {readings[0]:g} to {readings.max():g}, like the readings of a counter; "
        "set `cumulative` to true, or to false if each row stands for itself"
    )
