"""The site's contracts: stored, then sent, then confirmed or voided by the neighbor's answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from mgnode.market.settlement import Deal
from mgnode.protocol.contract import Contract, Entry, Signer, standing
from mgnode.protocol.effects import Effect, Event, EventKind, Now
from mgnode.protocol.messages import Message, Signature, Void
from mgnode.protocol.records import Agreement
from mgnode.protocol.write_queue import WriteQueue


class _Summary(NamedTuple):
    """What follows from a slot's entries, by neighbor."""

    entries: Mapping[tuple[str, int], Entry]
    confirmed: dict[str, Entry]
    latest: dict[str, Entry]  # confirmed or not
    deals: dict[str, Deal]


class ContractCache:
    def __init__(
        self, site: str, signer: Signer, writes: WriteQueue, send: Callable[[str, Message], None], effects: list[Effect]
    ) -> None:
        self._site, self._signer, self._writes, self._send, self._effects = site, signer, writes, send, effects
        self._slots: dict[int, dict[tuple[str, int], Entry]] = {}  # by slot, then by neighbor and attempt
        self._summaries: dict[int, _Summary] = {}  # by slot, for slots in `_slots` only
        self._signing: set[tuple[int, str, int]] = set()  # slot, neighbor and attempt of the entries being stored

    def entries(self, slot: int) -> Mapping[tuple[str, int], Entry]:
        if slot not in self._slots:
            stored = self._writes.read(lambda ledger: ledger.entries(slot))
            if not stored:
                return {}
            self._slots[slot] = {(entry.peer, entry.contract.attempt): entry for entry in stored}
        return self._slots[slot]

    def standing(self, slot: int, *, unconfirmed: bool = False) -> dict[str, Entry]:
        summary = self._summary(slot)
        return dict(summary.latest if unconfirmed else summary.confirmed)

    def deals(self, slot: int) -> dict[str, Deal]:
        return dict(self._summary(slot).deals)

    def _summary(self, slot: int) -> _Summary:
        """It is asked for after every message. A slot's entries are replaced and never changed, so it can be kept."""
        entries, known = self.entries(slot), self._summaries.get(slot)
        if known and known.entries is entries:
            return known
        confirmed, latest = (
            {peer: entry for (_, peer), entry in sorted(standing(entries.values(), unconfirmed=also).items())}
            for also in (False, True)
        )
        summary = _Summary(entries, confirmed, latest, {p: e.contract.deal(self._site) for p, e in confirmed.items()})
        if entries:
            self._summaries[slot] = summary
        return summary

    def sign(
        self, now: Now, agreement: Agreement, drafts: Mapping[str, Contract], done: Callable[[bool], None]
    ) -> None:
        if any((peer, agreement.attempt) in self.entries(agreement.start) for peer in drafts):
            done(False)  # a contract of that number has been recovered since the attempt began
            return
        keys = {(agreement.start, peer, agreement.attempt) for peer in drafts}
        self._signing |= keys
        entries = [Entry(peer, draft, self._signer.sign(draft.text()), now.wall) for peer, draft in drafts.items()]
        # From here on the slot is read from memory: a write that is reported as failed may yet show in the ledger.
        self._slots[agreement.start] = dict(self.entries(agreement.start))

        def stored(safely: bool) -> None:
            self._signing -= keys
            if safely:
                self._release(entries)
            done(safely)

        self._writes.pledge([agreement, *entries], stored)

    def _release(self, entries: Sequence[Entry]) -> None:
        """The only place where a new signature enters the cache, and so the only way for it to leave the site."""
        for entry in entries:
            self._keep(entry, "stored", "signed")
            self._send(entry.peer, Signature(entry.contract, entry.signature))

    def ask(self, peer: str) -> None:
        """At each new contact, ask about every signature that was never answered, however old."""
        stored = self._writes.read(lambda ledger: ledger.unconfirmed_slots(peer)) or ()
        for slot in sorted({*stored, *self._slots}):
            for entry in self.entries(slot).values():
                if entry.peer == peer and entry.state == "unconfirmed":
                    self._send(peer, Signature(entry.contract, entry.signature, asking=True))

    def countersigned(self, peer: str, message: Signature) -> None:
        """Call this only once the site can no longer come to sign that attempt, as the answer may be `Void`."""
        theirs = message.contract
        entry = self.entries(theirs.start).get((peer, theirs.attempt))
        if self._writes.damaged:
            return
        if entry is None or entry.contract != theirs:
            self._send(peer, Void(theirs.start, theirs.attempt))
            return
        if message.asking:
            self._send(peer, Signature(entry.contract, entry.signature))
        if entry.countersignature:
            return
        if self._signer.verify(peer, entry.contract.text(), message.signature):
            self._settle(replace(entry, countersignature=message.signature, void=False), "confirmed", "confirmed")
        else:
            self._effects.append(Event("bad_signature", f"the signature of {peer} does not verify", theirs.start, peer))

    def recover(self, copy: Entry) -> None:
        """Take a contract that bears both signatures. It replaces an entry of its number that bears only ours."""
        contract = copy.contract
        known = self.entries(contract.start).get((copy.peer, contract.attempt))
        if self._writes.damaged or (contract.start, copy.peer, contract.attempt) in self._signing:
            return
        if known and (known.contract, known.signature) == (contract, copy.signature):
            self._settle(replace(known, countersignature=copy.countersignature, void=False), "confirmed", "confirmed")
        else:
            recovered = replace(copy, recovered=True)
            self._hold(recovered)
            self._writes.put(recovered)

    def voided(self, peer: str, message: Void) -> None:
        entry = self.entries(message.slot).get((peer, message.attempt))
        if entry and entry.state == "unconfirmed":
            self._settle(replace(entry, void=True), "void", f"{peer} has no signature for")

    def _settle(self, entry: Entry, kind: EventKind, verb: str) -> None:
        self._keep(entry, kind, verb)
        self._writes.put(entry)

    def _hold(self, entry: Entry) -> None:
        c = entry.contract
        self._slots[c.start] = {**self.entries(c.start), (entry.peer, c.attempt): entry}

    def _keep(self, entry: Entry, kind: EventKind, verb: str) -> None:
        self._hold(entry)
        c = entry.contract
        terms = f"{c.seller} sells {c.power:f} {c.power_unit} to {c.buyer} at {c.price:.6g}"
        terms = terms if c.power else f"no trade with {entry.peer}"
        terms += f", and {c.buyer} pays {c.seller} a fee of {c.fee:f} {c.currency}" if c.fee else ""
        self._effects.append(Event(kind, f"{verb} attempt {c.attempt}: {terms}", c.start, entry.peer))

    def forget_before(self, slot: int) -> None:
        if self._writes.idle:
            self._slots = {start: entries for start, entries in self._slots.items() if start >= slot}
            self._summaries = {start: summary for start, summary in self._summaries.items() if start >= slot}
