"""What a group does in an attempt. Every site derives it from the same roster, so it is the same at all of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from mgnode.market.terms import LARGEST_ELLIPSOID_GROUP, Rule, Terms
from mgnode.pricing.group import Group
from mgnode.protocol.features import Feature, Features
from mgnode.protocol.messages import Roster

WORK_PER_HOP = 0.01  # seconds that a small computer adds to each link's round trip
ELLIPSOID_ROUNDS = 25  # for each site: a good deal more than the rule usually takes
NEWTON_ROUNDS = 80  # likewise, for a group of any size
NOTICEABLE_TRIP = 0.1  # seconds; if time is short on quicker links than this, no link is to blame


class SlowLink(NamedTuple):
    site: str
    peer: str
    round_trip: float


@dataclass(frozen=True)
class Agenda:
    attempt: int
    features: Features  # those that every site of the group has
    rule: Rule  # of the binding rounds
    other_rule: bool  # should the attempt run out of rounds, the next one changes rule
    slow_link: SlowLink | None  # the slowest link, if there is too little time for the usual rule
    spare_rounds: float  # of the affordable rounds, those that the binding rule should not need
    affordable_rounds: float  # all-reduce rounds that fit in the time left, in all stages together; inf if unknown
    preview: bool  # a 0.1.0 site asks for previews
    plan: bool  # the group plans ahead together


def agenda_of(terms: Terms, roster: Roster, group: Group) -> Agenda:
    features = frozenset(roster.features)
    rounds = roster.affordable_rounds if Feature.PACE in features else math.inf
    sites = len(group.sites)
    needed: dict[Rule, int] = {"ellipsoid": ELLIPSOID_ROUNDS * sites, "newton": NEWTON_ROUNDS}
    rule = usual = terms.rule(sites)
    hurried = rounds < needed.get(usual, 0)
    either = False  # whether the group could use either rule
    if terms.method == "auto" and rounds < needed["ellipsoid"]:
        rule = "newton"
    elif terms.method == "auto":
        either = Feature.RECOVERY in features and sites <= 2 * LARGEST_ELLIPSOID_GROUP
    if either and roster.exhausted % 2:
        rule = "newton" if usual == "ellipsoid" else "ellipsoid"
    slowest = SlowLink(*roster.slowest) if roster.slowest else None
    slow_link = slowest if hurried and slowest and slowest.round_trip >= NOTICEABLE_TRIP else None
    spare = max(rounds - needed.get(rule, 0), 0)
    preview, plan = (terms.preview and asked for asked in (roster.preview, roster.plan and Feature.PLAN in features))
    return Agenda(roster.attempt, features, rule, either, slow_link, spare, rounds, preview, plan)


def round_time(group: Group, round_trips: Iterable[tuple[str, str, float]]) -> float:
    """The seconds that one round takes: down the tree to one end of a line, across it, and up from its other end."""
    measured: dict[frozenset[str], float] = {}
    for site, peer, seconds in round_trips:
        line = frozenset((site, peer))
        measured[line] = max(measured.get(line, 0.0), seconds)

    def one_way(site: str, peer: str) -> float:
        return (measured.get(frozenset((site, peer)), 0.0) + WORK_PER_HOP) / 2

    from_root: dict[str, float] = {}
    for site, parent in group.parent.items():
        from_root[site] = 0.0 if parent is None else from_root[parent] + one_way(site, parent)
    lines = ((site, peer) for site, peers in group.neighbors.items() for peer in peers)
    return max((from_root[site] + one_way(site, peer) + from_root[peer] for site, peer in lines), default=WORK_PER_HOP)
