"""A battery: its physics, and its bids in the one-slot market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mgnode.market import neighbors
from mgnode.market.assets import Asset
from mgnode.market.blocks import Block
from mgnode.market.curve import pieces
from mgnode.market.neighbors import Neighbor
from mgnode.market.outlook import Array, Outlook, Seen, own_prices, spare
from mgnode.market.storage_value import DEPARTURES, worth_keeping

__all__ = ["LOOK_AHEAD", "MEMORY", "Battery", "Outlook", "Seen", "bids"]

LOOK_AHEAD = 30 * 3600  # seconds of its own forecasts that a site consults
MEMORY = 7 * 24 * 3600  # seconds of past slots that it learns prices from
HASTE = 1e-6  # share of the price range by which a trade now beats the same trade later, as forecasts can fail
RESALE = 0.8  # share of its price that energy counts for past the horizon; at 1, a battery hoards for ever
LEARNING = 2 * 3600  # seconds in which a new site's doubt about its neighbors' prices falls by a factor of e


@dataclass(frozen=True)
class Battery:
    name: str
    capacity: float
    charge_max: float
    discharge_max: float
    efficiency: float  # round trip
    initial: float  # share of capacity
    reserve: float  # share of capacity
    wear_cost: float  # per unit of energy delivered

    @property
    def one_way(self) -> float:
        return math.sqrt(self.efficiency)

    @property
    def lowest(self) -> float:
        return self.reserve * self.capacity

    @property
    def usable(self) -> float:
        return self.capacity - self.lowest

    def drain(self, power: float) -> float:
        """Stored energy lost per hour while `power` flows into the site."""
        return power / self.one_way if power > 0 else power * self.one_way


def bids(batteries: Sequence[Battery], charges: Mapping[str, float], outlook: Outlook) -> list[Asset]:
    """Each battery's blocks for the slot, given the energy that it will hold when the slot starts."""
    powers = [max(battery.charge_max, battery.discharge_max) for battery in batteries]
    market = neighbors.forecast(outlook, sum(powers), DEPARTURES)
    # Each battery plans on a share of the site's trade, so that they do not all count on the same surplus.
    sizes = [math.sqrt(battery.usable * power) for battery, power in zip(batteries, powers, strict=True)]
    assets = []
    for battery, size in zip(batteries, sizes, strict=True):
        charge, values = charges[battery.name], _values(battery, outlook, market)
        targets = _targets(battery, charge, values, size / sum(sizes) if size else 1.0, outlook, market)
        assets.append(_bid(battery, charge, values, targets, outlook))
    return assets


def _values(battery: Battery, outlook: Outlook, market: Sequence[Neighbor]) -> Array:
    """The rising values of stored energy to plan at: either side of each likely price, and ever sparser beyond."""
    terms, way, wear = outlook.terms, battery.one_way, battery.wear_cost
    haste = HASTE * terms.price_range
    own = _thinned(own_prices(outlook), 10 if market else 96)  # a site alone knows its prices, so detail pays
    theirs = _thinned(np.sort(np.concatenate([[], *(neighbor.ladder.prices for neighbor in market)])), 16)
    prices = np.concatenate([own - haste / 2, own + haste / 2, theirs, [terms.clamp(0.0)]])
    lowest = min(terms.price_floor / way, (terms.price_floor - wear) * way)
    highest = max((terms.price_cap - haste - wear) * way, lowest + 3 * haste)  # a shortage now comes before one later
    middle = np.median(prices)
    scale = max(np.median(np.abs(prices - middle)), abs(middle) / 4, 100 * haste)
    first, last = np.arcsinh((np.array([lowest, highest]) - middle) / scale)
    filling = middle + scale * np.sinh(np.linspace(first, last, 32)[1:-1])
    ends = [lowest, lowest + haste, highest - haste, highest]
    values = np.concatenate([(prices + haste) / way, (prices - haste - wear) * way, filling, ends])
    return np.unique(np.clip(values, lowest, highest))


