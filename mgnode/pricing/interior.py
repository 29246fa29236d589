"""A site's part of the primal-dual interior point, and of the Newton step. docs/algorithm.md has the equations.

Both ends of a line follow its flows with the same scalar arithmetic on the same numbers, so their copies stay equal.
"""

from collections.abc import Mapping
from typing import NamedTuple

from mgnode.market.blocks import Block, add_up
from mgnode.market.terms import Terms
from mgnode.pricing.dialogue import Agent, total
from mgnode.pricing.laplacian import Row

START_MARGIN = 0.05  # what a multiplier starts at, as a share of the price range
START_POWER = 3e4  # a block starts within this of zero, since a limit far beyond it often just stands for "none"
DAMPING = 1e-18  # keeps rounding in a price from moving a vast, flat block by more than the tolerance


class Complementarity(NamedTuple):
    """Σ slack·multiplier over some limits, as a polynomial in the lengths of the primal and the dual step."""

    limits: float
    now: float
    by_primal: float
    by_dual: float
    by_both: float

    def mean(self, primal: float, dual: float, centering: float = 1.0) -> float:
        """σμ after a step of these lengths."""
        after = self.now + primal * self.by_primal + dual * (self.by_dual + primal * self.by_both)
        return centering * after / self.limits


class Variable:
    """A block's power x, strictly between its limits, with a slack s and a bound multiplier z for each limit."""

    def __init__(self, block: Block, price: float, terms: Terms) -> None:
        """It starts mid-block, with multipliers that about make that the best answer to `price`."""
        self.block = block
        self.curvature = 2 * block.quadratic + DAMPING * terms.price_range / terms.tolerance
        inset = min((block.high - block.low) / 2, START_POWER)
        start = min(max(0.0, block.low + inset), block.high - inset)
        # Both slacks are kept in place of x, so that the smaller one has all its digits.
        self.s_low, self.s_high = max(start - block.low, inset), max(block.high - start, inset)
        barrier, loss = START_MARGIN * terms.price_range * inset, block.marginal(start) - price
        self.z_low, self.z_high = barrier / self.s_low + max(loss, 0.0), barrier / self.s_high + max(-loss, 0.0)
        self.dx = self.dz_low = self.dz_high = 0.0

    @property
    def power(self) -> float:
        return self.block.low + self.s_low if self.s_low < self.s_high else self.block.high - self.s_high

    @property
    def full_step(self) -> float:
        """The power after a full step, cut back to the limits."""
        return min(max(self.power + self.dx, self.block.low), self.block.high)

    def linearize(self, price: float, sigma_mu: float) -> None:
        """The step will be dx = drift + weight·(change in price). It aims at s·z = σμ for each limit."""
        self.sigma_mu = sigma_mu
        self.weight = 1 / (self.curvature + self.z_low / self.s_low + self.z_high / self.s_high)
        margin = price - self.block.marginal(self.power)
        self.drift = self.weight * (margin + sigma_mu / self.s_low - sigma_mu / self.s_high)

    def aim(self, price_change: float) -> None:
        dx = self.dx = self.drift + self.weight * price_change
        self.dz_low = (self.sigma_mu - self.z_low * dx) / self.s_low - self.z_low
        self.dz_high = (self.sigma_mu + self.z_high * dx) / self.s_high - self.z_high

    def overshoot(self) -> tuple[float, float]:
        """The reciprocals of the longest primal and dual steps that stay inside."""
        return (
            max(-self.dx / self.s_low, self.dx / self.s_high),
            max(-self.dz_low / self.z_low, -self.dz_high / self.z_high),
        )

    def complementarity(self) -> Complementarity:
        return Complementarity(
            2.0,
            self.s_low * self.z_low + self.s_high * self.z_high,
            self.dx * (self.z_low - self.z_high),
            self.s_low * self.dz_low + self.s_high * self.dz_high,
            self.dx * (self.dz_low - self.dz_high),
        )

    def advance(self, primal: float, dual: float) -> None:
        self.s_low += primal * self.dx
        self.s_high -= primal * self.dx
        self.z_low += dual * self.dz_low
        self.z_high += dual * self.dz_high

    def advance_clipped(self, keep: float) -> None:
        """Take the full step, except that each slack and each multiplier keeps at least this share of its value."""
        dx = min(max(self.dx, (keep - 1) * self.s_low), (1 - keep) * self.s_high)
        self.s_low += dx
        self.s_high -= dx
        self.z_low = max(self.z_low + self.dz_low, keep * self.z_low)
        self.z_high = max(self.z_high + self.dz_high, keep * self.z_high)


