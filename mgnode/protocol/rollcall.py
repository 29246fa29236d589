"""The roll call: a call spreads from its caller, answers flow back, and the roster spreads again.

Any site may call, and all usually do. A site drops its own call for one that outranks it, so that one call per
connected group gets all its answers. The caller has no further role.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from mgnode.pricing.dialogue import NoAgreementError
from mgnode.pricing.group import Links
from mgnode.protocol.messages import MAX_SITES, Answer, Call, Message, Roster


class Wave(NamedTuple):
    """Names one roll call, and the attempt that it begins."""

    attempt: int
    caller: str

    def outranks(self, other: "Wave") -> bool:
        return (self.attempt, other.caller) > (other.attempt, self.caller)


class RollCall:
    def __init__(
        self,
        site: str,
        slot: int,
        wave: Wave,
        parent: str | None,
        invited: Collection[str],
        lines: int,
        preview: bool,
        send: Callable[[str, Message], None],
    ) -> None:
        self._site, self._slot, self._lines, self._preview, self._send = site, slot, lines, preview, send
        self.wave, self._parent = wave, parent
        self.waiting = {peer for peer in invited if peer != parent}  # asked, and not heard from
        self.present = set() if parent is None else {parent}  # known to be in this roll call
        self.roster: Roster | None = None
        self._answers: dict[str, Answer] = {}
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
        if peer == self._parent and not self.waiting:
            self.roster = roster
            for child in self._answers:
                self._send(child, roster)

    def _answer_if_ready(self) -> None:
        if self.waiting:
            return
        below = [link for answer in self._answers.values() for link in answer.links]
        links: Links = tuple(sorted([(self._site, tuple(sorted(self.present))), *below]))
        if len(links) > MAX_SITES:
            raise NoAgreementError(f"the group has more than {MAX_SITES} sites")
        complete = len(self.present) == self._lines and all(answer.complete for answer in self._answers.values())
        preview = self._preview or any(answer.preview for answer in self._answers.values())
        if self._parent is None:
            self.announced(None, Roster(self._slot, *self.wave, links, complete, preview))
        else:
            self._send(self._parent, Answer(self._slot, *self.wave, links, complete, preview))
