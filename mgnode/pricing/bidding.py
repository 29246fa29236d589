"""The paper's Algorithm 1: bid at the asking prices, pool the imbalances, move the prices, until all are content."""

import hashlib
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Protocol, Self

from mgnode.market.blocks import add_up
from mgnode.market.local import Response
from mgnode.market.settlement import regret
from mgnode.pricing.dialogue import BALANCE, Agent, Dialogue, NoAgreementError, Numbers, Outcome, total

HEADER = 5  # numbers in a report before its imbalances: digest, dissent, regret, gain, size of the gain's terms


class Findings(NamedTuple):
    """What a round taught every site, in equal bits."""

    imbalances: Numbers  # the subgradient ζ
    gain: float  # the dual value, less the best one before
    scale: float  # of the terms in `gain`, which bounds its rounding error


class Search(Protocol):
    """A site's copy of the search for the asking prices. Copies that learn the same findings stay equal."""

    @property
    def prices(self) -> Numbers: ...

    @property
    def digest(self) -> float: ...

    def after(self, findings: Findings) -> Self: ...


def digest_of(state: bytes) -> float:
    """48 bits, so that it travels exactly among a report's other numbers."""
    return float(int.from_bytes(hashlib.blake2b(state, digest_size=6).digest()))


def bid_until_agreed(agent: Agent, search: Search, limit: int) -> Dialogue[Outcome]:
    group, problem, lines = agent.group, agent.problem, agent.problem.lines
    buyers = {peer: 1 for peer, line in lines.items() if line.export_max}
    sizes = {child: HEADER + group.size[child] for child in group.children[agent.name]}
    best: Response | None = None
    while True:
        agent.next_round(limit)
        price = search.prices[group.index[agent.name]]
        asking = {peer: search.prices[group.index[peer]] for peer in lines}
        response = problem.solve(price, asking)
        heard = yield from agent.swap({seller: (bid,) for seller, bid in response.bids.items()}, buyers)

        asked = {buyer: numbers[0] for buyer, numbers in heard.items()}
        flows = agent.apply_deadband({peer: response.bids.get(peer, 0.0) - asked.get(peer, 0.0) for peer in lines})
        imbalance = add_up(asked.values()) - response.offer
        content = abs(add_up(flows.values()) - response.need) <= BALANCE * problem.terms.tolerance
        lost = regret(problem, agent.deals(flows, price, asking), response.value) if content else 0.0
        gain, scale = problem.gain(best or response, response)
        agent.note(response.value, imbalance, flows)

        own = (search.digest, float(not content), lost, gain, scale, imbalance)
        pooled = yield from agent.all_reduce(sizes, partial(_merge, own), HEADER + len(group.sites))
        _, dissent, gap, gain, scale = pooled[:HEADER]
        if content and not dissent:
            return Outcome(response.value, agent.deals(flows, price, asking), gap)
        if best is None or gain > 0:
            best = response
        search = search.after(Findings(pooled[HEADER:], gain, scale))


def _merge(own: Numbers, reports: Mapping[str, Numbers]) -> Numbers:
    if not reports:
        return own
    imbalances = own[HEADER:]
    for child, report in reports.items():
        if report[0] != own[0]:
            raise NoAgreementError(f"{child} holds different prices")
        imbalances += report[HEADER:]
    return (own[0], *total([report[1:HEADER] for report in (own, *reports.values())]), *imbalances)


def pool(agent: Agent, own: float) -> Dialogue[Numbers]:
    """One round in which every site learns one number from each, in the order of `Group.sites`."""
    sizes = {child: agent.group.size[child] for child in agent.group.children[agent.name]}
    return (yield from agent.all_reduce(sizes, lambda reports: sum(reports.values(), (own,)), len(agent.group.sites)))
