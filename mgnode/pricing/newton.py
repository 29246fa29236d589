"""A primal-dual interior-point rule, for large markets.

Each step takes two rounds: one solves for the price changes along the spanning tree, the other agrees on how far to
go and whether to stop. Both ends of a line follow its flows with the same scalar arithmetic on the same numbers. The
result of any linear algebra is computed at one site and sent to the others.
"""

from collections.abc import Mapping
from functools import partial

from mgnode.market.blocks import Block, add_up, supply
from mgnode.market.local import SLOPE
from mgnode.market.settlement import regret
from mgnode.pricing import laplacian
from mgnode.pricing.dialogue import BALANCE, Dialogue, Numbers, Outcome, Seat, total

ROUND_LIMIT = 300
TO_BOUNDARY = 0.995
START_POWER = 100.0  # sets the first complementarity, which must be equal everywhere; a factor of ten costs a step


class Variable:
    """A block's power, strictly between its limits, with a multiplier for each limit."""

    def __init__(self, block: Block, barrier: float) -> None:
        self.block = block
        self.above = self.below = (block.high - block.low) / 2  # distance to each limit; kept apart for precision
        self.lift = self.press = barrier / self.above

    @property
    def power(self) -> float:
        return self.block.low + self.above if self.above < self.below else self.block.high - self.below

    def linearize(self, price: float, target: float) -> None:
        """The step will be `drift + weight·(change in price)`, aiming at complementarity `target`."""
        self.target = target
        self.weight = 1 / (2 * self.block.quadratic + self.lift / self.above + self.press / self.below)
        self.drift = self.weight * (price - self.block.marginal(self.power) + target / self.above - target / self.below)

    def aim(self, price_change: float) -> float:
        """Set the direction, and return the reciprocal of the longest step that stays inside."""
        move = self.move = self.drift + self.weight * price_change
        self.lift_move = (self.target - self.lift * move) / self.above - self.lift
        self.press_move = (self.target + self.press * move) / self.below - self.press
        return max(-move / self.above, move / self.below, -self.lift_move / self.lift, -self.press_move / self.press)

    def complementarity(self) -> Numbers:
        """The count of limits, then their summed complementarity as a polynomial in the step length."""
        return (
            2.0,
            self.above * self.lift + self.below * self.press,
            self.above * self.lift_move + self.below * self.press_move + self.move * (self.lift - self.press),
            self.move * (self.lift_move - self.press_move),
        )

    def advance(self, length: float) -> None:
        self.above += length * self.move
        self.below -= length * self.move
        self.lift += length * self.lift_move
        self.press += length * self.press_move


