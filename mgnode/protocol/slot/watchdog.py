"""Ends an attempt that takes too long. A neighbor can keep its link alive and still say nothing, or too little."""

import math

from mgnode.pricing.dialogue import NoAgreementError
from mgnode.protocol.context import Context
from mgnode.protocol.slot.agenda import Agenda
from mgnode.protocol.slot.timing import is_late, time_allowed

PATIENCE = 3  # timeouts without progress; a lost site anywhere in the group is noticed sooner than that
SLOWEST_ROUND = 4  # timeouts; the most that a roster's word about slow links is believed


class StalledError(NoAgreementError):
    """Nothing has arrived for too long."""


class OvertimeError(NoAgreementError):
    """The attempt has used up its share of the time to the gate."""

    def __init__(self, seconds: float, rounds: int) -> None:
        super().__init__(f"no consensus in {seconds:.0f} s, its share of the time to the gate")
        self.round_time = seconds / max(rounds, 1)


class Watchdog:
    """All of its moments are on the steady clock."""

    def __init__(self, context: Context, slot: int) -> None:
        self._context, self._slot, self._timeout = context, slot, context.site.terms.timeout
        self._began = self._progress_at = context.now.steady
        self._round_time = min(PATIENCE * self._slowest_link(), SLOWEST_ROUND * self._timeout)  # until the roster
        self._patience = PATIENCE * self._timeout + 2 * self._round_time
        self._overtime_at = math.inf

    def _slowest_link(self) -> float:
        return max((neighbor.link.measured_trip or 0.0 for neighbor in self._context.neighbors.values()), default=0.0)

    @property
    def elapsed(self) -> float:
        return self._context.now.steady - self._began

    @property
    def deadline(self) -> float:
        return min(self._progress_at + self._patience, self._overtime_at)

    def progress(self) -> None:
        self._progress_at = self._context.now.steady

    def rounds_begin(self, agenda: Agenda, *, whole_market: bool) -> None:
        """A pair that is the `whole_market` has no smaller group to save time for."""
        self.progress()
        allowed = time_allowed(self._context, self._slot)
        if agenda.affordable_rounds < math.inf:
            self._round_time = min(allowed / max(agenda.affordable_rounds, 1), SLOWEST_ROUND * self._timeout)
        self._patience = PATIENCE * self._timeout + 2 * self._round_time
        if not (whole_market or is_late(self._context, self._slot)):
            self._overtime_at = self._progress_at + allowed

    def signatures_due(self) -> None:
        """The last round's result reaches a neighbor at most one round after this site."""
        self.progress()
        self._patience, self._overtime_at = self._timeout + self._round_time, math.inf

    def check(self, rounds: int) -> None:
        steady = self._context.now.steady
        if steady >= self._overtime_at:
            raise OvertimeError(self.elapsed, rounds)
        if steady >= self.deadline:
            raise StalledError(f"nothing has arrived for {self._patience:.0f} s")
