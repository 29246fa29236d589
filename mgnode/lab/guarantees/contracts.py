"""Agreement and durability: what the ledgers say of each other, and of the signatures that were sent."""

from mgnode.config.faults import Delay, Drop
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
        elif not theirs or theirs.void:
            yield slot, f"{site} confirmed attempt {attempt}, which does not stand in the ledger of {peer}"
        elif theirs.contract != entry.contract:
            yield slot, f"{site} confirmed other terms for attempt {attempt} than {peer} holds"

    first: dict[tuple[str, str, int, int], Contract] = {}
    for site, packet in evidence.packets:
        for contract in (message.contract for message in packet.messages if isinstance(message, Signature)):
            if first.setdefault((site, packet.receiver, contract.start, contract.attempt), contract) != contract:
                yield contract.start, f"{site} signed attempt {contract.attempt} with {packet.receiver} in two ways"


def _have_met(evidence: Evidence, site: str, peer: str, since: float) -> bool:
    """Whether the link between the two worked for long enough at the end of the run, and after `since`."""
    ended = evidence.run.ended
    start = ended - MEETING * evidence.terms.timeout
    return since < start and not any(
        severs(fault, site, peer)
        or (isinstance(fault, Drop | Delay) and (fault.hits(site, peer) or fault.hits(peer, site)))
        for _, _, fault in evidence.during(start, ended)
    )


def durability(evidence: Evidence) -> Findings:
    run = evidence.run
    kept = {(site, entry.contract, entry.signature) for site, books in run.books.items() for entry in books.entries}
    sent: set[tuple[str | None, Contract, str]] = set()
    for _, site, what, _ in run.history:
        if isinstance(what, Send):
            for message in what.packet.messages:
                if isinstance(message, Signature):
                    sent.add(key := (site, message.contract, message.signature))
                    if key not in kept:
                        contract = message.contract
                        yield contract.start, f"{site} sent a signature for attempt {contract.attempt} and lost it"
        elif isinstance(what, Store):
            # A kill can fall between a write and its record, so only a first write that comes too late is proof.
            for entry in (record for record in what.records if isinstance(record, Entry)):
                if entry.state == "unconfirmed" and (site, entry.contract, entry.signature) in sent:
                    contract = entry.contract
                    yield contract.start, f"{site} sent its signature for attempt {contract.attempt} before storing it"
