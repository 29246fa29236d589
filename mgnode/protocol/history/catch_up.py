"""Two neighbors compare what they hold of their line's history, and each fetches what it lacks.

A pass starts with the digest of all time. Where the two differ, the asker narrows the period down, sixteen parts at a
time, and fetches the records of each small part that differs. It has one question open at a time, so a year of
history does not crowd out the negotiation. The neighbor makes passes of its own, for what it lacks.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from mgnode.protocol.contract import Entry
from mgnode.protocol.effects import Now
from mgnode.protocol.history.digest import HOUR, Digest, total
from mgnode.protocol.history.messages import (
    MOST_SKIPPED,
    PAGE,
    PARTS,
    Compare,
    Copies,
    Copy,
    Digests,
    Fetch,
    HistoryMessage,
)
from mgnode.protocol.history.reading import MeterReading
from mgnode.protocol.write_queue import WriteQueue

ALL_TIME = HOUR * PARTS**6  # seconds from 1970, which reach to the year 3883
INTERVAL = 6 * HOUR  # between passes while all is well
PATIENCE = 6  # timeouts for an answer

# The same difference is looked into lightly, then thoroughly. If it is still there after that, it will stay.
LIGHT, THOROUGH, HOPELESS = range(3)


class Comparison(NamedTuple):
    """The result of the latest pass."""

    state: Literal["same", "catching_up", "differs"]
    ours: Digest
    theirs: Digest
    time: float  # on the wall clock


class CatchUp:
    """One line's. It talks only between `begin` and `end`, which bracket a session."""

    def __init__(self, peer: str, timeout: float, writes: WriteQueue, send: Callable[[HistoryMessage], None]) -> None:
        self._peer, self._timeout, self._writes, self._send = peer, timeout, writes, send
        self.comparison: Comparison | None = None
        self._due = math.inf  # when the next pass starts; infinite outside a session
        self._asked: Compare | Fetch | None = None  # the open question, which is given up at `_due`
        self._pending: list[Compare | Fetch] | None = None  # the questions that the pass has left; None between passes
        self._difference = (0, 0)  # their digest less ours, which ordinary trade does not change
        self._effort = LIGHT  # for that difference
        self._again = False  # something changed during the pass, so its result is already out of date

    def begin(self, now: Now) -> None:
        self._due = now.steady

    def end(self) -> None:
        self._due, self._asked, self._pending = math.inf, None, None

    @property
    def busy(self) -> bool:
        """A pass is under way, or another will follow soon."""
        behind = self.comparison is None or self.comparison.state == "catching_up"
        return self._due < math.inf and (self._pending is not None or behind)

    @property
    def awaits_page(self) -> bool:
        return isinstance(self._asked, Fetch)

    @property
    def deadline(self) -> float:
        return self._due if self._asked or self._can_ask else math.inf

    @property
    def _can_ask(self) -> bool:
        """Digests are read from the disk, so they count only once all that is known has reached it."""
        return self._writes.idle and not self._writes.error

    def advance(self, now: Now) -> None:
        if self._asked and now.steady >= self._due:
            self._asked = self._pending = None
        if self._asked or not self._can_ask or now.steady < self._due:
            return
        if self._pending is None:
            self._pending, self._again = [Compare(0, ALL_TIME, self._digest(0, ALL_TIME))], False
        if self._pending:
            self._asked, self._due = self._pending.pop(), now.steady + PATIENCE * self._timeout
            self._send(self._asked)
        else:
            self._pending, self._effort = None, self._effort + 1
            unchanged = self.comparison and self.comparison.ours == self._digest(0, ALL_TIME)
            self._due = now.steady + (self._timeout if unchanged else 0.0)

    def compare_now(self, now: Now) -> None:
        """Start a pass, which also shows the neighbor whether it lacks something."""
        if self._due < math.inf and self._pending is None:
            self._due = now.steady
        self._again = self._pending is not None

    def answer(self, now: Now, question: Compare | Fetch) -> None:
        if isinstance(question, Fetch):
            self._send_page(question)
            return
        if question.until - question.since < PARTS:
            return
        parts = self._parts(question.since, question.until)
        if self._writes.damaged:
            return
        ours = total(parts)
        self._send(Digests(question.since, question.until, () if ours == question.digest else parts))
        if (question.since, question.until) != (0, ALL_TIME):
            return
        if question.digest == ours:
            self._difference, self.comparison = (0, 0), Comparison("same", ours, ours, now.wall)
        elif _less(question.digest, ours) != self._difference:
            self.compare_now(now)

    def _send_page(self, fetch: Fetch) -> None:
        found = self._writes.read(
            lambda ledger: ledger.shared(self._peer, fetch.since, fetch.until, fetch.skip + PAGE + 1)
        )
        if found is not None:
            page = found[fetch.skip : fetch.skip + PAGE]
            contracts = tuple(copy_of(record) for record in page if isinstance(record, Entry))
            readings = tuple(record for record in page if isinstance(record, MeterReading))
            self._send(Copies("page" if len(found) > fetch.skip + PAGE else "last_page", contracts, readings))

    def got_digests(self, now: Now, answer: Digests) -> None:
        asked = self._asked
        if not isinstance(asked, Compare) or (asked.since, asked.until) != (answer.since, answer.until):
            return
        self._asked, self._due = None, now.steady
        if (asked.since, asked.until) == (0, ALL_TIME):
            self._judge(now, asked.digest, total(answer.parts) if answer.parts else asked.digest)
        if self._pending is not None:
            span = (asked.until - asked.since) // PARTS
            periods = [range(start, start + span) for start in range(asked.since, asked.until, span)]
            # The last question is asked first, so the latest records come first.
            self._pending += filter(
                None, map(self._question, periods, self._parts(asked.since, asked.until), answer.parts)
            )

    def _judge(self, now: Now, ours: Digest, theirs: Digest) -> None:
        if (difference := _less(theirs, ours)) != self._difference:
            self._difference, self._effort = difference, LIGHT
        if ours == theirs or self._effort >= HOPELESS:
            self.comparison = Comparison("same" if ours == theirs else "differs", ours, theirs, now.wall)
            self._pending, self._due = None, now.steady + (self._timeout if self._again else INTERVAL)
        else:
            self.comparison = Comparison("catching_up", ours, theirs, now.wall)

    def _question(self, period: range, ours: Digest, theirs: Digest) -> Compare | Fetch | None:
        # Where this site has more, the neighbor is probably just behind, and will fetch from us.
        if theirs == ours or not theirs.records or (ours.records > theirs.records and self._effort == LIGHT):
            return None
        if not ours.records or theirs.records <= PAGE or len(period) == HOUR:
            return Fetch(period.start, period.stop)
        return Compare(period.start, period.stop, ours)

    def got_page(self, now: Now, page: Copies) -> None:
        """Call this once its records have been taken."""
        asked = self._asked
        if not isinstance(asked, Fetch) or self._pending is None:
            return
        self._asked, self._due = None, now.steady
        starts = [*(copy.contract.start for copy in page.contracts), *(reading.start for reading in page.readings)]
        if page.occasion == "page" and starts and asked.since <= (last := max(starts)) < asked.until:
            skip = starts.count(last) + (asked.skip if last == asked.since else 0)
            self._pending += [Fetch(last, asked.until, skip)] if skip <= MOST_SKIPPED else []

    def _parts(self, since: int, until: int) -> tuple[Digest, ...]:
        span = (until - since) // PARTS
        found = self._writes.read(lambda ledger: ledger.digests(self._peer, since, until, span)) or {}
        return tuple(found.get(part, Digest()) for part in range(PARTS))

    def _digest(self, since: int, until: int) -> Digest:
        return total(self._parts(since, until))


def copy_of(entry: Entry) -> Copy:
    assert entry.countersignature
    return Copy(entry.contract, entry.signature, entry.countersignature)


def _less(one: Digest, other: Digest) -> tuple[int, int]:
    return one.records - other.records, one.checksum - other.checksum
