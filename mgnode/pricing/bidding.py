"""The paper's Algorithm 1: bid at the asking prices, pool the imbalances, move the prices, until all have converged."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Protocol, Self

from mgnode.market.blocks import add_up
from mgnode.market.local import Response
from mgnode.market.settlement import regret
from mgnode.pricing import lowest
from mgnode.pricing.dialogue import BALANCE, Agent, BreachError, Dialogue, Numbers, Outcome, total


class Findings(NamedTuple):
    """What a round taught every site, in equal bits."""

    imbalances: Numbers  # the subgradient ζ
    gain: float  # the dual value, less the best one before
    scale: float  # of the terms in `gain`, which bounds its rounding error
    corrections: Numbers = ()  # the change in each site's own price that would balance it


class Search(Protocol):
    """A site's copy of the search for the asking prices. Copies that learn the same findings stay equal."""

    @property
    def prices(self) -> Numbers: ...

    @property
    def digest(self) -> float: ...

    def after(self, findings: Findings) -> Self: ...


class Report(NamedTuple):
    """What a subtree tells its parent in a round. The root's report is the result, which goes down to everyone."""

    digest: float  # of the search, which must be equal at all sites
    unconverged: float  # this and the next five are summed over the sites
    regret: float
    gain: float
    scale: float
    anchored: float = 0.0  # see `lowest.Anchor`
    adrift: float = 0.0
    imbalances: Numbers = ()  # this and the next have an entry for each site, in the order of `Group.sites`
    corrections: Numbers = ()


class Layout(NamedTuple):
    """Which parts of a `Report` travel."""

    scalars: int  # 0.1.0 knows only the first five
    corrections: bool

    def size(self, sites: int) -> int:
        return self.scalars + sites * (1 + self.corrections)

    def pack(self, report: Report) -> Numbers:
        return report[:7][: self.scalars] + report.imbalances + report.corrections

    def unpack(self, numbers: Numbers) -> Report:
        digest, unconverged, lost, gain, scale, *anchoring = numbers[: self.scalars]
        anchored, adrift = anchoring or (0.0, 1.0)
        middle = self.scalars + (len(numbers) - self.scalars) // (1 + self.corrections)
        imbalances, corrections = numbers[self.scalars : middle], numbers[middle:]
        return Report(digest, unconverged, lost, gain, scale, anchored, adrift, imbalances, corrections)


def bid_until_agreed(agent: Agent, search: Search, limit: int, *, corrections: bool = False) -> Dialogue[Outcome]:
    group, problem, lines = agent.group, agent.problem, agent.problem.lines
    layout = Layout(5 if agent.legacy else 7, corrections)
    buyers = {peer: 1 for peer, line in lines.items() if line.export_max}
    sizes = {child: layout.size(group.size[child]) for child in group.children[agent.name]}
    best: Response | None = None
    while True:
        agent.next_round(limit)
        price = search.prices[group.index[agent.name]]
        asking = {peer: search.prices[group.index[peer]] for peer in lines}
        response = problem.solve(price, asking)
        if not agent.legacy:
            response = problem.balanced(response)
        heard = yield from agent.swap({seller: (bid,) for seller, bid in response.bids.items()}, buyers)

        asked = {buyer: numbers[0] for buyer, numbers in heard.items()}
        flows = agent.apply_deadband({peer: response.bids.get(peer, 0.0) - asked.get(peer, 0.0) for peer in lines})
        imbalance = add_up(asked.values()) - response.offer
        agent.note(response.value, imbalance, flows)
        converged = abs(add_up(flows.values()) - response.need) <= BALANCE * problem.terms.tolerance
        lost = regret(problem, agent.deals(flows, price, asking), response.value) if converged else 0.0
        anchor = lowest.anchor(agent, response.value, flows) if converged and not agent.legacy else lowest.Anchor()
        gain, scale = problem.gain(best or response, response)
        own = Report(search.digest, float(not converged), lost, gain, scale, imbalances=(imbalance,))
        if corrections:
            own = own._replace(corrections=(problem.correction(price, asking, asked) if imbalance else 0.0,))

        merge = partial(_merge, layout, own, anchor)
        result = layout.unpack((yield from agent.all_reduce(sizes, merge, layout.size(len(group.sites)))))
        if converged and not result.unconverged:
            return Outcome(response.value, agent.deals(flows, price, asking), result.regret, not result.adrift)
        if best is None or result.gain > 0:
            best = response
        search = search.after(Findings(result.imbalances, result.gain, result.scale, result.corrections))


def _merge(layout: Layout, own: Report, anchor: lowest.Anchor, heard: Mapping[str, Numbers]) -> Numbers:
    sums: Numbers = own[1:7]
    imbalances, corrections = own.imbalances, own.corrections
    if heard:
        reports = {child: layout.unpack(numbers) for child, numbers in heard.items()}
        for child, report in reports.items():
            if report.digest != own.digest:
                raise BreachError(child, "holds different prices")
            imbalances += report.imbalances
            corrections += report.corrections
        sums = total([sums, *(report[1:7] for report in reports.values())])
    unconverged, lost, gain, scale, anchored, adrift = sums
    anchoring = anchor.passed_on(anchored, adrift)
    return layout.pack(Report(own.digest, unconverged, lost, gain, scale, *anchoring, imbalances, corrections))


def pool(agent: Agent, *own: float) -> Dialogue[Numbers]:
    """One round in which every site learns the same few numbers from each, in the order of `Group.sites`."""
    group = agent.group
    sizes = {child: len(own) * group.size[child] for child in group.children[agent.name]}
    return (yield from agent.all_reduce(sizes, lambda reports: sum(reports.values(), own), len(own) * len(group.sites)))
