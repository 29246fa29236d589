"""Progress: once the faults settle, each connected group ends at its optimum, given its contracts with the absent.

That is the optimum of the slot, by the sites' bids and with each unit on or off as they signed for. The choice of units
need not be the best. Self-protection holds it to leaving no site worse off than the site's own choice would.

Beside one site that keeps lying, the same is owed to the groups that the other sites form without it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from mgnode.config.faults import Clock, Crash, Disk, Duplicate, Fault, Lie, Nat, Partition, Pause
from mgnode.lab.compare.optimum import solve
from mgnode.lab.guarantees.costs import TILT, asset_cost, line_cost
from mgnode.lab.guarantees.evidence import Evidence, Findings, confirmed, deal_of, severs, stops
from mgnode.protocol.records import Schedule

CALM = 60  # timeouts before the gate: ten minutes, by default
CLOSE_ENOUGH = 1e-5  # of the optimal cost


def progress(evidence: Evidence) -> Findings:
    terms = evidence.terms
    converges = terms.method != "subgradient" and not terms.max_rounds  # else running out of rounds is no fault
    for slot in evidence.run.study.slots:
        gate = evidence.time_of(slot - terms.gate)
        lasting = _lasting(evidence, gate) if converges else None
        for group in _groups(evidence, lasting or []):
            for fault in _judge(evidence, slot, gate, group, owed=lasting is not None):
                yield slot, fault


def _lasting(evidence: Evidence, gate: float) -> list[Fault] | None:
    """The faults in force at the gate, or None if they leave no claim to progress."""
    terms = evidence.terms
    calm, window = CALM * terms.timeout, terms.lead - terms.gate
    skew = sum(abs(fault.offset) for _, _, fault in evidence.during(gate - calm, gate) if isinstance(fault, Clock))
    spells = evidence.during(gate - calm - skew, gate)
    steady = all(
        start <= gate - calm - skew
        and end > gate
        and isinstance(fault, Crash | Pause | Disk | Partition | Duplicate | Clock | Lie | Nat)
        for start, end, fault in spells
    )
    # Finding a liar takes probes, which a site with no features does not answer.
    if len({fault.site for _, _, fault in spells if isinstance(fault, Lie)}) > (0 if evidence.legacy else 1):
        return None
    # A short negotiation is owed progress only if nothing at all was in its way.
    return [spell.fault for spell in spells] if steady and (not spells or calm + 2 * skew <= window) else None


def _groups(evidence: Evidence, faults: list[Fault]) -> Iterator[dict[str, list[str]]]:
    """Each connected group, as its sites with the neighbors that they reach."""
    liars = {fault.site for fault in faults if isinstance(fault, Lie)}
    left = [site for site in evidence.sites if site not in liars and not any(stops(fault, site) for fault in faults)]
    hidden = {fault.site for fault in faults if isinstance(fault, Nat)}

    def joined(site: str, peer: str) -> bool:
        return not (peer in liars or {site, peer} <= hidden or any(severs(fault, site, peer) for fault in faults))

    while left:
        group: dict[str, list[str]] = {}
        queue = [left[0]]
        for site in queue:
            if site not in group:
                group[site] = [peer for peer in evidence.sites[site].lines if joined(site, peer)]
                queue += group[site]
        left = [site for site in left if site not in group]
        yield group


def _judge(evidence: Evidence, slot: int, gate: float, group: Mapping[str, list[str]], owed: bool) -> Iterator[str]:
    """Where no progress is `owed`, a group that did sign one attempt on all its lines must still be at the optimum."""
    ledgers = {site: evidence.ledger_at(site, slot, gate) for site in group}
    contracts = {site: confirmed(entries) for site, (_, entries) in ledgers.items()}
    schedules = {site: schedule for site, (schedule, _) in ledgers.items() if schedule}
    unmet = [
        f"{site} and {peer} share no contract at the gate"
        for site, peers in group.items()
        for peer in peers
        if site < peer and (peer not in contracts[site] or contracts[site][peer] != contracts[peer].get(site))
    ]
    unmet += [
        f"{site} has no schedule that follows its contracts at the gate"
        for site in group
        if site not in schedules or schedules[site].deals != {p: deal_of(c, site) for p, c in contracts[site].items()}
    ]
    if unmet:
        yield from unmet if owed else ()
        return
    attempts = {contract.attempt for found in contracts.values() for contract in found.values()}
    agreements = {site: evidence.agreements.get((site, slot, max(attempts, default=0))) for site in group}
    as_bid = all(agreement and agreement.plant == schedules[site].plant for site, agreement in agreements.items())
    # A site that has lost its ledger can hold two attempts under one number, on different lines.
    as_bid = as_bid and not any(entry.recovered for _, entries in ledgers.values() for entry in entries)
    opens = evidence.time_of(slot - evidence.terms.lead)
    # A lie that all could accept stays signed after the lying ends, so a group with the liar in it has no such claim.
    spells = evidence.during(opens - evidence.terms.timeout, gate)
    lied = any(isinstance(fault, Lie) and fault.site in group for _, _, fault in spells)
    for site, peers in group.items() if owed and not lied else ():
        signed = evidence.agreements.get((site, slot, contracts[site][peers[0]].attempt)) if peers else None
        if signed and signed.plant.running != schedules[site].plant.running:
            yield f"{site} runs other units than those that it signed for"
    if not lied and (owed or (len(attempts) == 1 and as_bid)):
        yield from _suboptimal(evidence, group, schedules)


def _suboptimal(evidence: Evidence, group: Mapping[str, list[str]], schedules: Mapping[str, Schedule]) -> Iterator[str]:
    terms, cost, volume = evidence.terms, 0.0, 0.0
    plants, lines = {}, {}
    for site, schedule in schedules.items():
        plant, settlement = schedule.plant, schedule.settlement
        inside = {peer: deal for peer, deal in schedule.deals.items() if peer in group[site]}
        held = sum(deal.flow for peer, deal in schedule.deals.items() if peer not in inside)
        plants[site] = replace(plant, load=plant.load - held)
        lines[site] = {peer: evidence.sites[site].lines[peer] for peer in group[site]}
        cost += sum(asset_cost(asset, settlement.dispatch.get(asset.name, 0.0)) for asset in plant.assets)
        cost += settlement.unserved * terms.price_cap - settlement.spilled * terms.price_floor
        cost += line_cost(lines[site], inside)
        volume += sum(map(abs, settlement.dispatch.values())) + sum(abs(deal.flow) for deal in inside.values())
    best = solve(terms, plants, lines)
    prices = [max(abs(best.prices[site]), abs(schedules[site].settlement.price)) for site in group]
    allowed = (
        CLOSE_ENOUGH * abs(best.cost)
        + 2 * terms.tolerance * sum(prices)
        + TILT * terms.price_range * (volume + terms.tolerance)
    )
    if cost - best.cost > allowed:
        names = ", ".join(sorted(group)[:8]) + ", ..." * (len(group) > 8)
        yield f"the group of {names} pays {cost:.8g} {terms.currency} an hour, and its optimum is {best.cost:.8g}"
