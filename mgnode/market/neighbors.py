"""What the neighbors will sell or buy in the hours ahead, from previews or, failing those, from past contracts.

A neighbor's price is handled as its rank on a ladder of likely prices. Ranks have no unit, a spike to the cap counts
for no more than any other dear hour, and a price that is often seen comes back as a long flat stretch of supply.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgnode.market.blocks import Block
from mgnode.market.outlook import Array, Outlook, Seen, own_prices
from mgnode.market.terms import Line, Terms

HOUR = 3600
DAY = 24 * HOUR
SPELL = 8 * HOUR  # how long a departure from the daily pattern lasts
IMAGINED = 6 * HOUR  # the weight of a first guess at how far forecasts miss, against the misses that are seen
FIRST_MISS = 0.15  # that guess, in ranks
CAUTION = 2.0  # times the mean miss, to plan for: batteries, this one too, smooth the prices that are seen


class Quote(NamedTuple):
    """A point on a neighbor's supply curve."""

    flow: float  # into the site
    price: float  # the neighbor's own
    beyond: int = 0  # a full line can hide that price: 1 if it is higher than `price`, -1 if lower


@dataclass(frozen=True)
class Ladder:
    prices: Array  # rising, from rank 0 to rank 1
    noise: float  # prices that differ by less share the middle of their ranks

    def rank(self, prices: Array) -> Array:
        first, past_last = np.searchsorted(self.prices, [prices - self.noise, prices + self.noise])
        return np.asarray((first + past_last) / 2 / len(self.prices))

    def price(self, ranks: Array) -> Array:
        return np.asarray(np.interp(ranks, np.linspace(0, 1, len(self.prices)), self.prices))


@dataclass(frozen=True)
class Neighbor:
    line: Line
    ladder: Ladder
    ranks: Array  # if nothing were traded, by step and state of the market
    pull: float  # the rise in rank per unit of power bought

    def supply(self, prices: Array) -> Array:
        """The flow into the site, by step, state and the site's own price."""
        return self._traded(prices, self.line.purchase, 1) - self._traded(prices, self.line.sale, -1)

    def _traded(self, prices: Array, way: Block, sign: int) -> Array:
        """Power flows until the neighbor's price has caught up, or the cost of carriage has, or the line is full."""
        there, ranks = prices - sign * way.linear, self.ranks[..., None]
        rank = self.ladder.rank(there)
        rank[rank == 0], rank[rank == 1] = -np.inf, np.inf  # no trade moves a price off the ladder
        power = (rank - ranks) * (sign / self.pull)
        if way.quadratic:
            with np.errstate(over="ignore"):
                power = np.minimum(power, (there - self.ladder.price(ranks)) / (sign * 2 * way.quadratic))
        return np.asarray(np.clip(power, 0, way.high))


def forecast(outlook: Outlook, power: float, departures: Array) -> list[Neighbor]:
    """The neighbors to count on: those met in the last day on record.

    `power` is that of the site's batteries, and `departures` are the market's states in standard deviations.
    """
    period = outlook.preview_step if outlook.previews else outlook.step
    day, imagined = max(round(DAY / period), 1), IMAGINED / period
    ahead = (outlook.start + outlook.step * np.arange(len(outlook.plants))) // period
    latest = max((seen.start // period for seen in (*outlook.past[-1:], *outlook.previews[-1:])), default=0)
    neighbors = []
    for peer, line in outlook.lines.items():
        real, previewed = (
            _quotes(seen, peer, line, outlook.terms, period) for seen in (outlook.past, outlook.previews)
        )
        record, reach = real | previewed, min(max(line.import_max, line.export_max), power)
        if not record or max(record) <= latest - day or reach < outlook.terms.tolerance:
            continue
        times, (flows, prices, beyond) = np.array(list(record)), np.array(list(record.values())).T
        # Previews show what kind of day it will be. Without them, any day on record may come back.
        ladder = _ladder(prices[times > times.max() - 2 * day] if previewed else prices, outlook)
        foretold = previewed or {time + day: quote for time, quote in real.items()}
        misses = _misses(real, foretold, ladder)
        moved, missed = (misses.sum(axis=0) + imagined * np.array([reach / 2, FIRST_MISS])) / (len(misses) + imagined)
        # Batteries are what sets a slot apart from its preview, so the two misses show how trade moves the price.
        scatter = CAUTION * missed
        pull = scatter / moved
        ranks = ladder.rank(prices) + beyond * scatter - pull * flows
        expected = _extend(times, ranks, ahead, day, SPELL / period)
        neighbors.append(Neighbor(line, ladder, expected[:, None] + scatter * departures, pull))
    return neighbors


def _quotes(results: Sequence[Seen], peer: str, line: Line, terms: Terms, period: int) -> dict[int, Quote]:
    return {seen.start // period: _quote(seen, peer, line, terms) for seen in results if peer in seen.deals}


def _quote(seen: Seen, peer: str, line: Line, terms: Terms) -> Quote:
    """A contract has the seller's price, so a buyer's must be inferred from the site's own."""
    flow, contract, *_ = seen.deals[peer]
    if flow > terms.tolerance:
        return Quote(flow, contract)
    price = seen.price + (line.sale.marginal(-flow) if flow < -terms.tolerance else 0.0)
    beyond = int(flow <= terms.tolerance - line.export_max) - int(flow >= line.import_max - terms.tolerance)
    return Quote(flow, terms.clamp(price), beyond)


def _ladder(prices: Array, outlook: Outlook) -> Ladder:
    """The prices seen, and even rungs from nothing up to a dear hour, since a glut can come without precedent."""
    (cheap, dear), own = np.quantile(prices, [0.1, 0.9]), own_prices(outlook)
    rungs = np.linspace(min(cheap, 0.0), max(dear, np.median(own) if len(own) else 0.0), len(prices) // 2 + 24)
    return Ladder(np.sort(np.concatenate([prices, rungs])), 1e-6 * outlook.terms.price_range)


def _misses(real: Mapping[int, Quote], foretold: Mapping[int, Quote], ladder: Ladder) -> Array:
    """How far the flow and the rank were from those foretold, in a row for each period that has both."""
    pairs = np.array([real[time] + foretold[time] for time in real if time in foretold]).reshape(-1, 2, 3)
    return np.asarray(np.abs(np.diff([pairs[..., 0], ladder.rank(pairs[..., 1])]))[..., 0].T)


def _extend(times: NDArray[np.int_], ranks: Array, ahead: NDArray[np.int_], day: int, spell: float) -> Array:
    """The rank on record for each period ahead. Where there is none, the nearest fades into the daily pattern."""
    hours, hour_of, counts = np.unique(times % day, return_inverse=True, return_counts=True)
    usual = np.bincount(hour_of, ranks) / counts
    nearest = np.abs(ahead[:, None] - times).argmin(axis=1)
    trust = np.exp(-np.abs(ahead - times[nearest]) / spell)
    return np.asarray(np.interp(ahead, hours, usual, period=day) + trust * (ranks - usual[hour_of])[nearest])
