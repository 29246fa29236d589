"""A primal-dual interior-point rule, for large markets.

Each step takes two rounds: one solves for the price changes along the spanning tree, the other agrees on how far to
go and whether to stop. Both ends of a line follow its flows with the same scalar arithmetic on the same numbers. The
result of any linear algebra is computed at one site and sent to the others.
"""

from collections.abc import Mapping, Sequence
from functools import partial

from mgnode.market.blocks import Block, add_up, supply
from mgnode.market.local import SLOPE, LocalProblem
from mgnode.market.settlement import regret
from mgnode.market.terms import Terms
from mgnode.pricing import laplacian
from mgnode.pricing.dialogue import BALANCE, Agent, Dialogue, Numbers, Outcome, total

ROUND_LIMIT = 300
TO_BOUNDARY = 0.995
START_MARGIN = 0.05  # what a multiplier starts at, as a share of the price range
START_POWER = 3e4  # a block starts within this of zero, since a limit far beyond it often just stands for "none"
DAMPING = 1e-18  # keeps rounding in a price from moving a vast, flat block by more than the tolerance


class Variable:
    """A block's power, strictly between its limits, with a multiplier for each limit."""

    def __init__(self, block: Block, price: float, terms: Terms) -> None:
        """It starts mid-block, with multipliers that about make that the best answer to `price`."""
        self.block = block
        self.stiffness = 2 * block.quadratic + DAMPING * terms.price_range / terms.tolerance
        inset = min((block.high - block.low) / 2, START_POWER)
        start = min(max(0.0, block.low + inset), block.high - inset)
        # The distance to each limit is kept apart, for precision.
        self.above, self.below = max(start - block.low, inset), max(block.high - start, inset)
        barrier, loss = START_MARGIN * terms.price_range * inset, block.marginal(start) - price
        self.lift, self.press = barrier / self.above + max(loss, 0.0), barrier / self.below + max(-loss, 0.0)

    @property
    def power(self) -> float:
        return self.block.low + self.above if self.above < self.below else self.block.high - self.below

    @property
    def goal(self) -> float:
        """Where a full step would end, cut back to the limits."""
        return min(max(self.power + self.move, self.block.low), self.block.high)

    def linearize(self, price: float, target: float) -> None:
        """The step will be `drift + weight·(change in price)`, aiming at complementarity `target`."""
        self.target = target
        self.weight = 1 / (self.stiffness + self.lift / self.above + self.press / self.below)
        self.drift = self.weight * (price - self.block.marginal(self.power) + target / self.above - target / self.below)

    def aim(self, price_change: float) -> Numbers:
        """Set the direction. Returns the reciprocals of the longest primal and dual steps that stay inside."""
        move = self.move = self.drift + self.weight * price_change
        self.lift_move = (self.target - self.lift * move) / self.above - self.lift
        self.press_move = (self.target + self.press * move) / self.below - self.press
        return (
            max(-move / self.above, move / self.below),
            max(-self.lift_move / self.lift, -self.press_move / self.press),
        )

    def complementarity(self) -> Numbers:
        """The count of limits, then their summed complementarity as factors of 1, primal, dual and primal·dual."""
        return (
            2.0,
            self.above * self.lift + self.below * self.press,
            self.move * (self.lift - self.press),
            self.above * self.lift_move + self.below * self.press_move,
            self.move * (self.lift_move - self.press_move),
        )

    def advance(self, primal: float, dual: float) -> None:
        self.above += primal * self.move
        self.below -= primal * self.move
        self.lift += dual * self.lift_move
        self.press += dual * self.press_move


