"""What power costs a site, by bisecting the dual. It is slow and plain, and shares nothing with the sites' solver."""

from collections.abc import Mapping, Sequence

from mgnode.market.blocks import Block
from mgnode.market.plant import Bid, Plant
from mgnode.market.settlement import Deal
from mgnode.market.terms import Line, Terms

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


def money_cost(asset: Bid, power: float) -> float:
    """What is paid in the slot itself. An asset takes power or gives it, even if it would pay to do both at once."""
    one_way = (block for block in asset.books or asset.blocks if (block.low < 0 if power < 0 else block.high > 0))
    return asset_cost(Bid(asset.name, tuple(one_way), asset.fixed), power)


def line_cost(lines: Mapping[str, Line], deals: Mapping[str, Deal]) -> float:
    bought = [(lines[peer].purchase, deal.flow) for peer, deal in deals.items() if deal.flow > 0]
    return sum((block.linear + block.quadratic * flow) * flow for block, flow in bought)


def objective(
    terms: Terms, plant: Plant, lines: Mapping[str, Line], deals: Mapping[str, Deal], slack: float = 0.0
) -> float:
    """The least that the site pays per hour with these deals, by its bids. It gets `slack` of power for free."""
    demand = plant.load - sum(deal.flow for deal in deals.values())
    own = least_cost([*plant.blocks, Block(-slack, slack, 0.0)], demand, terms.price_floor, terms.price_cap)
    own += sum(bid.fixed + bid.liability for bid in plant.assets)
    return own + line_cost(lines, deals) + sum(flow * price + fee for flow, price, fee in deals.values())
