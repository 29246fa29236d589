"""One slot's calls: who may take part, which call to take next, and the attempt numbers that are left."""

import math
from collections.abc import Callable

from mgnode.protocol.context import Context
from mgnode.protocol.messages import Leave, Message
from mgnode.protocol.slot.rollcall import Wave
from mgnode.protocol.slot.timing import is_late

LAST_ATTEMPT = 2**31 - 1  # that the wire can carry
# A neighbor could use up a slot's numbers with one call. So those past the first are released evenly until the gate.
FREE_NUMBERS = 2**20
RATIONED_NUMBERS = 2**30


class Calls:
    def __init__(self, context: Context, slot: int, send: Callable[[str, Message], None]) -> None:
        self._context, self._slot, self._send = context, slot, send
        self.ended = 0  # the number of the latest attempt that the site was in
        self.waiting: dict[str, Wave] = {}  # by neighbor, its latest call; each is joined, outranked or declined

    @property
    def _spent(self) -> int:
        """No attempt up to this number is joined again, so the site never signs twice under one number."""
        return max([self.ended, *(attempt for _, attempt in self._context.contracts.entries(self._slot))])

    def invites(self, peer: str) -> bool:
        """Close to the gate, an attempt takes in no line that has no contract yet."""
        context, neighbor = self._context, self._context.neighbors[peer]
        in_time = not is_late(context, self._slot) or peer in context.contracts.standing(self._slot)
        return in_time and neighbor.usable and not neighbor.conduct.suspended and not context.writes.error

    def hear(self, peer: str, wave: Wave) -> bool:
        """Keep a call for its turn, or decline it. True if it is kept."""
        if wave.attempt > FREE_NUMBERS + RATIONED_NUMBERS:
            self._context.neighbors[peer].conduct.suspend(self._context.now, f"{peer} called attempt {wave.attempt}")
        self.waiting[peer] = wave
        if not self.invites(peer):
            self.decline(peer)
        return peer in self.waiting

    def decline(self, *peers: str) -> None:
        for peer in peers:
            self._send(peer, Leave(self._slot, *self.waiting.pop(peer)))

    def choose(self, current: Wave | None, *, wanted: bool) -> tuple[Wave, str | None] | None:
        """The roll call to join now, and the neighbor that it came from, which is None for the site's own.

        That is the best call that waits, if it outranks the `current` one. Outside a roll call, the site calls for
        itself if that call's number is spent, or if an attempt is `wanted`.
        """
        context, (wall, steady) = self._context, self._context.now
        if steady < self._ready_at() or wall < context.calendar.opens(self._slot) or context.writes.error:
            return None
        self.decline(*[peer for peer in self.waiting if not self.invites(peer)])
        released = [(wave, peer) for peer, wave in self.waiting.items() if self._released_at(wave) <= wall]
        best = min(released, key=lambda call: (-call[0].attempt, call[0].caller), default=None)
        if best and best[0].attempt > self._spent:
            return best if not current or best[0].outranks(current) else None
        if not current and (best or wanted) and self._spent < LAST_ATTEMPT:
            return Wave(self._spent + 1, context.site.name), None
        return None

    def take_up_to(self, wave: Wave) -> dict[str, Wave]:
        """Remove the calls that joining `wave` answers, as their senders are either in it or will be called to it."""
        taken = {peer: theirs for peer, theirs in self.waiting.items() if not theirs.outranks(wave)}
        self.waiting = {peer: theirs for peer, theirs in self.waiting.items() if peer not in taken}
        return taken

    def moments(self) -> list[float]:
        """When `choose` may come to another answer by the passing of time alone, on the steady clock."""
        wall, steady = self._context.now
        return [self._ready_at(), *(steady + self._released_at(wave) - wall for wave in self.waiting.values())]

    def _ready_at(self) -> float:
        return max((neighbor.awaited_until for neighbor in self._context.neighbors.values()), default=-math.inf)

    def _released_at(self, wave: Wave) -> float:
        opens, closes = self._context.calendar.opens(self._slot), self._context.calendar.closes(self._slot)
        rationed = wave.attempt - FREE_NUMBERS
        return opens + (closes - opens) * rationed / RATIONED_NUMBERS if rationed > 0 else -math.inf