class LocalIterate:
    """A site's price, its blocks, and its copy of its neighbors' prices and of the flows on its lines."""

    def __init__(self, agent: Agent) -> None:
        self.agent, problem = agent, agent.problem
        terms = problem.terms
        self.price = start = terms.clamp(0.0)
        self.prices = dict.fromkeys(problem.lines, start)
        # Two blocks that never pay give the point an interior, even where only one dispatch is feasible.
        room = abs(problem.demand) + add_up(block.high - block.low for block in problem.blocks) + terms.tolerance
        dear = terms.price_range
        blocks = [
            *problem.blocks,
            Block(0.0, room, terms.price_cap + dear),
            Block(-room, 0.0, terms.price_floor - dear),
        ]
        self.own = [Variable(block, start, terms) for block in blocks if block.low < block.high]
        self.demand = problem.demand - add_up(block.low for block in blocks if block.low == block.high)
        # An arc is one direction of a line: its neighbor, +1 for a purchase or -1 for a sale, and its flow.
        self.arcs = [
            (peer, sign, Variable(way, 0.0, terms))
            for peer, line in problem.lines.items()
            for sign, way in ((1.0, line.purchase), (-1.0, line.sale))
            if way.high
        ]
        self.variables = self.own + [arc for _, _, arc in self.arcs]
        self._counted = self.own + [arc for _, sign, arc in self.arcs if sign > 0]  # the buyer counts an arc

    def linearize(self, sigma_mu: float) -> Row:
        """The site's balance after the step, as an equation in the price changes."""
        ground, right = 0.0, self.demand
        for block in self.own:
            block.linearize(self.price, sigma_mu)
            ground += block.weight
            right -= block.power + block.drift
        weights: dict[str, float] = {}
        for peer, sign, arc in self.arcs:
            arc.linearize(sign * (self.price - self.prices[peer]), sigma_mu)
            right -= sign * (arc.power + arc.drift)
            if self.agent.group.owns(self.agent.name, peer):
                weights[peer] = weights.get(peer, 0.0) + arc.weight
        return Row(ground, right, weights)

    def aim(self, change: float, changes: Mapping[str, float]) -> None:
        """Set the direction, from the change in the site's own price and in its neighbors'."""
        self.change, self.changes = change, changes
        for block in self.own:
            block.aim(change)
        for peer, sign, arc in self.arcs:
            arc.aim(sign * (change - changes[peer]))

    def overshoot(self) -> tuple[float, float]:
        primal, dual = zip(*[variable.overshoot() for variable in self.variables], strict=True)
        return max(primal), max(dual)

    def complementarity(self) -> Complementarity:
        return Complementarity(*total([variable.complementarity() for variable in self._counted]))

    def full_step(self) -> tuple[float, dict[str, float], dict[str, float]]:
        """The site's price, its neighbors' and the flows after a full step. A free line's flow both ways is netted."""
        flows = dict.fromkeys(self.prices, 0.0)
        for peer, sign, arc in self.arcs:
            flows[peer] += sign * arc.full_step
        return *self._prices_after(1.0), self.agent.apply_deadband(flows)

    def advance(self, primal: float, dual: float) -> None:
        self.price, self.prices = self._prices_after(dual)
        for variable in self.variables:
            variable.advance(primal, dual)

    def advance_clipped(self, keep: float) -> None:
        self.price, self.prices = self._prices_after(1.0)
        for variable in self.variables:
            variable.advance_clipped(keep)

    def _prices_after(self, length: float) -> tuple[float, dict[str, float]]:
        theirs = {peer: price + length * self.changes[peer] for peer, price in self.prices.items()}
        return self.price + length * self.change, theirs
