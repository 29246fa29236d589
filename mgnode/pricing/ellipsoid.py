"""The deep-cut ellipsoid rule (the paper's equations 12 to 14), with objective cuts and cut memory.

Every site keeps its own copy, and the copies must stay equal bit for bit on mixed hardware. So this file uses only
element-wise arithmetic, `sqrt` and `_sum`. Matrix products and `numpy.sum` round differently from machine to machine.
"""

import math
from copy import copy
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mgnode.market.terms import Terms
from mgnode.pricing.bidding import Findings, bid_until_agreed, digest_of, pool
from mgnode.pricing.dialogue import Agent, Dialogue, Numbers, Outcome

Array = NDArray[np.float64]

DEEPEST = 0.95  # α = 1 would leave a single point
ROUNDING = 1e-13  # of the terms in a dual value
REMEMBERED = 8  # cuts per site
REPEATS = 8  # remembered cuts applied, per site and round
SHALLOW = 0.8  # a cut pays while α > −SHALLOW / N; at −1 / N it removes nothing
WARM_RADIUS = 0.04  # of the price range
RESTART_RADIUS = 1e-6  # of the price range
GROWTH = 30  # of a ball that missed
OVERHANG = 1e-3  # of the price range, on both sides: a shortage's price is at the cap, and must lie inside


def negotiate(agent: Agent) -> Dialogue[Outcome]:
    terms, sites = agent.problem.terms, len(agent.group.sites)
    limit = 500 + (30 if terms.cuts == "memory" else 150) * sites * max(sites, 5)
    guess = (yield from _last_prices(agent)) if terms.warm_start else None
    return (yield from bid_until_agreed(agent, Ellipsoid(terms, sites, guess), limit))


def _last_prices(agent: Agent) -> Dialogue[Numbers | None]:
    """Each site names only its own last price, so all start alike whatever each remembers."""
    terms = agent.problem.terms
    unknown = terms.price_cap + terms.price_range
    hints = yield from pool(agent, unknown if agent.hint is None else agent.hint)
    known = sorted(hint for hint in hints if hint != unknown)
    return tuple(terms.clamp(known[len(known) // 2] if h == unknown else h) for h in hints) if known else None


def _sum(terms: Array) -> Array:
    """Row sums, strictly from left to right."""
    return np.add.accumulate(terms, axis=1)[:, -1]


def _distance(one: Numbers, other: Numbers) -> float:
    offset = np.subtract([one], [other])
    return math.sqrt(_sum(offset * offset)[0])


class Ellipsoid:
    """The set {center + B·u : |u| ≤ 1}, which holds the optimal prices. The paper's P is B·Bᵀ."""

    def __init__(self, terms: Terms, sites: int, guess: Numbers | None = None) -> None:
        self.terms = terms
        self.deep = terms.cuts != "plain"  # whether dual values deepen the cuts
        self.middle = (terms.price_floor + terms.price_cap) / 2
        self.reach = terms.price_range * (0.5 + OVERHANG)
        self.best = guess or (self.middle,) * sites  # the prices with the highest dual value so far
        self._start(terms.price_range * WARM_RADIUS if guess else math.inf)
        self._forget()
        self._publish((self.middle, self.reach, terms.tolerance))

    def _start(self, radius: float) -> None:
        """A ball around the best prices, or if it would be large, the ball that holds the whole price box."""
        sites, whole = len(self.best), radius > self.reach
        self.ball = None if whole else (self.best, radius)
        self.center = np.full(sites, self.middle) if whole else np.array(self.best)
        self.factor = np.eye(sites) * (self.reach * math.sqrt(sites) if whole else radius)

    def _forget(self) -> None:
        # Cut k says that the optimum x has slopes[k]·(x − origins[k]) ≥ deficits[k]. The newest comes first.
        self.slopes = self.origins = np.empty((0, len(self.best)))
        self.deficits = np.empty(0)

    def _publish(self, history: Numbers) -> None:
        """The digest covers all that went into this state, and all that came out."""
        self.prices: Numbers = tuple(self.center.tolist())
        state = np.concatenate((history, self.center, self.factor.ravel(), self.deficits))
        self.digest = digest_of(state.astype("<f8").tobytes())

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ellipsoid) and (self.digest, self.terms) == (other.digest, other.terms)

    @lru_cache(maxsize=32)  # noqa: B019 - sites simulated in one process share the work, as their copies are equal
    def after(self, findings: Findings) -> Self:
        successor = copy(self)
        successor._remember(findings)
        if findings.gain > 0 or not len(self.deficits):
            successor.best = self.prices
        if self.ball and _distance(successor.best, self.ball[0]) > 0.8 * self.ball[1]:
            # If the optimum is outside the ball, the best prices are bound to near its edge.
            successor._start(self.ball[1] * GROWTH)
            successor._shrink()
        elif not successor._shrink():
            # Rounding has cut the optimum off, but it cannot be far. Look around, and trust only the slopes.
            successor.deep = False
            successor._start(self.terms.price_range * RESTART_RADIUS)
            successor._forget()
        successor._publish((self.digest, *findings.imbalances, findings.gain, findings.scale))
        return successor

    def _remember(self, findings: Findings) -> None:
        """The dual value is concave, and its optimum is at least the best value seen."""
        older = REMEMBERED * len(self.center) - 1 if self.terms.cuts == "memory" else 0
        margin = ROUNDING * findings.scale
        gain = findings.gain if self.deep else 0.0
        deficit, deepening = max(-gain - margin, 0.0), max(gain - margin, 0.0)
        self.slopes = np.concatenate(([findings.imbalances], self.slopes[:older]))
        self.origins = np.concatenate(([self.prices], self.origins[:older]))
        self.deficits = np.concatenate(([deficit], self.deficits[:older] + deepening))

    @np.errstate(all="ignore")
    def _shrink(self) -> bool:
        """Apply the newest cut, then the deepest known while that pays, and end inside the box. False if stuck."""
        n = len(self.center)
        # One row per constraint a, holding aᵀB. The price box's rows are B itself, so one update serves all.
        rows = np.concatenate((self.factor, np.add.accumulate(self.slopes[:, :, None] * self.factor, axis=1)[:, -1]))
        violations = np.concatenate((np.zeros(n), self.deficits + _sum(self.slopes * (self.origins - self.center))))
        center = self.center
        repeats = REPEATS * n if self.terms.cuts == "memory" else 0
        for done in range(100 * n + repeats):
            violations[:n] = np.abs(center - self.middle) - self.reach
            norms = np.sqrt(_sum(rows * rows))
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
            moves = _sum(rows * direction)
            center = center + step * moves[:n]
            violations -= step * moves
            rows = across * rows + ((along - across) * moves)[:, None] * direction
        moved = bool(np.isfinite(rows).all() and np.isfinite(center).all() and (center != self.center).any())
        if moved:
            self.center, self.factor = center, rows[:n]
        return moved


def _coefficients(n: int, alpha: float) -> tuple[float, float, float]:
    """Equations 13 and 14 for B: how far the center moves, and the scale along the cut and across it."""
    along = n * (1 - alpha) / (n + 1)
    across = n * math.sqrt((1 - alpha * alpha) / (n * n - 1)) if n > 1 else along
    return (1 + n * alpha) / (n + 1), along, across