class Share:
    """A site's part of the interior point: its price, its blocks, and its copy of the flows on its lines."""

    def __init__(self, seat: Seat, barrier: float) -> None:
        self.seat, problem = seat, seat.problem
        terms = problem.terms
        self.price = start = terms.clamp(0.0)
        self.prices = dict.fromkeys(problem.lines, start)
        # Two blocks that never pay give the point an interior, even where only one dispatch is feasible.
        room, dear = size(seat), terms.price_range
        elastic = [Block(0.0, room, terms.price_cap + dear), Block(-room, 0.0, terms.price_floor - dear)]
        blocks = problem.blocks + elastic
        self.own = [Variable(block, barrier) for block in blocks if block.low < block.high]
        self.demand = problem.demand - add_up(block.low for block in blocks if block.low == block.high)
        # An arc is one direction of a line: its neighbor, +1 for a purchase or -1 for a sale, and its flow.
        self.arcs = [
            (peer, sign, Variable(way, barrier))
            for peer, line in problem.lines.items()
            for sign, way in ((1.0, line.purchase), (-1.0, line.sale))
            if way.high
        ]
        self.counted = self.own + [arc for _, sign, arc in self.arcs if sign > 0]

    def flows(self) -> dict[str, float]:
        """Net flow by neighbor. Netting undoes the flow both ways that a free line is left with."""
        flows = dict.fromkeys(self.prices, 0.0)
        for peer, sign, arc in self.arcs:
            flows[peer] += sign * arc.power
        return flows

    def linearize(self, target: float) -> tuple[float, float, dict[str, float]]:
        """The site's row of the Laplacian."""
        ground, right = 0.0, self.demand
        for block in self.own:
            block.linearize(self.price, target)
            ground += block.weight
            right -= block.power + block.drift
        weights: dict[str, float] = {}
        for peer, sign, arc in self.arcs:
            arc.linearize(sign * (self.price - self.prices[peer]), target)
            right -= sign * (arc.power + arc.drift)
            if self.seat.group.owns(self.seat.name, peer):
                weights[peer] = weights.get(peer, 0.0) + arc.weight
        return ground, right, weights

    def aim(self, change: float, changes: Mapping[str, float]) -> float:
        self.change, self.changes = change, changes
        limits = [block.aim(change) for block in self.own]
        return max(limits + [arc.aim(sign * (change - changes[peer])) for peer, sign, arc in self.arcs])

    def advance(self, length: float) -> None:
        self.price += length * self.change
        self.prices = {peer: price + length * self.changes[peer] for peer, price in self.prices.items()}
        for variable in self.own + [arc for _, _, arc in self.arcs]:
            variable.advance(length)

    def misfit(self, flows: Mapping[str, float]) -> float:
        """How far the flows are from the site's own optimum, at prices within a hair of the present ones."""
        problem = self.seat.problem
        hair = SLOPE * problem.terms.price_range

        def off(blocks: list[Block], price: float, power: float) -> float:
            return max(supply(blocks, price - hair) - power, power - supply(blocks, price + hair), 0.0)

        own = off(problem.blocks, self.price, problem.demand - add_up(flows.values()))
        bought = [
            off([line.purchase], self.price - self.prices[peer], max(flows[peer], 0.0))
            for peer, line in problem.lines.items()
        ]
        return max(own, *bought)


def size(seat: Seat) -> float:
    problem = seat.problem
    return abs(problem.demand) + add_up(block.high - block.low for block in problem.blocks) + problem.terms.tolerance


def negotiate(seat: Seat) -> Dialogue[Outcome]:
    problem, terms = seat.problem, seat.problem.terms
    sizes = dict.fromkeys(seat.group.children[seat.name], 7)
    barrier = START_POWER * terms.price_range
    share, target = Share(seat, barrier), barrier / 10
    while True:
        seat.next_round(ROUND_LIMIT)
        change = yield from laplacian.solve(seat, *share.linearize(target))
        heard = yield from seat.swap(dict.fromkeys(problem.lines, (change,)), dict.fromkeys(problem.lines, 1))
        limit = share.aim(change, {peer: numbers[0] for peer, numbers in heard.items()})

        flows = seat.without_dust(share.flows())
        misfit, price = share.misfit(flows), terms.clamp(share.price)
        content = misfit <= BALANCE * terms.tolerance
        deals = seat.deals(flows, price, {peer: terms.clamp(theirs) for peer, theirs in share.prices.items()})
        lost = regret(problem, deals, price) if content else 0.0
        seat.note(price, misfit, flows)

        own = (limit, float(not content), lost, *total([variable.complementarity() for variable in share.counted]))
        limit, dissent, gap, count, *polynomial = yield from seat.sweep(sizes, partial(_merge, own), len(own))
        if content and not dissent:
            return Outcome(price, deals, gap)
        length = TO_BOUNDARY / max(limit, TO_BOUNDARY)
        share.advance(length)
        centering = min(max(2 * (1 - length) ** 2, 0.05), 0.5)
        target = centering * (polynomial[0] + length * (polynomial[1] + length * polynomial[2])) / count


def _merge(own: Numbers, reports: Mapping[str, Numbers]) -> Numbers:
    everyone = (own, *reports.values())
    return (max(report[0] for report in everyone), *total([report[1:] for report in everyone]))
