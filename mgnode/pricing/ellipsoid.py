"""The deep-cut ellipsoid rule (the paper's equations 12 to 14), with objective cuts, cut memory and probes.

Every site keeps its own copy, and the copies must stay equal bit for bit on mixed hardware. So this file keeps to
the operations that `arithmetic` allows.
"""

import math
from copy import copy
from functools import lru_cache
from typing import Self

import numpy as np

from mgnode.market.terms import Terms
from mgnode.pricing.arithmetic import digest_of, row_sums
from mgnode.pricing.bidding import Findings, bid_until_agreed, pool
from mgnode.pricing.dialogue import Agent, Dialogue, Numbers, Outcome
from mgnode.pricing.probes import Cuts, Prober

DEEPEST = 0.95  # α = 1 would leave a single point
ROUNDING = 1e-13  # of the terms in a dual value
REMEMBERED = 8  # cuts per site
REPEATS = 8  # remembered cuts applied, per site and round
SHALLOW = 0.8  # a cut pays while α > −SHALLOW / N; at −1 / N it removes nothing
WARM_RADIUS = 0.04  # of the price range
PLANNED_RADIUS = 1e-3  # the same, if every site's hint comes from a joint plan
RESTART_RADIUS = 1e-6  # of the price range
GROWTH = 30  # of a ball that missed
OVERHANG = 1e-3  # of the price range, on both sides: a shortage's price is at the cap, and must lie inside


def negotiate(agent: Agent) -> Dialogue[Outcome]:
    terms, sites = agent.problem.terms, len(agent.group.sites)
    limit = 500 + (30 if terms.cuts == "memory" else 150) * sites * max(sites, 5)
    guess, radius = (yield from _warm_start(agent)) if terms.warm_start else (None, WARM_RADIUS)
    # Rounding can defeat one search. Each attempt starts from a ball of its own size, and so takes another path.
    stretch = 1.0 if agent.legacy else 1 + (agent.attempt - 1) % 16 / 16
    probing = terms.cuts == "memory" and not agent.legacy
    search = (ProbingEllipsoid if probing else Ellipsoid)(terms, sites, guess, radius, stretch)
    return (yield from bid_until_agreed(agent, search, limit, corrections=probing))


