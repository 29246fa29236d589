"""The roll call: a call spreads from its caller, answers flow back, and the roster spreads again.

Any site may call, and all usually do. A site drops its own call for one that outranks it, so that one call per
connected group gets all its answers. The caller has no further role.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from mgnode.pricing.dialogue import BreachError, NoAgreementError
from mgnode.pricing.group import Links, group_of
from mgnode.protocol.context import Context
from mgnode.protocol.features import Feature
from mgnode.protocol.messages import MAX_NEIGHBORS, MAX_SITES, Answer, Call, Message, Roster
from mgnode.protocol.slot.agenda import round_time
from mgnode.protocol.slot.timing import time_allowed

MAX_ROUND_TRIPS = MAX_SITES * MAX_NEIGHBORS


class Wave(NamedTuple):
    """Names one roll call, and the attempt that it begins."""

    attempt: int
    caller: str

    def outranks(self, other: "Wave") -> bool:
        return (self.attempt, other.caller) > (other.attempt, self.caller)


class RollCall:
    def __init__(
        self,
        context: Context,
        slot: int,
        wave: Wave,
        parent: str | None,
        invited: Collection[str],
        exhausted: int,
        send: Callable[[str, Message], None],
    ) -> None:
        self._context, self._slot, self._exhausted, self._send = context, slot, exhausted, send
        self.wave, self._parent = wave, parent
        self.waiting = {peer for peer in invited if peer != parent}  # asked, and not heard from
        self.present = set() if parent is None else {parent}  # known to be in this roll call
        self.roster: Roster | None = None
        self._answers: dict[str, Answer] = {}
        self._answered: set[tuple[str, tuple[str, ...]]] = (
            set()
        )  # the links in this site's own answer, once it is given
        for peer in sorted(self.waiting):
            send(peer, Call(slot, *wave))
        self._answer_if_ready()

    def heard(self, peer: str, message: Call | Answer) -> None:
        """From a neighbor in `waiting`."""
        self.waiting.remove(peer)
        self.present.add(peer)
        if isinstance(message, Answer):
            self._answers[peer] = message
        self._answer_if_ready()

    def gone(self, peer: str) -> None:
        if peer in self.present:
            raise NoAgreementError(f"{peer} left the roll call")
        if peer in self.waiting:
            self.waiting.remove(peer)
            self._answer_if_ready()

    def announced(self, peer: str | None, roster: Roster) -> None:
        """A site passes on no roster that contradicts its answer. So one that does is the doing of the parent."""
        if peer == self._parent and not self.waiting:
            if peer and not self._answered.issubset(roster.links):
                if Feature.RECOVERY in self._context.neighbors[peer].features:
                    raise BreachError(peer, "sent a roster that leaves out lines")
                raise NoAgreementError("the roster leaves out lines")
            self.roster = roster
            for child in self._answers:
                self._send(child, roster)

    def _answer_if_ready(self) -> None:
        if self.waiting:
            return
        answer = self._answer()
        self._answered = set(answer.links)
        if self._parent is None:
            self.announced(None, self._roster(answer))
        else:
            self._send(self._parent, answer)

    def _answer(self) -> Answer:
        """For this site and all that answered to it."""
        site, neighbors, below = self._context.site, self._context.neighbors, self._answers.values()
        present = tuple(sorted(self.present))
        links: Links = tuple(sorted([(site.name, present), *(link for answer in below for link in answer.links)]))
        if len(links) > MAX_SITES:
            raise NoAgreementError(f"the group has more than {MAX_SITES} sites")
        if len(dict(links)) < len(links):
            raise NoAgreementError("two answers name the same site")
        features = site.features.intersection(
            *(neighbors[peer].features for peer in present), *(answer.features for answer in below)
        )
        trips = [(site.name, peer, round(neighbors[peer].link.measured_trip or 0.0, 3)) for peer in present]
        return Answer(
            self._slot,
            *self.wave,
            links,
            complete=len(present) == len(site.lines) and all(answer.complete for answer in below),
            preview=any(answer.preview for answer in below),
            plan=self._context.scheduler.bidder.wants_joint_plan(self._slot) or any(answer.plan for answer in below),
            features=tuple(sorted(features)),
            round_trips=(*trips, *(trip for answer in below for trip in answer.round_trips))[:MAX_ROUND_TRIPS],
            exhausted=max([self._exhausted, *(answer.exhausted for answer in below)]),
        )

    def _roster(self, everyone: Answer) -> Roster:
        """The caller's own answer covers the whole group."""
        pace = round_time(group_of(everyone.links, self.wave.caller), everyone.round_trips)
        return Roster(
            self._slot,
            *self.wave,
            everyone.links,
            complete=everyone.complete,
            preview=everyone.preview,
            plan=everyone.plan,
            features=everyone.features,
            affordable_rounds=int(time_allowed(self._context, self._slot) / pace),
            slowest=max(everyone.round_trips, key=lambda trip: trip[2], default=None),
            exhausted=everyone.exhausted,
        )
