"""What power costs a site, by bisecting the dual. It is slow and plain, and shares nothing with the sites' solver."""

from collections.abc import Mapping, Sequence

from mgnode.market.blocks import Block
from mgnode.market.plant import Bid
from mgnode.market.settlement import Deal
from mgnode.market.terms import Line

TILT = 1e-7  # of the price range, per unit of power: what the price rules' tilting of flat costs may lose


def least_cost(blocks: Sequence[Block], power: float, floor: float, cap: float) -> float:
    """Of `power` from the blocks, where any shortfall costs `cap` and any surplus earns `floor`."""
    for _ in range(64):
        price = (floor + cap) / 2
        outputs = [_output(block, price) for block in blocks]
        floor, cap = (price, cap) if sum(outputs) < power else (floor, price)
    cost = sum((b.linear + b.quadratic * x) * x for b, x in zip(blocks, outputs, strict=True))
    return cost + price * (power - sum(outputs))


def _output(block: Block, price: float) -> float:
    if block.quadratic:
        return min(max((price - block.linear) / (2 * block.quadratic), block.low), block.high)
    return block.high if price > block.linear else block.low


def asset_cost(asset: Bid, power: float) -> float:
    """By its bids, so that a battery's energy counts at what the site thought it was worth."""
    prices = [b.linear + 2 * b.quadratic * end for b in asset.blocks for end in (b.low, b.high)] or [0.0]
    return asset.fixed + least_cost(asset.blocks, power, min(prices) - 1, max(prices) + 1)


def line_cost(lines: Mapping[str, Line], deals: Mapping[str, Deal]) -> float:
    bought = [(lines[peer].purchase, deal.flow) for peer, deal in deals.items() if deal.flow > 0]
    return sum((block.linear + block.quadratic * flow) * flow for block, flow in bought)
