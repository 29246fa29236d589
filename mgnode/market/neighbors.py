"""What the neighbors will sell or buy in the hours ahead, learned from the site's own contracts.

A neighbor's price is forecast by its rank on a ladder of likely prices. Ranks have no unit, a spike to the cap counts
for no more than any other dear hour, and a price that is often seen comes back as a long flat stretch of supply.
"""

from dataclasses import dataclass

import numpy as np

from mgnode.market.outlook import Array, Outlook, Seen, own_prices, spare
from mgnode.market.terms import Line, Terms

HOUR = 3600
DAY = 24 * HOUR
SPELL = 8 * HOUR  # how long a departure from the daily pattern lasts
PATTERN = 4 * HOUR  # how far apart two times of day can be and still be alike
BLUR = 4 * HOUR  # how far either way storage spreads the effect of a surplus on prices

# These three are in units of the scatter, so they all vanish for a neighbor whose prices repeat from day to day.
PULL = 6.0  # the rise in a neighbor's rank when the site buys all that the line carries
WEATHER = 0.7  # its fall when the site's own surplus is up by a standard deviation: neighbors share sun and wind
CAUTION = 2.5  # the deviation to plan for: batteries, this one too, smooth the prices that are seen

RANKS = np.linspace(-1, 2, 73)  # past 0..1, as it takes a large trade to move a deep glut or shortage


@dataclass(frozen=True)
class Neighbor:
    line: Line
    ladder: Array  # rising prices, from rank 0 to rank 1
    ranks: Array  # if nothing were traded, by step and state of the market
    pull: float  # the rise in rank per unit of power bought

    def supply(self, prices: Array) -> Array:
        """The flow into the site, by step, state and the site's own price."""
        line, shares = self.line, np.linspace(0, 1, 9)
        flows = np.concatenate([-line.export_max * shares[::-1], line.import_max * shares])
        carriage = np.concatenate([-line.sale.marginal(-flows[:9]), line.purchase.marginal(flows[9:])])
        asking = np.interp(RANKS[:, None] + self.pull * flows, np.linspace(0, 1, len(self.ladder)), self.ladder)
        by_rank = np.array([np.interp(prices, delivered, flows) for delivered in asking + carriage])
        nearest = np.interp(self.ranks, RANKS, np.arange(len(RANKS))).round().astype(int)
        return np.asarray(by_rank[nearest])


def forecast(outlook: Outlook, departures: Array) -> list[Neighbor]:
    """The neighbors to count on: those met in the last day on record. `departures` are in standard deviations."""
    past, ahead = outlook.past, len(outlook.plants)
    met = {peer for seen in past if seen.start > past[-1].start - DAY for peer in seen.deals}
    lines = {peer: line for peer, line in outlook.lines.items() if peer in met and (line.import_max or line.export_max)}
    if not lines:
        return []
    usual, own = np.quantile([seen.price for seen in past], [0.25, 0.5, 0.75]), own_prices(outlook)
    unseen = max(usual[2] - usual[0], abs(usual[1]) / 4) / 2
    surplus = spare([*(seen.plant for seen in past), *outlook.plants], usual).mean(axis=1)
    surplus = _smoothed(surplus, BLUR // outlook.step)
    steps = np.array([*((seen.start - outlook.start) // outlook.step for seen in past), *range(ahead)])
    neighbors = []
    for peer, line in lines.items():
        rows = [row for row, seen in enumerate(past) if peer in seen.deals]
        prices = np.array([_price(past[row], peer, line, outlook.terms, unseen) for row in rows])
        flows = np.array([past[row].deals[peer][0] for row in rows])
        rows += range(len(past), len(past) + ahead)
        ladder = _ladder(prices, own)
        ranks = _ranks(ladder, prices, outlook.terms)
        scatter, passing = _scatter(ranks, steps[rows[:-ahead]], outlook.step)
        pull = PULL * scatter / max(line.import_max, line.export_max)
        weather = -WEATHER * scatter * _standardized(surplus[rows], len(prices), outlook.terms)
        expected = 0.5 - pull * flows.mean() + weather
        surprises = ranks - pull * flows - expected[:-ahead]
        mean = expected[-ahead:] + _extend(surprises, steps[rows], outlook.step, passing)
        neighbors.append(Neighbor(line, ladder, mean[:, None] + CAUTION * scatter * departures, pull))
    return neighbors


def _price(seen: Seen, peer: str, line: Line, terms: Terms, unseen: float) -> float:
    """The neighbor's own price in a past slot.

    A line that could carry no more shows only a bound, which is taken to be passed by `unseen`. Otherwise a battery
    that fills its line would learn nothing but its own bid.
    """
    flow, contract = seen.deals[peer]
    if flow > terms.tolerance:
        return contract
    price = seen.price + (line.sale.marginal(-flow) if flow < -terms.tolerance else 0.0)
    if flow <= terms.tolerance - line.export_max:
        price += unseen
    elif flow >= line.import_max - terms.tolerance:
        price -= unseen
    return terms.clamp(price)


def _ladder(prices: Array, own: Array) -> Array:
    """The prices seen, and even rungs from nothing up to a dear hour, since a glut can come without precedent."""
    cheap, dear = np.quantile(prices, [0.1, 0.9])
    top = max(dear, np.median(own) if len(own) else 0.0)
    return np.sort(np.concatenate([prices, np.linspace(min(cheap, 0.0), top, len(prices) // 2 + 24)]))


def _ranks(ladder: Array, prices: Array, terms: Terms) -> Array:
    """Prices that differ only by the noise of a negotiation share the middle of their ranks."""
    noise = 1e-6 * terms.price_range
    first, past_last = np.searchsorted(ladder, [prices - noise, prices + noise])
    return np.asarray((first + past_last - 1) / 2 / (len(ladder) - 1))


def _smoothed(series: Array, reach: int) -> Array:
    return np.convolve(np.pad(series, reach, mode="edge"), np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")


def _standardized(series: Array, known: int, terms: Terms) -> Array:
    return np.asarray((series - series[:known].mean()) / (series.std() + terms.tolerance))


def _scatter(ranks: Array, steps: Array, step: int) -> tuple[float, float]:
    """The deviation of ranks from their daily pattern, and its share of their variance.

    Both start from a few imagined hours in which any rank is as likely as any other.
    """
    _, today, yesterday = np.intersect1d(steps, steps + round(DAY / step), return_indices=True)
    imagined, uniform = 6 * HOUR / step, 1 / 12
    changes = np.abs(ranks[today] - ranks[yesterday]) * np.sqrt(np.pi) / 2  # not squared, so a spike counts little
    scatter = (changes.sum() + imagined * np.sqrt(uniform)) / (len(today) + imagined)
    variance = (len(ranks) * ranks.var() + imagined * uniform) / (len(ranks) + imagined)
    return float(scatter), float(min(scatter**2 / variance, 0.95))


def _extend(known: Array, steps: Array, step: int, passing: float) -> Array:
    """A series at the rest of `steps`, by Gaussian process regression: a daily pattern, passing spells and noise."""
    lags = np.arange(np.ptp(steps) + 1) * step
    daily = np.exp(-np.abs((lags + DAY / 2) % DAY - DAY / 2) / PATTERN)
    by_lag = (1 - passing) * daily + passing * np.exp(-lags / SPELL)
    count = len(known)
    kernel = by_lag[np.abs(steps[:, None] - steps[:count])]
    return np.asarray(kernel[count:] @ np.linalg.solve(kernel[:count] + 0.1 * passing * np.eye(count), known))
