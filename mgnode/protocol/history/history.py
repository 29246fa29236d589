"""What the two ends of a line both keep: confirmed contracts and meter readings. Either end can restore the other's.

A site cannot tell a lost or restored ledger from a whole one, so it asks at the start of every session. A record from
a neighbor is believed for its signatures alone.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Literal

from mgnode.market.terms import Terms
from mgnode.protocol.contract import Entry, Signer
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Event, Now
from mgnode.protocol.features import Feature
from mgnode.protocol.history.catch_up import CatchUp, copy_of
from mgnode.protocol.history.messages import PAGE, Copies, Copy, Digests, HistoryMessage
from mgnode.protocol.history.reading import (
    MOST_ENERGY,
    MOST_REVISIONS,
    Measurement,
    MeterReading,
    Outcome,
    Source,
    latest,
)
from mgnode.protocol.line.neighbor import Neighbor
from mgnode.protocol.write_queue import WriteQueue

MOST_UNACKNOWLEDGED = 16  # of these messages; a neighbor that asks for more and takes none gets no answer
LEEWAY = 86400  # seconds by which a neighbor's reading may lie ahead of this site's clock

Verdict = Literal["taken", "known", "refused"]


class History:
    def __init__(
        self,
        site: str,
        terms: Terms,
        signer: Signer,
        neighbors: Mapping[str, Neighbor],
        writes: WriteQueue,
        contracts: ContractCache,
        effects: list[Effect],
    ) -> None:
        self._site, self._terms, self._signer, self._neighbors = site, terms, signer, neighbors
        self._writes, self._contracts, self._effects = writes, contracts, effects
        self.lines = {peer: CatchUp(peer, terms.timeout, writes, partial(self._send, peer)) for peer in neighbors}

    def _shares(self, peer: str) -> bool:
        return Feature.HISTORY in self._neighbors[peer].features

    def _send(self, peer: str, message: HistoryMessage) -> None:
        if self._shares(peer):
            self._neighbors[peer].link.send(message)

    def _congested(self, peer: str) -> bool:
        waiting = sum(isinstance(message, HistoryMessage) for message in self._neighbors[peer].link.outbox)
        return waiting >= MOST_UNACKNOWLEDGED

    def begin(self, now: Now, peer: str, undelivered: Iterable[int]) -> None:
        """On the neighbor's `hello`. It trades with us only once it has been told its contracts for those slots."""
        if self._shares(peer) and not self._congested(peer):
            standing = filter(None, (self._contracts.standing(slot).get(peer) for slot in undelivered))
            self._send(peer, Copies("open", tuple(map(copy_of, standing))[:PAGE]))
            self.lines[peer].begin(now)

    def remind(self, peer: str, slot: int, attempt: int) -> None:
        """On the neighbor's `void`. If we hold its signature for that attempt, it has lost the contract."""
        entry = self._contracts.entries(slot).get((peer, attempt))
        if entry and entry.countersignature and not self._congested(peer):
            self._send(peer, Copies("news", (copy_of(entry),)))

    def receive(self, now: Now, peer: str, message: HistoryMessage) -> None:
        line = self.lines[peer]
        if not self._shares(peer):
            return
        if isinstance(message, Digests):
            line.got_digests(now, message)
        elif not isinstance(message, Copies):
            if not self._congested(peer):
                line.answer(now, message)
        elif message.occasion == "news" and self._writes.backlogged:
            line.compare_now(now)  # they are fetched once the disk has caught up
        elif message.occasion in ("open", "news") or line.awaits_page:
            self._take(now, peer, message)
            if message.occasion in ("page", "last_page"):
                line.got_page(now, message)
            elif message.occasion == "open":
                self._neighbors[peer].briefed(now)

    def _take(self, now: Now, peer: str, copies: Copies) -> None:
        contracts = [self._take_contract(now, peer, copy) for copy in copies.contracts]
        readings = [self._take_reading(now, peer, reading) for reading in copies.readings]
        if taken := contracts.count("taken"):
            self._effects.append(Event("recovered", f"contracts that {peer} gave back: {taken}", peer=peer))
        if refused := (contracts + readings).count("refused"):
            text = f"refused {refused} of the records that {peer} sent: they are not validly signed for this line"
            self._effects.append(Event("bad_signature", text, peer=peer))

    def _take_contract(self, now: Now, peer: str, copy: Copy) -> Verdict:
        contract = copy.contract
        known = self._contracts.entries(contract.start).get((peer, contract.attempt))
        if known and known.countersignature:
            return "known" if known.contract == contract else "refused"
        valid = (
            {contract.seller, contract.buyer} == {self._site, peer}
            and all(map(_plain, (contract.power, contract.price, contract.fee)))
            and self._signer.verify(self._site, contract.text(), copy.countersignature)
            and self._signer.verify(peer, contract.text(), copy.signature)
        )
        if valid:
            self._contracts.recover(Entry(peer, contract, copy.countersignature, now.wall, copy.signature))
        return "refused" if not valid else "known" if known and known.contract == contract else "taken"

    def _take_reading(self, now: Now, peer: str, reading: MeterReading) -> Verdict:
        known = self._revisions(reading.start, reading.author, reading.other)
        if reading in known:
            return "known"
        valid = (
            {reading.author, reading.other} == {self._site, peer}
            and _plain(reading.energy)
            and abs(reading.energy) <= MOST_ENERGY
            and reading.start < min(reading.end, now.wall + LEEWAY)
            and reading.start % (reading.end - reading.start) == 0
            and len(known) < MOST_REVISIONS
            and self._signer.verify(reading.author, reading.text(), reading.signature)
        )
        if valid:
            self._writes.put(reading)
        return "taken" if valid else "refused"

    def _revisions(self, start: int, author: str, other: str) -> list[MeterReading]:
        stored = self._writes.read(lambda ledger: ledger.readings(start, start + 1)) or ()
        return [reading for reading in stored if (reading.author, reading.other) == (author, other)]

    def measure(
        self, now: Now, peer: str, measurements: Sequence[Measurement], source: Source, done: Callable[[bool], None]
    ) -> list[Outcome]:
        """Sign those that are news, store them, and then send them. Wait for `done` before calling this again."""
        outcomes, readings, terms = list[Outcome](), list[MeterReading](), self._terms
        for start, end, energy in measurements:
            known = self._revisions(start, self._site, peer)
            last = next(iter(latest(known).values()), None)
            same = last and (last.end, last.energy, last.power_unit) == (end, energy, terms.power_unit)
            # A meter's file is read again and again, which must not undo a reading that was given by hand.
            if same or (last and source == "meter" != last.source):
                outcomes.append("unchanged")
            elif len(known) >= MOST_REVISIONS:
                outcomes.append("exhausted")
            else:
                revision = max([int(now.wall * 1000), *(reading.revision + 1 for reading in known)])
                unit = terms.power_unit
                reading = MeterReading(terms.name, start, end, self._site, peer, energy, unit, source, revision)
                readings.append(reading._replace(signature=self._signer.sign(reading.text())))
                outcomes.append("correction" if known else "new")

        def stored(safely: bool) -> None:
            if safely and len(readings) <= PAGE and not self._congested(peer):
                self._send(peer, Copies("news", readings=tuple(readings)))
            elif safely:
                self.lines[peer].compare_now(now)
            done(safely)

        if readings:
            self._writes.pledge(readings, stored)
        else:
            done(not self._writes.damaged)
        return outcomes

    def advance(self, now: Now) -> None:
        for line in self.lines.values():
            line.advance(now)

    @property
    def busy(self) -> bool:
        return any(line.busy for line in self.lines.values())

    @property
    def deadline(self) -> float:
        return min((line.deadline for line in self.lines.values()), default=math.inf)


def _plain(amount: Decimal) -> bool:
    """A zero may come with any exponent, and 0E-999999999 would take a gigabyte to write out."""
    exponent = amount.as_tuple().exponent
    return isinstance(exponent, int) and abs(exponent) <= 40
