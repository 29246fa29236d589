"""Agreement and durability: what the ledgers say of each other, and of the signatures that were sent."""

from mgnode.config.faults import Delay, Drop, Nat
from mgnode.lab.guarantees.evidence import Evidence, Findings, severs
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.effects import Send, Store
from mgnode.protocol.messages import Signature

MEETING = 10  # timeouts of a working link, after which two sites have met again


def agreement(evidence: Evidence) -> Findings:
    books = evidence.run.books
    held = {(site, e.peer, e.contract.start, e.contract.attempt): e for site in books for e in books[site].entries}
    for (site, peer, slot, attempt), entry in held.items():
        theirs = held.get((peer, site, slot, attempt))
        if not entry.countersignature:
            if not entry.void and _have_met(evidence, site, peer, evidence.last_written(site, entry)):
                yield slot, f"{site} has met {peer} again, and attempt {attempt} is still unconfirmed"
        elif not evidence.run.verify(peer, entry.contract.text(), entry.countersignature):
            yield slot, f"{site} confirmed attempt {attempt} without a valid signature of {peer}"
        elif not (theirs and theirs.countersignature) and (lost := evidence.lost_at(peer, site, entry.contract)):
            since = max(lost, evidence.last_written(site, entry))
            if evidence.legacy.isdisjoint((site, peer)) and _have_met(evidence, site, peer, since):
                yield slot, f"{peer} has met {site} again, and has not got attempt {attempt} back"
        elif not theirs or theirs.void:
            yield slot, f"{site} confirmed attempt {attempt}, which does not stand in the ledger of {peer}"
        elif theirs.contract != entry.contract:
            yield slot, f"{site} confirmed other terms for attempt {attempt} than {peer} holds"

    first: dict[tuple[str, str, int, int], Contract] = {}
    for site, packet in evidence.packets:
        for contract in (message.contract for message in packet.messages if isinstance(message, Signature)):
            key = site, packet.receiver, contract.start, contract.attempt
            if first.setdefault(key, contract) != contract and not _gone(evidence, site, packet.receiver, first[key]):
                yield contract.start, f"{site} signed attempt {contract.attempt} with {packet.receiver} in two ways"
            first[key] = contract


def _gone(evidence: Evidence, site: str, peer: str, contract: Contract) -> bool:
    """Whether the site lost a contract of which its neighbor cannot remind it."""
    held = any((e.peer, e.contract) == (site, contract) for e in evidence.entries[peer, contract.start])
    return (
        not (held and evidence.legacy.isdisjoint((site, peer))) and evidence.lost_at(site, peer, contract) is not None
    )


def _have_met(evidence: Evidence, site: str, peer: str, since: float) -> bool:
    """Whether the link between the two worked for long enough at the end of the run, and after `since`."""
    ended = evidence.run.ended
    start = ended - MEETING * evidence.terms.timeout
    faults = [fault for _, _, fault in evidence.during(start, ended)]
    if since >= start or {site, peer} <= {fault.site for fault in faults if isinstance(fault, Nat)}:
        return False
    return not any(
        severs(fault, site, peer)
        or (isinstance(fault, Drop | Delay) and (fault.hits(site, peer) or fault.hits(peer, site)))
        for fault in faults
    )


def durability(evidence: Evidence) -> Findings:
    run = evidence.run
    ledgers = [(site, books) for site in run.books for books in evidence.ledgers(site)]
    kept = {(site, entry.contract, entry.signature) for site, books in ledgers for entry in books.entries}
    sent: dict[tuple[str | None, Contract, str], float] = {}  # when, most lately
    for time, site, what, _ in run.history:
        if isinstance(what, Send):
            for message in what.packet.messages:
                if isinstance(message, Signature):
                    key = site, message.contract, message.signature
                    sent[key] = time
                    if key not in kept:
                        contract = message.contract
                        yield contract.start, f"{site} sent a signature for attempt {contract.attempt} and lost it"
        elif isinstance(what, Store):
            # A kill can fall between a write and its record, so only a first write that comes too late is proof.
            for entry in (record for record in what.records if isinstance(record, Entry)):
                left = sent.get((site, entry.contract, entry.signature)) if entry.state == "unconfirmed" else None
                if left is not None and not any(loss.site == site and left <= loss.time <= time for loss in run.losses):
                    contract = entry.contract
                    yield contract.start, f"{site} sent its signature for attempt {contract.attempt} before storing it"