class Share:
    """A site's part of the interior point: its price, its blocks, and its copy of the flows on its lines."""

    def __init__(self, agent: Agent) -> None:
        self.agent, problem = agent, agent.problem
        terms = problem.terms
        self.price = start = terms.clamp(0.0)
        self.prices = dict.fromkeys(problem.lines, start)
        # Two blocks that never pay give the point an interior, even where only one dispatch is feasible.
        room, dear = size(agent), terms.price_range
        elastic = [Block(0.0, room, terms.price_cap + dear), Block(-room, 0.0, terms.price_floor - dear)]
        blocks = problem.blocks + elastic
        self.own = [Variable(block, start, terms) for block in blocks if block.low < block.high]
        self.demand = problem.demand - add_up(block.low for block in blocks if block.low == block.high)
        # An arc is one direction of a line: its neighbor, +1 for a purchase or -1 for a sale, and its flow.
        self.arcs = [
            (peer, sign, Variable(way, 0.0, terms))
            for peer, line in problem.lines.items()
            for sign, way in ((1.0, line.purchase), (-1.0, line.sale))
            if way.high
        ]
        self.counted = self.own + [arc for _, sign, arc in self.arcs if sign > 0]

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
            if self.agent.group.owns(self.agent.name, peer):
                weights[peer] = weights.get(peer, 0.0) + arc.weight
        return ground, right, weights

    def aim(self, change: float, changes: Mapping[str, float]) -> Numbers:
        self.change, self.changes = change, changes
        limits = [block.aim(change) for block in self.own]
        return _largest(limits + [arc.aim(sign * (change - changes[peer])) for peer, sign, arc in self.arcs])

    def goal(self) -> tuple[float, dict[str, float], dict[str, float]]:
        """The site's price, its neighbors' and the flows after a full step. A free line's flow both ways is netted."""
        flows = dict.fromkeys(self.prices, 0.0)
        for peer, sign, arc in self.arcs:
            flows[peer] += sign * arc.goal
        return *self._prices_after(1.0), self.agent.apply_deadband(flows)

    def advance(self, primal: float, dual: float) -> None:
        self.price, self.prices = self._prices_after(dual)
        for variable in self.own + [arc for _, _, arc in self.arcs]:
            variable.advance(primal, dual)

    def _prices_after(self, length: float) -> tuple[float, dict[str, float]]:
        theirs = {peer: price + length * self.changes[peer] for peer, price in self.prices.items()}
        return self.price + length * self.change, theirs


def residual(problem: LocalProblem, price: float, prices: Mapping[str, float], flows: Mapping[str, float]) -> float:
    """How far the flows are from the site's own optimum, at prices within a hair of these."""
    hair = SLOPE * problem.terms.price_range

    def off(blocks: list[Block], at: float, power: float) -> float:
        return max(supply(blocks, at - hair) - power, power - supply(blocks, at + hair), 0.0)

    own = off(problem.blocks, price, problem.demand - add_up(flows.values()))
    bought = [off([line.purchase], price - prices[peer], max(flows[peer], 0.0)) for peer, line in problem.lines.items()]
    return max(own, *bought)


def size(agent: Agent) -> float:
    problem = agent.problem
    return abs(problem.demand) + add_up(block.high - block.low for block in problem.blocks) + problem.terms.tolerance


def negotiate(agent: Agent) -> Dialogue[Outcome]:
    problem, terms = agent.problem, agent.problem.terms
    share, target = Share(agent), 0.0
    while True:
        agent.next_round(ROUND_LIMIT)
        change = yield from laplacian.solve(agent, *share.linearize(target))
        heard = yield from agent.swap(dict.fromkeys(problem.lines, (change,)), dict.fromkeys(problem.lines, 1))
        limits = share.aim(change, {peer: numbers[0] for peer, numbers in heard.items()})

        # Judging the step's goal, and not the present point, ends the negotiation a step sooner.
        price, prices, flows = share.goal()
        off, price = residual(problem, price, prices, flows), terms.clamp(price)
        content = off <= BALANCE * terms.tolerance
        deals = agent.deals(flows, price, {peer: terms.clamp(theirs) for peer, theirs in prices.items()})
        lost = regret(problem, deals, price) if content else 0.0
        agent.note(price, off, flows)

        own = (*limits, float(not content), lost, *total([variable.complementarity() for variable in share.counted]))
        sizes = dict.fromkeys(agent.group.children[agent.name], len(own))
        pooled = yield from agent.all_reduce(sizes, partial(_merge, own), len(own))
        dissent, gap, count, now, by_primal, by_dual, by_both = pooled[2:]
        if content and not dissent:
            return Outcome(price, deals, gap)
        primal, dual = (TO_BOUNDARY / max(limit, TO_BOUNDARY) for limit in pooled[:2])
        share.advance(primal, dual)
        short = 1 - min(primal, dual)
        centering = min(max(short * short, 0.05), 0.3)
        target = centering * (now + primal * by_primal + dual * (by_dual + primal * by_both)) / count


def _merge(own: Numbers, reports: Mapping[str, Numbers]) -> Numbers:
    everyone = (own, *reports.values())
    return (*_largest([report[:2] for report in everyone]), *total([report[2:] for report in everyone]))


def _largest(rows: Sequence[Numbers]) -> Numbers:
    return tuple(map(max, zip(*rows, strict=True)))
