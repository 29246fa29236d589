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

    def owes(self, share: float) -> float:
        return share * self.gains - self.losses


def agree_on_fees(agent: Agent, gain: float) -> Dialogue[Mapping[str, float] | None]:
    """One round. The fee that the site pays to each neighbor, or None if the gains cannot cover the losses."""
    terms, children = agent.problem.terms, agent.group.children[agent.name]
    negligible = terms.price_range * terms.tolerance / 4  # well within what self-protection allows for rounding
    own = Standing(-gain if gain < -negligible else 0.0, max(gain, 0.0))
    reports: Mapping[str, Numbers] = yield Exchange({}, dict.fromkeys(children, len(own)))
    subtree = Standing(*total([own, *reports.values()]))
    # Only the root learns the totals. It tells the others the share, which is 2 for "more than all".
    needed = subtree.losses / subtree.gains if subtree.gains > subtree.losses else 2.0 if subtree.losses else 0.0
    parent = agent.group.parent[agent.name]
    (share,) = yield from agent.pass_up((needed,) if parent is None else tuple(subtree), 1)
    yield Exchange(dict.fromkeys(children, (share,)), {})
    if share > 1:
        return None
    fees = {child: 0.0 - Standing(*report).owes(share) for child, report in reports.items()}
    return fees if parent is None else fees | {parent: subtree.owes(share)}
