"""The lowest prices that support the agreed flows.

Where a range of prices clears the market, a rule stops at some accident of its search. With the flows fixed, the
supporting prices are those that meet three kinds of bound:

    a site's price is at least the marginal cost of every block that runs above its lower limit
    on a line that carries power, the buyer's price is at least the seller's plus the line's marginal cost
    on a line that could carry more, the buyer's price is at most that

So each price can fall by no more than the site's own room, and no more than a neighbor's fall plus the slack of their
line. The largest such falls are shortest paths, which neighbors find by passing bounds to each other (Bellman-Ford).
No slack is negative, so the rounding in the flows cannot make a cycle that never settles.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mgnode.market.blocks import add_up, share_out
from mgnode.market.local import LocalProblem, regularisation
from mgnode.market.terms import Line
from mgnode.pricing.dialogue import Agent, Dialogue, Exchange, NoAgreementError, Numbers, Outcome, total

FIRST_PASSES = 3  # exchanges between neighbors before the group first asks whether it is done; then twice as many


class Anchor(NamedTuple):
    """A site's part in proving that no price can fall, within the rule's own reports and so with no extra round.

    Sites that are joined by partly loaded lines of the tree must fall together, so one pinned site anchors them all.
    """

    pinned: bool = False  # by one of its own blocks, or by the price floor
    tied: bool = False  # to its parent

    def passed_on(self, anchored: float, adrift: float) -> tuple[float, float]:
        """From the sums over the children: whether this subtree anchors its parent, and its clusters that may fall."""
        held = self.pinned or anchored > 0
        return float(held and self.tied), adrift + (not held and not self.tied)


class Tally(NamedTuple):
    """What the group counts after some passes."""

    changing: float  # sites whose bound the last pass tightened
    falling: float  # sites whose price may fall


def anchor(agent: Agent, price: float, flows: Mapping[str, float]) -> Anchor:
    problem, parent = agent.problem, agent.group.parent[agent.name]
    tolerance, tied = problem.terms.tolerance, False
    if parent is not None:
        line, flow = problem.lines[parent], flows[parent]
        tied = tolerance < abs(flow) < (line.import_max if flow > 0 else line.export_max) - tolerance
    return Anchor(not room(problem, price, add_up(flows.values())), tied)


def room(problem: LocalProblem, price: float, bought: float) -> float:
    """How far the price can fall before the site would rather run its own blocks differently."""
    terms, blocks = problem.terms, problem.blocks
    bound = terms.price_floor
    for block, power in zip(blocks, share_out(blocks, problem.demand - bought), strict=True):
        if power > block.low + terms.tolerance:
            bound = max(bound, price if power < block.high - terms.tolerance else block.marginal(block.high))
    return price - bound if price - bound > 2 * regularisation(terms) else 0.0


def slack(line: Line, flow: float, spread: float, tolerance: float) -> float:
    """How much further a site's price can fall than its neighbor's. `spread` is the one less the other."""
    bought, sold, found = max(flow, 0.0), max(-flow, 0.0), math.inf
    if bought > tolerance:  # it must not come to buy at a loss
        full = bought >= line.import_max - tolerance
        found = spread - line.purchase.marginal(bought) if full else 0.0
    if sold < line.export_max - tolerance:  # the neighbor must not come to want more
        found = min(found, 0.0 if sold > tolerance else line.sale.marginal(sold) + spread)
    return max(found, 0.0)


def lower(agent: Agent, outcome: Outcome) -> Dialogue[Outcome]:
    """The outcome at the lowest prices. It takes no round if the rule has shown them to be so, and else a few."""
    problem, terms = agent.problem, agent.problem.terms
    price = terms.clamp(outcome.price)
    deals = {peer: deal._replace(price=terms.clamp(deal.price)) for peer, deal in outcome.deals.items()}
    if outcome.lowest:
        return replace(outcome, price=price, deals=deals)
    prices = yield from _swap(agent, price)
    slacks = {
        peer: slack(line, deals[peer].flow, price - prices[peer], terms.tolerance)
        for peer, line in problem.lines.items()
    }
    # A site's room gives away a marginal cost. So it is held back until the pinned sites have bounded all they can.
    own = room(problem, price, add_up(deal.flow for deal in deals.values()))
    fall, falls, tally = yield from _relax(agent, terms.price_range if own else 0.0, slacks)
    if tally.falling:
        fall, falls, _ = yield from _relax(agent, min(fall, own), slacks)

    theirs = {peer: prices[peer] - falls[peer] for peer in deals}
    lowered = agent.deals({peer: deal.flow for peer, deal in deals.items()}, price - fall, theirs)
    deals = {peer: deal._replace(price=min(deal.price, lowered[peer].price)) for peer, deal in deals.items()}
    return replace(outcome, price=price - fall, deals=deals, lowest=True)


def _relax(agent: Agent, fall: float, slacks: Mapping[str, float]) -> Dialogue[tuple[float, dict[str, float], Tally]]:
    """Tighten the site's bound on its fall by its neighbors' bounds, until none changes anywhere."""
    sizes = dict.fromkeys(agent.group.children[agent.name], len(Tally._fields))
    sites = len(agent.group.sites)
    passes = min(FIRST_PASSES, sites)
    while True:
        for _ in range(passes):
            falls = yield from _swap(agent, fall)
            for peer, theirs in falls.items():
                if theirs < 0:
                    raise NoAgreementError(f"{peer} asks the lowest prices to rise")
            before, fall = fall, min([fall, *(falls[peer] + slacks[peer] for peer in falls)])
        own = Tally(float(fall < before), float(fall > 0))
        tally = Tally(*(yield from agent.all_reduce(sizes, partial(_merge, own), len(own))))
        if not tally.changing:
            return fall, falls, tally
        if passes == sites:  # no shortest path is longer
            raise NoAgreementError("the bounds on the lowest prices do not settle")
        passes = min(2 * passes, sites)


def _swap(agent: Agent, number: float) -> Dialogue[dict[str, float]]:
    lines = agent.problem.lines
    heard = yield Exchange(dict.fromkeys(lines, (number,)), dict.fromkeys(lines, 1))
    return {peer: numbers[0] for peer, numbers in heard.items()}


def _merge(own: Tally, reports: Mapping[str, Numbers]) -> Numbers:
    return total([own, *reports.values()])
