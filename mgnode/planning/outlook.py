"""What a site expects of the hours ahead, from its last joint plan or from the days before."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgnode.market.blocks import add_up
from mgnode.market.horizon import Array, Horizon
from mgnode.market.terms import Terms
from mgnode.planning.model import Plan, Supply

DAY = 86400
DAYS_BACK = 7
LEAST_PRICE = 1e-4  # of the price range: energy is always worth keeping, rather than wasting
PULL = 0.5  # how far a site expects to move its price by trading all that it can, as a share of the price


class Quote(NamedTuple):
    """How a site stood at one time."""

    price: float
    net_import: float
    traded: bool  # false if it was alone, so that the price says nothing about its neighbors


class Outlook(NamedTuple):
    """Arrays are by step."""

    usual_price: float
    prices: Array | None  # None if the site does not expect to trade
    net_imports: Array

    def supply(self, import_max: float, export_max: float, flexibility: float) -> Supply | None:
        """The lines as one block in each step after the first, whose price is exact at the expected import.

        `flexibility` is the range of power over which the site's own assets can move.
        """
        reach = min(import_max + export_max, flexibility)
        if self.prices is None or reach <= 0:
            return None
        slope = PULL * np.maximum(np.abs(self.prices), self.usual_price) / reach
        later = (np.arange(len(slope)) > 0).astype(float)
        return Supply(-export_max * later, import_max * later, self.prices - slope * self.net_imports, slope / 2)


def outlook_of(
    terms: Terms, horizon: Horizon, joint: Plan | None, latest: Quote | None, past: Callable[[int], Quote | None]
) -> Outlook:
    """`latest` is of the slot before, and `past` finds the slot that ran at a moment.

    A site that has just been alone expects to stay so. Otherwise each step is expected to be as the last joint plan
    had it, or else as that time of day has been on average in the last week, or else as the slot before.
    """
    least = LEAST_PRICE * terms.price_range
    if not latest:
        return Outlook(least, None, np.zeros(len(horizon)))

    def on_record(moment: int) -> list[Quote]:
        last = moment - (moment - horizon.start) // DAY * DAY - DAY
        quotes = map(past, range(last, last - DAYS_BACK * DAY, -DAY))
        return [quote for quote in quotes if quote and quote.traded == latest.traded]

    middles = (horizon.starts + horizon.ends) // 2
    records = [on_record(int(moment)) for moment in middles]
    prices, net_imports = (
        np.array([add_up(quote[field] for quote in quotes or [latest]) / (len(quotes) or 1) for quotes in records])
        for field in (0, 1)
    )
    if joint and latest.traded:
        known = (joint.horizon.start <= middles) & (middles < joint.horizon.end)
        steps = np.searchsorted(joint.horizon.ends, middles[known], "right")
        prices[known], net_imports[known] = joint.prices[steps], joint.net_import[steps]
    seen = sorted([*prices.tolist(), *(quote.price for quotes in records for quote in quotes)])
    return Outlook(max(seen[len(seen) // 2], least), prices if latest.traded else None, net_imports)
