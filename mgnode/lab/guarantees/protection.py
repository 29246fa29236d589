"""Self-protection: a site signs nothing beyond its lines' limits, nothing at a loss, and nothing after the gate."""

from collections.abc import Iterator, Mapping

from mgnode.lab.guarantees.costs import TILT, least_cost, line_cost
from mgnode.lab.guarantees.evidence import Evidence, Findings, deal_of
from mgnode.market.blocks import Block
from mgnode.market.settlement import Deal
from mgnode.protocol.contract import Entry
from mgnode.protocol.records import Agreement


def self_protection(evidence: Evidence) -> Findings:
    for site, books in evidence.run.books.items():
        for entry in books.entries:
            slot, attempt = entry.contract.start, entry.contract.attempt
            for fault in _out_of_bounds(evidence, site, entry):
                yield slot, f"{site} signed attempt {attempt} with {entry.peer} {fault}"
            if (site, slot, attempt) not in evidence.agreements:
                yield slot, f"{site} signed attempt {attempt} and stored no consensus for it"
        for agreement in books.agreements:
            for fault in _unprofitable(evidence, site, agreement):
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


def _unprofitable(evidence: Evidence, site: str, agreement: Agreement) -> Iterator[str]:
    terms, plant, entries = evidence.terms, agreement.plant, evidence.entries[site, agreement.start]
    proposed = {e.peer: deal_of(e.contract, site) for e in entries if e.contract.attempt == agreement.attempt}
    backed = {(e.peer, deal_of(e.contract, site)) for e in entries if e.countersignature}
    if not backed.issuperset(agreement.held.items()):
        yield "counting on a contract that was never confirmed"

    def objective(deals: Mapping[str, Deal], slack: float) -> float:
        demand = plant.load - sum(deal.flow for deal in deals.values())
        own = least_cost([*plant.blocks, Block(-slack, slack, 0.0)], demand, terms.price_floor, terms.price_cap)
        payments = sum(flow * price + fee for flow, price, fee in deals.values())
        return own + line_cost(evidence.sites[site].lines, deals) + payments

    # A residue within tolerance is not booked, so it may come for free on top of the tolerated loss.
    loss = objective(agreement.held | proposed, terms.tolerance) - objective(agreement.held, 0.0)
    volume = sum(abs(deal.flow) for deal in proposed.values())
    if loss > max(terms.price_range, terms.price_cap, -terms.price_floor) * (terms.tolerance + TILT * volume):
        yield f"at a loss of {loss:.6g} {terms.currency} an hour"
