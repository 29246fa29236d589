"""The calls that wait for this site's answer in one slot, and the attempt numbers that are left."""

import math

from mgnode.protocol.rollcall import Wave
from mgnode.protocol.site import Calendar

LAST_ATTEMPT = 2**31 - 1  # that the wire can carry
# A neighbor could use up a slot's numbers with one call. So those past the first are released evenly until the gate.
FREE_NUMBERS = 2**20
RATIONED_NUMBERS = 2**30


def beyond_ration(wave: Wave) -> bool:
    """Whether no site that follows the protocol could ever reach this number."""
    return wave.attempt > FREE_NUMBERS + RATIONED_NUMBERS


class Calls:
    def __init__(self, calendar: Calendar, slot: int, spent: int) -> None:
        self._opens, self._window = calendar.opens(slot), calendar.closes(slot) - calendar.opens(slot)
        # It never falls, and no attempt up to it is joined again. So the site never signs twice under one number.
        self.spent = spent
        self.waiting: dict[str, Wave] = {}  # by neighbor, its latest call; each is joined, outranked or declined

    def _released_at(self, wave: Wave) -> float:
        rationed = wave.attempt - FREE_NUMBERS
        return self._opens + self._window * rationed / RATIONED_NUMBERS if rationed > 0 else -math.inf

    def best(self, wall: float) -> tuple[str, Wave] | None:
        """The call that outranks all others whose numbers are released."""
        released = [(peer, wave) for peer, wave in self.waiting.items() if self._released_at(wave) <= wall]
        return min(released, key=lambda call: (-call[1].attempt, call[1].caller), default=None)

    def next_release(self, wall: float) -> float:
        moments = map(self._released_at, self.waiting.values())
        return min((moment for moment in moments if moment > wall), default=math.inf)

    def own(self, site: str) -> Wave | None:
        return Wave(self.spent + 1, site) if self.spent < LAST_ATTEMPT else None

    def take_up_to(self, wave: Wave) -> dict[str, Wave]:
        """Remove the calls that joining `wave` answers, as their senders are either in it or will be called to it."""
        taken = {peer: theirs for peer, theirs in self.waiting.items() if not theirs.outranks(wave)}
        self.waiting = {peer: theirs for peer, theirs in self.waiting.items() if peer not in taken}
        return taken
