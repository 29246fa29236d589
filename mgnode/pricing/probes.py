"""Probes: prices that are worth trying before the ellipsoid's center.

Cuts gain about two bits a round, and a price needs 20 to 40. But near the optimum each site's correction is linear in
the prices, so N + 1 rounds determine the point where all corrections vanish. That is a secant probe, or Anderson
acceleration. Further away, what is mostly wrong is the level of all prices, and a level probe shifts them together.

A probe yields a valid cut wherever it lies, so a bad one costs a round and nothing else.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgnode.market.blocks import add_up
from mgnode.pricing.arithmetic import Array, row_sums
from mgnode.pricing.bidding import Findings
from mgnode.pricing.dialogue import Numbers

INDEPENDENT = 1e-6  # the share of a difference that must be new for it to be used
PATIENCE = 2  # secant probes in a row that make no progress, after which something else is tried
PROGRESS = 0.9  # of the smallest corrections so far
EAGER = 5  # turns of the center, after which a market counts as hard and gets only the likeliest probes
LEVEL_PROBES = 8  # in one search
ONE_SIDED = 0.6  # the net imbalance, as a share of all imbalances, above which the level counts as wrong
FIRST_SHIFT = 3e-3  # of the price range; later ones go up to four times as far as the level has already moved


class Cuts(NamedTuple):
    """Cut k says that the optimum x has slopes[k]·(x − origins[k]) ≥ deficits[k]."""

    slopes: Array
    origins: Array
    deficits: Array

    def violations(self, prices: Array) -> Array:
        return self.deficits + row_sums(self.slopes * (self.origins - prices))


class Prober:
    """It replaces its arrays and never writes into them, so a shallow copy is independent."""

    def __init__(self, first: Numbers, low: float, high: float) -> None:
        self._first = self._best = np.array(first)
        self._low, self._high = low, high  # of any price
        self._imbalances: Numbers = ()  # at the best prices
        self._asked = self._corrections = np.empty((0, len(first)))  # of the latest rounds, newest first
        self._least = math.inf  # the norm of the smallest corrections so far
        self._fruitless = self._level_probes = self._centers = 0

    def learn(self, asked: Numbers, findings: Findings, *, best: bool) -> None:
        self._asked = np.concatenate(([asked], self._asked[: len(asked) + 1]))
        self._corrections = np.concatenate(([findings.corrections], self._corrections[: len(asked) + 1]))
        norm = math.sqrt(add_up(correction * correction for correction in findings.corrections))
        if norm < PROGRESS * self._least:
            self._least, self._fruitless = norm, 0
        if best:
            self._best, self._imbalances = self._asked[0], findings.imbalances

    @np.errstate(all="ignore")
    def propose(self, cuts: Cuts) -> Numbers | None:
        """The next probe, or None if it is the center's turn."""
        for probe in self._secant_probes():
            if (cuts.violations(probe) <= 0).all() and (probe != self._asked[0]).any():
                self._fruitless += 1
                return tuple(probe.tolist())
        self._fruitless = 0
        if self._level_probes < LEVEL_PROBES and (shift := self._shift(cuts)):
            self._level_probes += 1
            return tuple(np.clip(self._best + shift, self._low, self._high).tolist())
        self._centers += 1
        return None

    def _secant_probes(self) -> Iterator[Array]:
        """From all remembered rounds, then from the newer half: the older ones may lie across a kink."""
        known = len(self._asked)
        choices = (known, known // 2 + 1) if self._centers < EAGER else (known,)
        for rounds in choices if self._fruitless < PATIENCE else ():
            yield np.clip(extrapolate(self._asked[:rounds], self._corrections[:rounds]), self._low, self._high)

    def _shift(self, cuts: Cuts) -> float:
        """Of the best prices, in the direction of their net imbalance and at most half way to the nearest cut."""
        net = add_up(self._imbalances)
        if not abs(net) > ONE_SIDED * add_up(map(abs, self._imbalances)):
            return 0.0
        sign = math.copysign(1.0, net)
        rates = sign * row_sums(cuts.slopes)
        room = float(np.where(rates < 0, cuts.violations(self._best) / rates, np.inf).min())
        moved = abs(add_up((self._best - self._first).tolist())) / len(self._best)
        length = min(room / 2, max(4 * moved, FIRST_SHIFT * (self._high - self._low)))
        return sign * length if length > 0 else 0.0


def extrapolate(prices: Array, corrections: Array) -> Array:
    """The affine combination of past rounds, newest first, with the least corrections, moved by those corrections.

    The least-squares problem is solved by modified Gram-Schmidt. It skips an older round that adds nothing new.
    """
    n = prices.shape[1]
    rounds = np.concatenate((corrections, prices + corrections), axis=1)
    rows = np.concatenate((rounds[1:] - rounds[0], rounds[:1]))  # the differences, then the row to be reduced
    for size in np.sqrt(row_sums(rows[:-1, :n] * rows[:-1, :n])).tolist():
        products = row_sums(rows[:, :n] * rows[0, :n])
        if math.sqrt(products[0]) > INDEPENDENT * size:
            rows = rows - (products / products[0])[:, None] * rows[0]
        rows = rows[1:]
    return rows[0, n:]
