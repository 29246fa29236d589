"""A primal-dual interior-point rule, for large markets.

Each step solves for the price changes along the spanning tree. There are two ways to then stay inside the limits:

- Clipped steps. Prices take the full step, and each variable stops short of its own limit. Nothing needs agreeing, so
  a step is one round, and one variable near its limit does not hold up all the others.
- Damped steps, the textbook method. A second round agrees on one step length for all. It takes about three times
  the rounds, and is the safeguard: clipped steps have no proof of convergence. It is also all that 0.1.0 knows.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mgnode.market.blocks import Block, add_up, supply
from mgnode.market.local import LocalProblem, regularisation
from mgnode.market.settlement import regret
from mgnode.pricing import laplacian, lowest
from mgnode.pricing.dialogue import BALANCE, Agent, Dialogue, Numbers, Outcome, total
from mgnode.pricing.interior import Complementarity, LocalIterate

ROUND_LIMIT = 300
CLIPPED_STEPS = 60  # before the rule starts over with damped ones
DAMPED_EVERY = 4  # attempts; such an attempt takes no clipped steps, in case those made the ones before it fail
KEEP = 0.1  # of a slack or a multiplier, in a clipped step
CENTERING = 0.1  # σ of a clipped step
TO_BOUNDARY = 0.995  # in a damped step


class Tally(NamedTuple):
    """It travels with the elimination of a clipped step. The verdict is on the step before."""

    limits: float  # this and the rest are summed over the sites
    complementarity: float
    unconverged: float
    regret: float
    anchored: float = 0.0  # see `lowest.Anchor`
    adrift: float = 0.0


class StepReport(NamedTuple):
    """The second round of a damped step."""

    primal_overshoot: float  # these two are the largest of any site, and the rest are sums
    dual_overshoot: float
    unconverged: float
    regret: float
    complementarity: Complementarity

    def pack(self) -> Numbers:
        return self[:4] + self.complementarity

    @classmethod
    def unpack(cls, numbers: Numbers) -> "StepReport":
        return cls(numbers[0], numbers[1], numbers[2], numbers[3], Complementarity(*numbers[4:]))


def negotiate(agent: Agent) -> Dialogue[Outcome]:
    if not agent.legacy and agent.attempt % DAMPED_EVERY and (outcome := (yield from clipped_steps(agent))):
        return outcome
    return (yield from damped_steps(agent))


def clipped_steps(agent: Agent) -> Dialogue[Outcome | None]:
    iterate, sigma_mu = LocalIterate(agent), 0.0
    outcome: Outcome | None = None
    for _ in range(CLIPPED_STEPS):
        agent.next_round(ROUND_LIMIT)
        pairs, anchor = iterate.complementarity(), lowest.Anchor()
        own = Tally(pairs.limits, pairs.now, float(not outcome), outcome.gap if outcome else 0.0)
        if outcome:
            anchor = lowest.anchor(agent, outcome.price, {peer: deal.flow for peer, deal in outcome.deals.items()})
        rider = laplacian.Rider(len(own), partial(_merge_tallies, own, anchor))
        change, pooled = yield from laplacian.solve(agent, iterate.linearize(sigma_mu), rider)
        tally = Tally(*pooled)
        if outcome and not tally.unconverged:
            return replace(outcome, gap=tally.regret, lowest=not tally.adrift)
        outcome = yield from _aim(iterate, change)
        iterate.advance_clipped(KEEP)
        # The pooled μ is from before this step, so the next one aims two factors of σ below it.
        sigma_mu = CENTERING * CENTERING * tally.complementarity / tally.limits
    return None


def damped_steps(agent: Agent) -> Dialogue[Outcome]:
    iterate, sigma_mu = LocalIterate(agent), 0.0
    while True:
        agent.next_round(ROUND_LIMIT)
        change, _ = yield from laplacian.solve(agent, iterate.linearize(sigma_mu))
        if not agent.legacy:  # 0.1.0 checks once a step, and may pass an odd limit by one round
            agent.next_round(ROUND_LIMIT)
        outcome = yield from _aim(iterate, change)

        lost = outcome.gap if outcome else 0.0
        own = StepReport(*iterate.overshoot(), float(not outcome), lost, iterate.complementarity()).pack()
        sizes = dict.fromkeys(agent.group.children[agent.name], len(own))
        result = StepReport.unpack((yield from agent.all_reduce(sizes, partial(_merge_reports, own), len(own))))
        if outcome and not result.unconverged:
            return replace(outcome, gap=result.regret)

        primal = TO_BOUNDARY / max(result.primal_overshoot, TO_BOUNDARY)
        dual = TO_BOUNDARY / max(result.dual_overshoot, TO_BOUNDARY)
        iterate.advance(primal, dual)
        short = 1 - min(primal, dual)
        sigma_mu = result.complementarity.mean(primal, dual, centering=min(max(short * short, 0.05), 0.3))


def _aim(iterate: LocalIterate, change: float) -> Dialogue[Outcome | None]:
    """Swap price changes with the neighbors. If the site could sign the full step, return it with the site's regret.

    Judging the full step, and not the present point, ends the negotiation a step sooner.
    """
    agent, problem = iterate.agent, iterate.agent.problem
    terms = problem.terms
    heard = yield from agent.swap(dict.fromkeys(problem.lines, (change,)), dict.fromkeys(problem.lines, 1))
    iterate.aim(change, {peer: numbers[0] for peer, numbers in heard.items()})
    price, prices, flows = iterate.full_step()
    imbalance, price = residual(problem, price, prices, flows), terms.clamp(price)
    agent.note(price, imbalance, flows)
    if not abs(imbalance) <= BALANCE * terms.tolerance:
        return None
    deals = agent.deals(flows, price, {peer: terms.clamp(theirs) for peer, theirs in prices.items()})
    return Outcome(price, deals, regret(problem, deals, price))


def residual(problem: LocalProblem, price: float, prices: Mapping[str, float], flows: Mapping[str, float]) -> float:
    """The largest distance of the flows from the site's own optimum, at prices within the regularisation of these.

    It has the sign of the ellipsoid's imbalance: positive if the flows ask more of the site than it would offer.
    """
    near = regularisation(problem.terms)

    def excess(blocks: list[Block], at: float, power: float) -> float:
        return power - min(max(power, supply(blocks, at - near)), supply(blocks, at + near))

    found = [excess(problem.blocks, price, problem.demand - add_up(flows.values()))]
    for peer, line in problem.lines.items():
        found.append(excess([line.purchase], price - prices[peer], max(flows[peer], 0.0)))
    return max(found, key=abs)


def _merge_tallies(own: Tally, anchor: lowest.Anchor, reports: Mapping[str, Numbers]) -> Numbers:
    tally = Tally(*total([own, *reports.values()]))
    anchored, adrift = anchor.passed_on(tally.anchored, tally.adrift)
    return tally._replace(anchored=anchored, adrift=adrift)


def _merge_reports(own: Numbers, heard: Mapping[str, Numbers]) -> Numbers:
    reports = [StepReport.unpack(numbers) for numbers in (own, *heard.values())]
    return StepReport(
        max(report.primal_overshoot for report in reports),
        max(report.dual_overshoot for report in reports),
        add_up(report.unconverged for report in reports),
        add_up(report.regret for report in reports),
        Complementarity(*total([report.complementarity for report in reports])),
    ).pack()
