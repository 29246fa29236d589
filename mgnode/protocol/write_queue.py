"""The state machine's side of the ledger: one write at a time, in order, and what follows when the disk fails."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from mgnode.protocol.effects import Effect, Event, Now, Store
from mgnode.protocol.records import LedgerError, LedgerView, Record, Schedule, key_of

T = TypeVar("T")
Pledge = tuple[Sequence[Record], Callable[[bool], None]]  # records, and whom to tell whether they reached the disk

BACKLOG = 1000  # records kept in memory for a disk that may recover, before old schedules are let go


class WriteQueue:
    def __init__(self, ledger: LedgerView, effects: list[Effect], retry: float) -> None:
        self._ledger, self._effects, self._retry = ledger, effects, retry
        self.error: str | None = None  # while set, the site signs nothing
        self.damaged = False  # a read failed: the site no longer knows what it signed, and writes nothing more
        self.deadline = math.inf
        self._queued: dict[object, Record] = {}
        self._pledges: list[Pledge] = []
        self._writing: tuple[dict[object, Record], list[Pledge]] | None = None

    def read(
        self,
        query: Callable[[LedgerView], T],
    ) -> T | None:
        try:
            return query(self._ledger)
        except LedgerError as error:
            self.damaged = True
            self._fail(str(error))
            return None

    def put(self, record: Record) -> None:
        """Store a fact that already holds. It is tried again until it is on disk."""
        if self.damaged:
            return
        self._queued[key_of(record)] = record
        if len(self._queued) > BACKLOG:
            self._queued.pop(next((key for key, old in self._queued.items() if isinstance(old, Schedule)), None), None)

    def pledge(self, records: Sequence[Record], done: Callable[[bool], None]) -> None:
        """Store records that hold only once they are on disk. They get one try."""
        self._pledges.append((records, done))

    @property
    def idle(self) -> bool:
        return not (self._queued or self._pledges or self._writing)

    @property
    def backlogged(self) -> bool:
        return len(self._queued) >= BACKLOG

    def flush(self, now: Now) -> None:
        while self.damaged and self._pledges:
            self._pledges.pop()[1](False)
        if self._writing or self.damaged:
            return
        if now.steady >= self.deadline if self.error else self._queued or self._pledges:
            self._writing, self._queued, self._pledges = (self._queued, self._pledges), {}, []
            self.deadline = math.inf
            pledged = [record for records, _ in self._writing[1] for record in records]
            self._effects.append(Store((*self._writing[0].values(), *pledged)))

    def stored(self, now: Now, error: str | None) -> None:
        assert self._writing, "no write is under way"
        (facts, pledges), self._writing = self._writing, None
        if error is not None:
            self._queued = facts | self._queued
            pledges, self._pledges = pledges + self._pledges, []
            self.deadline = math.inf if self.damaged else now.steady + self._retry
            self._fail(error)
        elif self.error and not self.damaged:
            self.error = None
            self._effects.append(Event("ledger_recovered", "the ledger can be written again"))
        for _, done in pledges:
            done(error is None)

    def _fail(self, error: str) -> None:
        if error != self.error:
            self._effects.append(Event("ledger_failed", f"signing nothing: {error}"))
        self.error = error
        if self.damaged:
            self.deadline = math.inf
