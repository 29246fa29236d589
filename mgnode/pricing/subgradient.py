"""The paper's baseline (equation 10): move each price along its imbalance. Kept for comparison."""

import math
import struct
from dataclasses import dataclass, replace
from typing import Self

from mgnode.market.terms import Terms
from mgnode.pricing.arithmetic import digest_of
from mgnode.pricing.bidding import Findings, bid_until_agreed
from mgnode.pricing.dialogue import Agent, Dialogue, Numbers, Outcome

ROUND_LIMIT = 5000
FIRST_MOVE = 1e-3  # of the price range, when the terms name no step
STEADY_ROUNDS = 100  # after about this many, the step falls as 1/√k


def negotiate(agent: Agent) -> Dialogue[Outcome]:
    terms = agent.problem.terms
    start = terms.clamp(terms.start_price or 0.0)
    search = Subgradient(terms, (start,) * len(agent.group.sites), terms.step)
    return (yield from bid_until_agreed(agent, search, ROUND_LIMIT))


@dataclass(frozen=True)
class Subgradient:
    terms: Terms
    prices: Numbers
    step: float | None
    round: int = 0

    @property
    def digest(self) -> float:
        return digest_of(struct.pack(f"<{len(self.prices)}d", *self.prices))

    def after(self, findings: Findings) -> Self:
        terms = self.terms
        step = self.step or FIRST_MOVE * terms.price_range / max(terms.tolerance, *map(abs, findings.imbalances))
        alpha = step / math.sqrt(1 + self.round / STEADY_ROUNDS)
        prices = (terms.clamp(p + alpha * zeta) for p, zeta in zip(self.prices, findings.imbalances, strict=True))
        return replace(self, prices=tuple(prices), step=step, round=self.round + 1)
