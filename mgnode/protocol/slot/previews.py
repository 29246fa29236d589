"""Previews, for a 0.1.0 site with a battery: negotiations of the coming hours that bind nobody, and leave stores out.

That release asks for them in the roll call, and its whole group must take part. This one never asks, and has no use
for their results.
"""

from dataclasses import replace

from mgnode.market.local import LocalProblem
from mgnode.market.plant import Plant
from mgnode.pricing.dialogue import Agent, Dialogue, Outcome, together, total
from mgnode.pricing.rules import RULES
from mgnode.protocol.site import Site

# These are 0.1.0's, and part of its protocol.
HORIZON = 24 * 3600  # seconds
EFFORT = 600  # sites times previews, at most, in one attempt
LOOSENESS = 100  # times the tolerance


class Previews:
    def __init__(self) -> None:
        self._shown: dict[int, tuple[list[str], Plant]] = {}  # by start: the group and the plant of the latest preview

    def alongside(self, site: Site, slot: int, agent: Agent) -> Dialogue[Outcome]:
        """The slot's negotiation, with a preview of each period that is new, or has changed, at any site."""
        step, group = max(site.terms.slot, 3600), agent.group.sites
        starts = range(slot // step * step, slot + HORIZON + 1, step)
        plants = {start: site.forecast(start, start + step).plant for start in starts}
        own = tuple(float(self._shown.get(start) != (group, plants[start])) for start in starts)
        sizes = dict.fromkeys(agent.group.children[agent.name], len(own))
        votes = yield from agent.all_reduce(sizes, lambda reports: total([own, *reports.values()]), len(own))
        chosen = [start for start, vote in zip(starts, votes, strict=True) if vote][: max(EFFORT // len(group), 2)]

        loose, lines = replace(site.terms, tolerance=LOOSENESS * site.terms.tolerance), agent.problem.lines
        agents = [replace(agent, problem=LocalProblem(loose, plants[start], lines), trace=[]) for start in chosen]
        rule = RULES[site.terms.rule(len(group))]
        outcome, *_ = yield from together([rule(each) for each in (agent, *agents)])
        agent.round = max(each.round for each in (agent, *agents))

        self._shown = {start: shown for start, shown in self._shown.items() if abs(start - slot) <= 3 * HORIZON}
        self._shown |= {start: (group, plants[start]) for start in chosen}
        return outcome
