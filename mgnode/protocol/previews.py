"""Previews: negotiations of the coming hours that bind nobody, so that a battery can see its neighbors' weather.

They leave batteries out, and travel in the same messages as a slot's real negotiation.
"""

from dataclasses import replace

from mgnode.market.battery import MEMORY, Seen
from mgnode.market.local import LocalProblem
from mgnode.market.terms import Terms
from mgnode.pricing.dialogue import Agent, Dialogue, Outcome, together, total
from mgnode.pricing.rules import RULES
from mgnode.protocol.site import Site

HORIZON = 24 * 3600  # seconds
SHORTEST_WINDOW = 300  # seconds from lead to gate; with less, previews might crowd out the real negotiation
LAST_ATTEMPT = 3  # with previews, so that one that cannot converge does not cost the slot
EFFORT = 600  # sites times previews, at most, in one attempt
LOOSENESS = 100  # times the tolerance


def step_of(terms: Terms) -> int:
    return max(terms.slot, 3600)


def wants_previews(site: Site, attempt: int) -> bool:
    terms = site.terms
    affordable = terms.lead - terms.gate >= SHORTEST_WINDOW and terms.method != "subgradient"
    return bool(site.batteries) and terms.preview and affordable and attempt <= LAST_ATTEMPT


class Previews:
    """They are kept in memory only, as one negotiation brings back those that matter."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, Seen]] = {}  # by start: the group and the plant, and what came of them

    @property
    def seen(self) -> list[Seen]:
        return [seen for _, (_, seen) in sorted(self._known.items())]

    def alongside(self, site: Site, slot: int, agent: Agent) -> Dialogue[Outcome]:
        """The slot's negotiation, with a preview of each period that is new, or has changed, at any site."""
        step, group = step_of(site.terms), tuple(agent.group.sites)
        starts = range(slot // step * step, slot + HORIZON + 1, step)
        plants = {start: site.forecast(start, start + step).plant for start in starts}
        own = tuple(float(self._known.get(start, (None,))[0] != (group, plants[start])) for start in starts)
        sizes = dict.fromkeys(agent.group.children[agent.name], len(own))
        votes = yield from agent.all_reduce(sizes, lambda reports: total([own, *reports.values()]), len(own))
        chosen = [start for start, vote in zip(starts, votes, strict=True) if vote][: max(EFFORT // len(group), 2)]

        loose = replace(site.terms, tolerance=LOOSENESS * site.terms.tolerance)
        agents = [
            Agent(
                agent.name,
                agent.group,
                LocalProblem(loose, plants[start], agent.problem.lines),
                agent.hint,
                agent.round,
            )
            for start in chosen
        ]
        rule = RULES[site.terms.rule(len(group))]
        outcome, *previews = yield from together([rule(each) for each in (agent, *agents)])
        agent.round = max(each.round for each in (agent, *agents))

        self._known = {start: known for start, known in self._known.items() if slot - MEMORY <= start <= slot + MEMORY}
        for start, preview in zip(chosen, previews, strict=True):
            deals = {peer: (flow, loose.clamp(price)) for peer, (flow, price, _) in preview.deals.items()}
            self._known[start] = (group, plants[start]), Seen(start, loose.clamp(preview.price), deals)
        return outcome