def _thinned(rising: Array, most: int) -> Array:
    return np.asarray(rising[np.linspace(0, len(rising) - 1, min(len(rising), most)).round().astype(int)])


def _targets(
    battery: Battery, charge: float, values: Array, share: float, outlook: Outlook, market: Sequence[Neighbor]
) -> Array:
    """The charge to end the slot with, if a unit of stored energy can be had or sold for each of `values`."""
    way, haste = battery.one_way, HASTE * outlook.terms.price_range
    buying = values * way - haste
    prices = np.concatenate([buying, np.maximum(values / way + battery.wear_cost + haste, buying)])
    supply = share * sum((neighbor.supply(prices) for neighbor in market), spare(outlook.plants, prices)[:, None])
    taken = np.clip(supply[..., : len(values)], 0, battery.charge_max)
    given = np.clip(-supply[..., len(values) :], 0, battery.discharge_max)
    hours = np.full((len(supply), 1, 1), outlook.step / 3600)
    hours[0] -= outlook.terms.hours  # the slot itself is for the market to decide
    drains = (given / way - taken * way) * (hours / (battery.usable or 1.0))
    # Past the horizon, energy is resold: in a dear hour if the battery is empty, and in a cheap one if it is full.
    last = np.interp(np.maximum(values, values / RESALE), values, (given > 0).mean(axis=(0, 1)))
    keep = worth_keeping(values, drains, last, math.exp(-outlook.step / neighbors.SPELL))
    targets = np.interp(keep, [0, 1], [battery.lowest, battery.capacity])

    # A charge out of bounds comes back at once, unless the price is among the worst tenth of those ahead.
    if charge < battery.lowest:
        on_offer = taken.sum(axis=(0, 1))
        targets[(keep <= 0) & (values > values[on_offer >= 0.9 * on_offer[-1]][0])] = charge
    if charge > battery.capacity:
        in_demand = given.sum(axis=(0, 1))
        targets[(keep >= 1) & (values < values[in_demand >= 0.9 * in_demand[0]][-1])] = charge
    return np.minimum.accumulate(targets)


def _bid(battery: Battery, charge: float, values: Array, targets: Array, outlook: Outlook) -> Asset:
    terms, way, doubt = outlook.terms, battery.one_way, _doubt(outlook)
    buying, selling = values * way, values / way + battery.wear_cost
    # In doubt, it charges only for nothing and discharges only in a shortage. A way back within bounds is exempt.
    buying -= doubt * np.maximum(buying, 0) * (targets > battery.lowest)
    selling += doubt * np.maximum(terms.price_cap / 2 - selling, 0) * (targets < battery.capacity)

    sliver = terms.tolerance / 1000  # rounding leaves these, and as blocks they would be all but vertical
    buying = np.clip(buying, terms.price_floor, terms.price_cap)
    wanted = pieces((targets - charge)[::-1] / way / terms.hours, buying[::-1], battery.charge_max, sliver)
    # At negative prices it would pay to burn energy by doing both at once.
    selling = np.clip(selling, wanted[0].start if wanted else terms.price_floor, terms.price_cap)
    offered = pieces((charge - targets) * way / terms.hours, selling, battery.discharge_max, sliver)

    blocks = [Block(-width, 0.0, start, (start - end) / width / 2) for width, start, end in wanted]
    blocks += [Block(0.0, width, start, (end - start) / width / 2) for width, start, end in offered]
    take, give = math.fsum(block.low for block in blocks), math.fsum(block.high for block in blocks)
    books = Block(take, 0.0, 0.0), Block(0.0, give, battery.wear_cost)
    return Asset(battery.name, tuple(blocks), books=books)


def _doubt(outlook: Outlook) -> float:
    """From 1 for a site with neighbors that has seen no price, toward 0 in its first hours, or slots if short."""
    if outlook.previews or not outlook.lines:
        return 0.0
    watched = outlook.start - outlook.past[0].start if outlook.past else 0
    return math.exp(-watched / min(LEARNING, 6 * outlook.terms.slot))