def _warm_start(agent: Agent) -> Dialogue[tuple[Numbers | None, float]]:
    """The first ball. Each site names only its own hint, so all start alike whatever each remembers."""
    terms = agent.problem.terms
    unknown = terms.price_cap + terms.price_range
    own = unknown if agent.hint is None else agent.hint
    if agent.legacy:
        hints, planned = (yield from pool(agent, own)), False
    else:
        pairs = yield from pool(agent, own, float(agent.hint_is_planned))
        hints, planned = pairs[::2], all(pairs[1::2])
    known = sorted(hint for hint in hints if hint != unknown)
    guess = tuple(terms.clamp(known[len(known) // 2] if h == unknown else h) for h in hints) if known else None
    return guess, PLANNED_RADIUS if planned else WARM_RADIUS


def _distance(one: Numbers, other: Numbers) -> float:
    offset = np.subtract([one], [other])
    return math.sqrt(row_sums(offset * offset)[0])


class Ellipsoid:
    """The set {center + B·u : |u| ≤ 1}, which holds the optimal prices. The paper's P is B·Bᵀ."""

    def __init__(
        self, terms: Terms, sites: int, guess: Numbers | None = None, radius: float = WARM_RADIUS, stretch: float = 1.0
    ) -> None:
        self.terms, self.stretch = terms, stretch
        self.deep = terms.cuts != "plain"  # whether dual values deepen the cuts
        self.middle = (terms.price_floor + terms.price_cap) / 2
        self.reach = terms.price_range * (0.5 + OVERHANG)
        self.best = guess or (self.middle,) * sites  # the prices with the highest dual value so far
        self._start(terms.price_range * radius if guess else math.inf)
        self._forget()
        self.prices: Numbers = tuple(self.center.tolist())  # to be asked next
        self._seal((self.middle, self.reach, terms.tolerance))

    def _start(self, radius: float) -> None:
        """A ball around the best prices, or if it would be large, the ball that holds the whole price box."""
        sites, whole = len(self.best), radius > self.reach
        self.ball = None if whole else (self.best, radius)
        self.center = np.full(sites, self.middle) if whole else np.array(self.best)
        self.factor = np.eye(sites) * (self.stretch * (self.reach * math.sqrt(sites) if whole else radius))

    def _forget(self) -> None:
        none = np.empty((0, len(self.best)))
        self.cuts = Cuts(none, none, np.empty(0))  # the newest comes first

    def _seal(self, history: Numbers) -> None:
        """The digest covers all that went into this state, and all that came out."""
        state = np.concatenate((history, self.center, self.factor.ravel(), self.cuts.deficits))
        self.digest = digest_of(state.astype("<f8").tobytes())

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and (self.digest, self.terms) == (other.digest, other.terms)

    @lru_cache(maxsize=32)  # noqa: B019 - sites simulated in one process share the work, as their copies are equal
    def after(self, findings: Findings) -> Self:
        successor = copy(self)
        successor._remember(findings)
        if findings.gain > 0 or not len(self.cuts.deficits):
            successor.best = self.prices
        successor._move(findings)
        successor._seal((self.digest, *findings.imbalances, findings.gain, findings.scale, *findings.corrections))
        return successor

    def _move(self, findings: Findings) -> None:
        """Choose the next prices: the center, once the cuts are applied."""
        at_center = self.prices == tuple(self.center.tolist())
        if self.ball and _distance(self.best, self.ball[0]) > 0.8 * self.ball[1]:
            # If the optimum is outside the ball, the best prices are bound to near its edge.
            self._start(self.ball[1] * GROWTH)
            self._shrink()
        elif not self._shrink() and at_center:
            # Rounding has cut the optimum off, but it cannot be far. Look around, and trust only the slopes.
            self.deep = False
            self._start(self.terms.price_range * RESTART_RADIUS)
            self._forget()
        self.prices = tuple(self.center.tolist())

    def _remember(self, findings: Findings) -> None:
        """The dual value is concave, and its optimum is at least the best value seen."""
        older = REMEMBERED * len(self.center) - 1 if self.terms.cuts == "memory" else 0
        margin = ROUNDING * findings.scale
        gain = findings.gain if self.deep else 0.0
        deficit, deepening = max(-gain - margin, 0.0), max(gain - margin, 0.0)
        self.cuts = Cuts(
            np.concatenate(([findings.imbalances], self.cuts.slopes[:older])),
            np.concatenate(([self.prices], self.cuts.origins[:older])),
            np.concatenate(([deficit], self.cuts.deficits[:older] + deepening)),
        )

    @np.errstate(all="ignore")
    def _shrink(self) -> bool:
        """Apply the newest cut, then the deepest known while that pays, and end inside the box. False if stuck."""
        n = len(self.center)
        # One row per constraint a, holding aᵀB. The price box's rows are B itself, so one update serves all.
        rows = np.concatenate((self.factor, row_sums(self.cuts.slopes[:, :, None] * self.factor)))
        violations = np.concatenate((np.zeros(n), self.cuts.violations(self.center)))
        center = self.center
        repeats = REPEATS * n if self.terms.cuts == "memory" else 0
        for done in range(100 * n + repeats):
            violations[:n] = np.abs(center - self.middle) - self.reach
            norms = np.sqrt(row_sums(rows * rows))
            depths = np.where(norms > 0, violations / norms, -np.inf)
            if done == 0 and depths[n] > -SHALLOW / n:
                k = n
            elif done <= repeats:
                if depths[k := int(depths.argmax())] <= -SHALLOW / n:
                    break
            elif depths[k := int(depths[:n].argmax())] <= 0:
                break
            direction = rows[k] / (-norms[k] if k < n and center[k] > self.middle else norms[k])
            step, along, across = _coefficients(n, min(float(depths[k]), DEEPEST))
            moves = row_sums(rows * direction)
            center = center + step * moves[:n]
            violations -= step * moves
            rows = across * rows + ((along - across) * moves)[:, None] * direction
        moved = bool(np.isfinite(rows).all() and np.isfinite(center).all() and (center != self.center).any())
        if moved:
            self.center, self.factor = center, rows[:n]
        return moved


class ProbingEllipsoid(Ellipsoid):
    """It asks a probe in place of its center whenever it has one. The cuts are applied when the center is needed."""

    def __init__(
        self, terms: Terms, sites: int, guess: Numbers | None = None, radius: float = WARM_RADIUS, stretch: float = 1.0
    ) -> None:
        super().__init__(terms, sites, guess, radius, stretch)
        if not guess:  # the cap is an emergency's price, and everyday prices are far nearer to zero than to the center
            self.prices = (terms.clamp(0.0),) * sites
        self.prober = Prober(self.prices, self.middle - self.reach, self.middle + self.reach)
        self._seal((self.digest,))

    def _seal(self, history: Numbers) -> None:
        super()._seal((*history, *self.prices))

    def _move(self, findings: Findings) -> None:
        self.prober = copy(self.prober)
        self.prober.learn(self.prices, findings, best=self.best == self.prices)
        if probe := self.prober.propose(self.cuts):
            self.prices = probe
        else:
            super()._move(findings)


def _coefficients(n: int, alpha: float) -> tuple[float, float, float]:
    """Equations 13 and 14 for B: how far the center moves, and the scale along the cut and across it."""
    along = n * (1 - alpha) / (n + 1)
    across = n * math.sqrt((1 - alpha * alpha) / (n * n - 1)) if n > 1 else along
    return (1 + n * alpha) / (n + 1), along, across
