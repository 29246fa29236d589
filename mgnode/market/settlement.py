"""From agreed trades to a site's dispatch and its money. Amounts are power, and costs are per hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mgnode.market.blocks import Block, add_up, clearing_price, share_out, supply
from mgnode.market.local import SLOPE, LocalProblem, regularisation
from mgnode.market.plant import Plant
from mgnode.market.terms import Line, Terms

NEAR = 100  # times the regularisation: a block whose cost is this near to the price counts as setting it


class Deal(NamedTuple):
    flow: float  # power into the site
    price: float  # the seller's
    fee: float = 0.0  # money per hour that the site pays the neighbor, of either sign


@dataclass(frozen=True)
class Settlement:
    price: float  # the marginal value of energy
    dispatch: dict[str, float]
    unserved: float
    spilled: float
    cost: float  # assets, the lines bought over, unserved and spilled energy
    net_cost: float  # `cost`, plus payments and less earnings
    objective: float  # `net_cost`, with stored energy counted at its worth: the figure that the site minimises


def settle(
    terms: Terms, plant: Plant, lines: Mapping[str, Line], deals: Mapping[str, Deal], price: float | None = None
) -> Settlement:
    """The cheapest dispatch that honors the deals.

    `price` is the site's own from the negotiation. It is reported only if it fits this dispatch, which it may not do
    once the plant or the deals have changed.
    """
    problem = LocalProblem(terms, plant, {}, add_up(deal.flow for deal in deals.values()))
    output = problem.demand
    if price is None or not _supports(problem, price):
        # Anywhere on a vertical stretch of the supply curve, the value of energy is what the next unit would cost.
        price = terms.clamp(
            clearing_price([*problem.blocks, Block(0, 1, terms.price_cap)], output + terms.tolerance / 1e3)
        )
    else:
        output = _spare_dear_assets(terms, plant.blocks, output, price)
    lowest = supply(plant.blocks, terms.price_floor)
    highest = supply(plant.blocks, terms.price_cap + regularisation(terms))
    output = min(max(output, lowest), highest)
    powers = iter(share_out([block for asset in plant.assets for block in asset.blocks], output))
    dispatch = {asset.name: add_up(next(powers) for _ in asset.blocks) + 0.0 for asset in plant.assets}

    short = problem.demand - output
    if abs(short) <= terms.tolerance * (1 + 1e-6):
        short = 0.0
    unserved, spilled = max(0.0, short), max(0.0, -short)
    others = unserved * terms.price_cap - spilled * terms.price_floor
    others += add_up(
        lines[peer].purchase.cost(deal.flow) for peer, deal in deals.items() if deal.flow > 0 and peer in lines
    )
    payments = add_up(deal.flow * deal.price + deal.fee for deal in deals.values())
    cost = others + add_up(asset.cost(dispatch[asset.name]) for asset in plant.assets)
    objective = others + payments + add_up(asset.bid_cost(dispatch[asset.name]) for asset in plant.assets)
    return Settlement(price, dispatch, unserved, spilled, cost, cost + payments, objective)


def _supports(problem: LocalProblem, price: float) -> bool:
    """Whether the site's assets, left to answer `price`, would meet its demand within the tolerance."""
    terms = problem.terms
    near, slack = NEAR * regularisation(terms), terms.tolerance * (1 + 1e-6)
    return (
        supply(problem.blocks, price - near) - slack <= problem.demand <= supply(problem.blocks, price + near) + slack
    )


def _spare_dear_assets(terms: Terms, blocks: list[Block], demand: float, price: float) -> float:
    """The output to aim for. It is the demand, except that no idle asset starts for a residue within the tolerance."""
    near = NEAR * regularisation(terms)
    least = most = 0.0
    for block in blocks:
        low, high = block.response(price - near), block.response(price + near)
        if low < high:  # it sets the price, so it may as well close the balance
            low, high = block.low, block.high
        least, most = least + low, most + high
    output = min(max(demand, least), most)
    return output if abs(output - demand) <= terms.tolerance else demand


def regret(problem: LocalProblem, deals: Mapping[str, Deal], price: float) -> float:
    """What the site loses by honoring the deals instead of choosing freely. Summed, this is the duality gap."""
    flow = add_up(deal.flow for deal in deals.values())
    powers = share_out(problem.blocks, _spare_dear_assets(problem.terms, problem.blocks, problem.demand - flow, price))
    lost = add_up(block.regret(power, price) for block, power in zip(problem.blocks, powers, strict=True))
    for peer, deal in deals.items():
        if deal.flow > 0:
            lost += problem.lines[peer].purchase.regret(deal.flow, price - deal.price)
        else:
            lost += abs(deal.flow * (price - deal.price))
    return max(lost, 0.0)


def objection(
    terms: Terms,
    plant: Plant,
    lines: Mapping[str, Line],
    held: Mapping[str, Deal],
    proposed: Mapping[str, Deal],
    baseline: Plant | None = None,
) -> str | None:
    """Why a site must not sign `proposed`, if it must not. This trusts nothing that a neighbor said.

    `baseline` is the plant as the site would run it without those trades, if it would switch its units otherwise.
    """
    for peer, (flow, price, _) in proposed.items():
        if not -lines[peer].export_max <= flow <= lines[peer].import_max:
            return f"{abs(flow):g} {terms.power_unit} is more than the line to {peer} carries"
        if not terms.price_floor <= price <= terms.price_cap:
            return f"the price {price:g} with {peer} is outside the market's range"
    loss = (
        settle(terms, plant, lines, {**held, **proposed}).objective
        - settle(terms, baseline or plant, lines, held).objective
    )
    volume = add_up(abs(deal.flow) for deal in proposed.values())
    if loss > terms.price_range * (terms.tolerance + 10 * SLOPE * volume):
        return f"the trades would cost {loss:.6g} {terms.currency} an hour more than not trading"
    return None
