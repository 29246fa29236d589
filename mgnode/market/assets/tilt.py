"""From a plan to blocks: a price that rises with power, and is exact at the planned power.

A plan leaves many ties, such as between charging now and charging in an hour. With flat blocks the slot's market would
break them by accident, and wander from the plan. With tilted ones it leaves the plan only for a real gain.
"""

from itertools import pairwise

from mgnode.market.blocks import Block
from mgnode.market.terms import Terms

TILT = 0.1  # the rise in price across an asset's whole range of power, as a share of the price
LEAST_PRICE = 3e-3  # of the price range: energy that is worth nothing is tilted as if it were worth this
MARGIN = 1e-6  # of the price range


def within_range(terms: Terms, price: float) -> float:
    """Just inside the market's range, so that no site sheds its load to store energy, or spills beside a store."""
    margin = MARGIN * terms.price_range
    return min(max(price, terms.price_floor + margin), terms.price_cap - margin)


def tilted(
    terms: Terms, low: float, high: float, planned: float, buying: float, selling: float, most: float | None = None
) -> tuple[Block, ...]:
    """Blocks for power from `low` ≤ 0 to `high` ≥ 0, priced at `buying` below zero and `selling` above.

    No price is above `most`. `selling` must be at least `buying`.
    """
    if high <= low:
        return ()
    planned = min(max(planned, low), high)
    slope = TILT * max(abs(buying), LEAST_PRICE * terms.price_range) / (high - low)
    sliver = terms.tolerance / 1000
    ends = {low, 0.0, high} | ({planned} if min(planned - low, high - planned, abs(planned)) > sliver else set())
    blocks = []
    for left, right in pairwise(sorted(ends)):
        price, width = buying if right <= 0 else selling, right - left
        first, last = (within_range(terms, price + slope * (end - planned)) for end in (left, right))
        if most is not None:
            first, last = min(first, most), min(last, most)
        quadratic = (last - first) / width / 2
        blocks.append(Block(-width, 0.0, last, quadratic) if right <= 0 else Block(0.0, width, first, quadratic))
    return tuple(blocks)
