"""Fees, by which the sites that gain from a slot make good what others lose by running a unit for them.

A marginal price pays for neither a start nor no-load fuel. So the sites pool, along the tree, what the losers lack and
what the others gain. Each gainer then gives up the same share of its gain, and each line of the tree carries the net
of the subtree below it. Both ends of that line know those numbers, and derive the same fee.
"""

from collections.abc import Mapping
from typing import NamedTuple

from mgnode.pricing.dialogue import Agent, Dialogue, Exchange, Numbers, total


class Standing(NamedTuple):
    """Of a subtree, or of the whole group, in money per hour."""

    losses: float
    gains: float

    @property
    def share(self) -> float:
        """Of the gains, to cover the losses. It is 2 if all of them would not."""
        return self.losses / self.gains if self.gains > self.losses else 2.0 if self.losses else 0.0

    def owes(self, share: float) -> float:
        return share * self.gains - self.losses


def agree_on_fees(agent: Agent, *gains: float) -> Dialogue[Mapping[str, float] | None]:
    """One round. The fee that the site pays to each neighbor, or None if the gains cannot cover the losses.

    `gains` are ways to measure the site's gain, the fairest first. The group takes the first that it can afford.
    """
    terms, children = agent.problem.terms, agent.group.children[agent.name]
    negligible = terms.price_range * terms.tolerance / 4  # well within what self-protection allows for rounding
    own = [number for gain in gains for number in Standing(-gain if gain < -negligible else 0.0, max(gain, 0.0))]
    reports: Mapping[str, Numbers] = yield Exchange({}, dict.fromkeys(children, len(own)))
    subtree, parent = total([own, *reports.values()]), agent.group.parent[agent.name]
    # Only the root learns the totals. It tells the others the share that each measure needs.
    needed = tuple(standing.share for standing in _standings(subtree))
    shares = yield from agent.pass_up(needed if parent is None else subtree, len(gains))
    yield Exchange(dict.fromkeys(children, shares), {})
    for measure, share in enumerate(shares):
        if share <= 1:
            fees = {child: 0.0 - _standings(report)[measure].owes(share) for child, report in reports.items()}
            return fees if parent is None else fees | {parent: _standings(subtree)[measure].owes(share)}
    return None


def _standings(numbers: Numbers) -> list[Standing]:
    return list(map(Standing, numbers[::2], numbers[1::2]))
