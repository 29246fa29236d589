"""Blocks: the one shape that every asset, and every purchase over a line, is made of."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


def add_up(values: Iterable[float]) -> float:
    """From left to right. The built-in `sum` rounds differently since Python 3.12, and a run should replay on any."""
    total = 0.0
    for value in values:
        total += value
    return total


class Block(NamedTuple):
    """Power `x` into a site, between `low` and `high`, at `linear·x + quadratic·x²` an hour."""

    low: float
    high: float
    linear: float
    quadratic: float = 0.0

    def cost(self, power: float) -> float:
        return (self.linear + self.quadratic * power) * power

    def marginal(self, power: float) -> float:
        return self.linear + 2 * self.quadratic * power

    def response(self, price: float) -> float:
        """The most profitable power at `price`. A flat block that breaks even stays at `low`."""
        low, high, linear, quadratic = self
        if not quadratic:
            return high if price > linear else low
        power = (price - linear) / (2 * quadratic)
        return low if power < low else high if power > high else power

    def mean_response(self, one: float, other: float) -> float:
        """The response, averaged over all prices between the two."""
        first, last = (one, other) if one < other else (other, one)
        least, most = self.response(first), self.response(last)
        if least == most:
            return least
        at_low = max(self.marginal(self.low) - first, 0.0)  # the stretch of prices over which it stays at that limit
        at_high = max(last - self.marginal(self.high), 0.0)
        return (least + most) / 2 + (most - least) * (at_high - at_low) / (2 * (last - first))

    def regret(self, power: float, price: float) -> float:
        """The profit given up at `price` by running at `power` instead of the best response."""
        best = self.response(price)
        return (power - best) * (self.marginal((power + best) / 2) - price)


def supply(blocks: Sequence[Block], price: float) -> float:
    total = 0.0  # `add_up`, written out, as this is the innermost loop of every round
    for block in blocks:
        total += block.response(price)
    return total


def clearing_price(blocks: Sequence[Block], demand: float) -> float:
    """The lowest price at which the blocks can meet `demand`, or past which they give no more.

    Supply is linear between breakpoints, so bisecting those and solving one linear equation is exact.
    """
    points = sorted([linear + 2 * quadratic * end for low, high, linear, quadratic in blocks for end in (low, high)])
    left, right = 0, len(points)
    while right - left > 1:
        middle = (left + right) // 2
        if supply(blocks, points[middle]) < demand:
            left = middle
        else:
            right = middle
    price = points[left]
    if right == len(points):
        return price
    missing, slope = demand, 0.0
    for block in blocks:
        if block.marginal(block.high) <= price:
            missing -= block.high
        else:
            missing -= block.response(price)
            if block.marginal(block.low) <= price:
                slope += 0.5 / block.quadratic
    if missing <= 0:
        return price
    return min(price + missing / slope, points[right]) if slope else points[right]


def share_out(blocks: Sequence[Block], demand: float) -> list[float]:
    """Each block's power in the cheapest way to meet `demand`, or to come as near as their limits allow."""
    if not blocks:
        return []
    price = clearing_price(blocks, demand)
    powers = [block.response(price) for block in blocks]
    # Flat blocks that tie at the price share the rest. After them only rounding is left, which the flattest takes.
    tied = [k for k, block in enumerate(blocks) if not block.quadratic and block.linear == price]
    if room := add_up(blocks[k].high - blocks[k].low for k in tied):
        share = min(max((demand - add_up(powers)) / room, 0.0), 1.0)
        for k in tied:
            powers[k] = min(blocks[k].low + share * (blocks[k].high - blocks[k].low), blocks[k].high)
    elif inside := [k for k, block in enumerate(blocks) if block.low < powers[k] < block.high]:
        k = min(inside, key=lambda k: blocks[k].quadratic)
        powers[k] = min(max(powers[k] + demand - add_up(powers), blocks[k].low), blocks[k].high)
    return powers
