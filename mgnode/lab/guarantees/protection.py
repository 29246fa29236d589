"""Self-protection: a site signs nothing beyond its lines' limits, nothing at a loss, and nothing after the gate."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mgnode.lab.guarantees.baseline import false_premises
from mgnode.lab.guarantees.costs import TILT, objective
from mgnode.lab.guarantees.evidence import Evidence, Findings, deal_of
from mgnode.lab.run import Books
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.records import Agreement


def self_protection(evidence: Evidence) -> Findings:
    for site in evidence.run.books:
        signed: set[tuple[str, Contract]] = set()  # in the ledgers that it has lost
        judged: Sequence[Agreement] = ()  # a backup brings back an agreement, but not what the site then knew
        for books, logbook in zip(evidence.ledgers(site), evidence.logbooks[site], strict=True):
            yield from _in_ledger(evidence, site, books, signed)
            for agreement in (agreement for agreement in books.agreements if agreement not in judged):
                for fault in false_premises(evidence, site, agreement, logbook):
                    yield agreement.start, f"{site} judged attempt {agreement.attempt} by a plant that {fault}"
            signed |= {(entry.peer, entry.contract) for entry in books.entries}
            judged = books.agreements


def _in_ledger(evidence: Evidence, site: str, books: Books, signed: set[tuple[str, Contract]]) -> Findings:
    agreed, by_slot = {(a.start, a.attempt) for a in books.agreements}, defaultdict(list)
    for entry in books.entries:
        slot, attempt = entry.contract.start, entry.contract.attempt
        by_slot[slot].append(entry)
        if entry.recovered:
            if (entry.peer, entry.contract) not in signed:
                yield slot, f"{site} took attempt {attempt} from {entry.peer}, and had never signed it"
            continue
        for fault in _out_of_bounds(evidence, site, entry):
            yield slot, f"{site} signed attempt {attempt} with {entry.peer} {fault}"
        if (slot, attempt) not in agreed:
            yield slot, f"{site} signed attempt {attempt} and stored no consensus for it"
    for agreement in books.agreements:
        for fault in _unprofitable(evidence, site, agreement, by_slot[agreement.start]):
            yield agreement.start, f"{site} signed attempt {agreement.attempt} {fault}"


def _out_of_bounds(evidence: Evidence, site: str, entry: Entry) -> Iterator[str]:
    terms, line = evidence.terms, evidence.sites[site].lines[entry.peer]
    flow, price, _ = deal_of(entry.contract, site)
    if not -line.export_max <= flow <= line.import_max:
        yield f"for {abs(flow):g} {terms.power_unit}, more than the line carries"
    if not terms.price_floor <= price <= terms.price_cap:
        yield f"at {price:g}, outside the market's prices"
    if (late := entry.signed_at - (entry.contract.start - terms.gate)) >= 0:
        yield f"{late:.3f} s after the gate"


def _unprofitable(evidence: Evidence, site: str, agreement: Agreement, entries: list[Entry]) -> Iterator[str]:
    terms, plant = evidence.terms, agreement.plant
    signed = (entry for entry in entries if entry.contract.attempt == agreement.attempt and not entry.recovered)
    proposed = {entry.peer: deal_of(entry.contract, site) for entry in signed}
    backed = {(e.peer, deal_of(e.contract, site)) for e in entries if e.countersignature}
    if not backed.issuperset(agreement.held.items()):
        yield "counting on a contract that was never confirmed"

    # A residue within tolerance is not booked, so it may come for free on top of the tolerated loss.
    lines = evidence.sites[site].lines
    without = objective(terms, agreement.baseline or plant, lines, agreement.held)
    loss = objective(terms, plant, lines, agreement.held | proposed, terms.tolerance) - without
    volume = sum(abs(deal.flow) for deal in proposed.values())
    if loss > terms.price_range * (terms.tolerance + TILT * volume):
        yield f"at a loss of {loss:.6g} {terms.currency} an hour"
