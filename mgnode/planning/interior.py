"""Mehrotra's predictor-corrector method for a plan, with each site holding its own variables.

A step takes three rounds: the predictor, which also factorises; the corrector; and agreeing on the step's length.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mgnode.market.horizon import Array
from mgnode.market.program import Solution
from mgnode.planning.elimination import Front
from mgnode.planning.model import Model
from mgnode.planning.system import System
from mgnode.pricing.dialogue import Agent, Dialogue, swap_arrays

ROUNDS_PER_STEP = 3
ACCURACY = 1e-5  # the duality gap, as a share of the worth of the energy that the sites handle
ENOUGH = 3e-3  # the same, for a plan that has had its `USUAL_STEPS`, or that rounding stops
USUAL_STEPS = 19
MOST_STEPS = 40
TO_BOUNDARY = 0.995
START_MARGIN = 0.02  # what a bound's multiplier starts at, as a share of the price range
START_POWER = 3e4  # a variable starts within this of zero, since a limit far beyond it often just stands for "none"
DAMPING = 1e-15  # times the price range over the tolerance: the least curvature of a variable, which bounds D

SIGNS = np.array([[1.0], [-1.0]])  # how a move of x changes its slacks, to the lower bound and to the upper


class Relaxation(NamedTuple):
    solution: Solution
    cost: float  # of this site's variables; it never leaves the site


class Iterate:
    """A site's variables x, their slacks s to both bounds, the bounds' multipliers z, and the rows' multipliers y."""

    _ds: Array
    _dz: Array

    def __init__(self, model: Model, system: System) -> None:
        self._model, self._system, terms = model, system, model.program.terms
        low, high = system.low, system.high
        inset = np.minimum((high - low) / 2, START_POWER)
        self.x = np.clip(0.0, low + inset, high - inset)
        self.s = np.maximum(SIGNS * (self.x - np.array([low, high])), inset)
        self.y = np.zeros(len(system.right))
        margin = START_MARGIN * terms.price_range * model.program.horizon.hours.mean()
        self.z = margin * inset / self.s + np.maximum(SIGNS * (system.linear + 2 * system.quadratic * self.x), 0.0)
        self._curvature = 2 * system.quadratic + DAMPING * terms.price_range / terms.tolerance

    def linearize(self) -> None:
        """The step will be dx = weights·(Aᵀ·dy + pull), where A·dx must make up the rows' `residual`."""
        system = self._system
        self._ratio = self.z / self.s
        self.weights = 1 / (self._curvature + self._ratio[0] + self._ratio[1])
        self._gain = system.transposed_times(self.y) - system.linear - 2 * system.quadratic * self.x
        self._residual = system.right - system.times(self.x)

    def predictor(self) -> Array:
        """The right-hand side for a step that aims at zero complementarity."""
        return self._residual - self._system.times(self.weights * self._gain)

    def corrector(self) -> Array:
        """The right-hand side that allows for the predictor's second-order term, and its change per unit of σμ."""
        self._second_order = self._ds * self._dz / self.s
        pull = self._gain - self._second_order[0] + self._second_order[1]
        centering = 1 / self.s[0] - 1 / self.s[1]
        times = self._system.times
        return np.array([self._residual - times(self.weights * pull), -times(self.weights * centering)]).T

    def aim(self, dy: Array, sigma_mu: float | None = None) -> None:
        """Set the direction: the predictor's, or with `sigma_mu` the corrector's."""
        push = np.zeros((2, 1)) if sigma_mu is None else sigma_mu / self.s - self._second_order
        self._dy, self._dx = dy, self.weights * (self._system.transposed_times(dy) + self._gain + push[0] - push[1])
        self._ds = SIGNS * self._dx
        self._dz = push - self.z - self._ratio * self._ds

    def reach(self) -> tuple[float, float]:
        """The reciprocals of the longest primal and dual steps that stay inside the bounds."""
        return -(self._ds / self.s).min(), -(self._dz / self.z).min()

    def complementarity(self) -> Array:
        """Σ s·z after a step, as the factors of 1, the primal length, the dual length and their product."""
        primal, dual = np.array([self.s, self._ds]).reshape(2, -1), np.array([self.z, self._dz]).reshape(2, -1)
        return np.asarray(dual @ primal.T).ravel()

    def dual_error(self) -> float:
        """The money that the prices' error could still be hiding."""
        return float(np.abs(self._gain + self.z[0] - self.z[1]) @ self.s.min(axis=0))

    def turnover(self) -> float:
        """The worth of the energy that the site handles. Its errors count relative to this."""
        model, system = self._model, self._system
        terms, hours = model.program.terms, model.program.horizon.hours
        power = np.abs(model.demand) + system.magnitudes(self.x)[: len(hours)] + 1000 * terms.tolerance
        return float((np.abs(self.y[: len(hours)]) + 1e-3 * terms.price_range * hours) @ power)

    def advance(self, primal: float, dual: float) -> None:
        self.x, self.s = self.x + primal * self._dx, self.s + primal * self._ds
        self.y, self.z = self.y + dual * self._dy, self.z + dual * self._dz

    def relaxation(self) -> Relaxation:
        system, hours, x = self._system, self._model.program.horizon.hours, self.x
        values = system.values.copy()
        values[system.free] = np.clip(x, system.low, system.high)
        cost = system.fixed_cost + float((system.linear + system.quadratic * x) @ x)
        return Relaxation(Solution(values, self.y, self.y[: len(hours)] / hours), cost)


