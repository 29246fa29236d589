"""What a group does in an attempt. Every site derives it from the same roster, so it is the same at all of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from mgnode.market.terms import Rule, Terms
from mgnode.pricing.group import Group
from mgnode.protocol.features import Feature, Features
from mgnode.protocol.messages import Roster

WORK_PER_HOP = 0.01  # seconds that a small computer adds to each link's round trip


@dataclass(frozen=True)
class Agenda:
    attempt: int
    features: Features  # those that every site of the group has
    rule: Rule  # of the binding rounds
    affordable_rounds: float  # all-reduce rounds that fit in the time left, in all stages together; inf if unknown
    preview: bool  # some site asks to look ahead


def agenda_of(terms: Terms, roster: Roster, group: Group) -> Agenda:
    features = frozenset(roster.features)
    rounds = roster.affordable_rounds if Feature.PACE in features else math.inf
    return Agenda(roster.attempt, features, terms.rule(len(group.sites)), rounds, roster.preview and terms.preview)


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
