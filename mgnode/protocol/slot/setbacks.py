"""What a site does about the attempts that fail in one slot.

Most failures pass by themselves, so the first gets a retry. After the second, the site probes its lines. If failures
still go on, it suspends all the lines that were in them. Those come back one by one, and a line whose return spoils an
attempt is suspended for longer. So the group grows back from the lines that work.
"""

import math
from collections.abc import Collection

from mgnode.pricing.dialogue import BreachError, NoAgreementError, OutOfRoundsError
from mgnode.protocol.context import Context
from mgnode.protocol.slot.attempt import Attempt
from mgnode.protocol.slot.watchdog import OvertimeError, StalledError

LONGEST_PAUSE = 6  # timeouts between attempts that keep failing
PROBE_AFTER, SPLIT_AFTER = 2, 6  # failures in a row; one that cost much time counts as several
PROBE_TRIPS = 50  # round trips that a probe takes, at most


class Setbacks:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._tries = 0  # attempts begun since the site's result last held
        self._failures = 0  # since the last attempt that was confirmed on all its lines, or the last split
        self.exhausted = 0  # attempts that ran out of rounds
        self.retry_at = -math.inf  # on the steady clock; before then the site joins attempts, and calls none

    def began(self) -> None:
        self._tries += 1

    def held(self) -> None:
        self._tries = 0

    def pause(self) -> None:
        """The first retry comes at once, and each further one after twice the pause."""
        timeout = self._context.site.terms.timeout
        pause = min(2.0 ** (min(self._tries, 16) - 7), LONGEST_PAUSE) * timeout if self._tries > 1 else 0.0
        self.retry_at = max(self.retry_at, self._context.now.steady + pause)

    def confirmed(self, attempt: Attempt) -> None:
        self._failures = 0
        for peer in attempt.partners:
            self._context.neighbors[peer].conduct.confirmed()

    def failed(self, attempt: Attempt, suspects: Collection[str], error: NoAgreementError) -> None:
        """`suspects` are the neighbors beyond which the cause may lie."""
        now, neighbors = self._context.now, self._context.neighbors
        self.exhausted += isinstance(error, OutOfRoundsError)
        if isinstance(error, BreachError):
            neighbors[error.peer].conduct.suspend(now, str(error))
            return
        if not attempt.lost.isdisjoint(suspects):  # that explains it, and probation deals with it
            return
        self._failures += _weight(attempt, error)
        for peer in suspects:
            conduct, trip = neighbors[peer].conduct, neighbors[peer].link.measured_trip or 0.0
            if isinstance(error, OvertimeError) and 2 * trip > error.round_time:
                conduct.suspend(now, f"at {trip:.2g} s a round trip, the link is too slow to finish in time")
            elif conduct.on_trial or self._failures >= SPLIT_AFTER:
                conduct.suspend(now, "attempts that include the line keep failing")
            elif self._failures >= PROBE_AFTER:
                conduct.probe(now)
                self.retry_at = max(self.retry_at, now.steady + min(PROBE_TRIPS * trip, neighbors[peer].timeout))
        if self._failures >= SPLIT_AFTER:
            self._failures = 0


def _weight(attempt: Attempt, error: NoAgreementError) -> int:
    if isinstance(error, OutOfRoundsError):
        # The same group would only run out of rounds again, unless there is another rule or start to try.
        return PROBE_AFTER if attempt.has_alternative else SPLIT_AFTER
    if isinstance(error, OvertimeError):
        return SPLIT_AFTER // 2
    # A roll call also stalls while a neighbor is busy with a long attempt, which is no fault.
    return PROBE_AFTER if isinstance(error, StalledError) and attempt.agenda else 1