def solve(agent: Agent, model: Model, switched: Mapping[str, bool], rounds: float) -> Dialogue[Relaxation | None]:
    """The best plan with the `switched` assets on or off as given, and the others anywhere between.

    None, at every site alike, if there is none to be had before `agent.round` reaches `rounds`.
    """
    system = System(model, switched)
    point, front = Iterate(model, system), Front(agent, system, model.peers, len(model.program.horizon))
    error = infeasibility = 1.0
    for step in range(MOST_STEPS):
        if agent.round + ROUNDS_PER_STEP > rounds or error <= (ACCURACY if step < USUAL_STEPS else ENOUGH):
            break
        point.linearize()
        point.aim((yield from front.solve_first(point.weights, point.predictor())))
        own = np.array([*point.reach(), *point.complementarity(), point.s.size])
        sigma_mu, dy = yield from front.solve_again(point.corrector(), own, _merge, _centering)
        point.aim(dy, sigma_mu)

        errors = np.append(point.complementarity(), point.dual_error()) / point.turnover() / len(agent.group.sites)
        pooled = yield from _all_reduce(agent, np.array([*point.reach(), *errors]))
        if not np.isfinite(pooled).all():
            break
        primal, dual = _lengths(pooled, TO_BOUNDARY)
        point.advance(primal, dual)
        infeasibility *= 1 - primal
        error = max(_after(pooled, primal, dual) + (1 - min(primal, dual)) * pooled[6], infeasibility)
    return point.relaxation() if error <= ENOUGH else None


# Both kinds of report begin with the two numbers of `reach`, which pool as maxima, and the four of `complementarity`.
def _merge(one: Array, other: Array) -> Array:
    return np.concatenate((np.maximum(one[:2], other[:2]), one[2:] + other[2:]))


def _lengths(pooled: Array, share: float) -> tuple[float, float]:
    return share / max(float(pooled[0]), share), share / max(float(pooled[1]), share)


def _after(pooled: Array, primal: float, dual: float) -> float:
    return float(pooled[2:6] @ (1.0, primal, dual, primal * dual))


def _centering(pooled: Array) -> float:
    """σμ, with σ the cube of the share of the complementarity that the predictor alone would leave."""
    sigma = np.clip(_after(pooled, *_lengths(pooled, 1.0)) / pooled[2], 0.0, 1.0) ** 3
    return float(sigma * pooled[2] / pooled[6])


def _all_reduce(agent: Agent, own: Array) -> Dialogue[Array]:
    """`Agent.all_reduce` for packed numbers, among which a NaN may travel to say that a site cannot go on."""
    parent, children = agent.group.parent[agent.name], agent.group.children[agent.name]
    for report in (yield from swap_arrays({}, dict.fromkeys(children, len(own)))).values():
        own = _merge(own, report)
    if parent is not None:
        own = (yield from swap_arrays({parent: own}, {parent: len(own)}))[parent]
    agent.round += 1
    yield from swap_arrays(dict.fromkeys(children, own), {})
    return own
