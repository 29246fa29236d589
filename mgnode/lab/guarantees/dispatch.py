"""Dispatch: every running site has a schedule for every slot, within its limits and balanced."""

from collections.abc import Iterator

from mgnode.lab.guarantees.evidence import Evidence, Findings, confirmed, deal_of
from mgnode.lab.guarantees.operation import misoperation
from mgnode.protocol.records import Schedule

GRACE = 3  # timeouts in which a site that is free of faults must have stored what it knows


def dispatch(evidence: Evidence) -> Findings:
    for slot in evidence.run.study.slots:
        for site in evidence.sites:
            for fault in _faults(evidence, site, slot):
                yield slot, f"{site} {fault}"
    for site, logbooks in evidence.logbooks.items():
        for stretch in (stretch for logbook in logbooks for stretch in logbook.stretches):
            for fault in (*misoperation(evidence, site, stretch), *_unbalanced(evidence, stretch.schedule)):
                yield stretch.schedule.start, f"{site} {fault}"


def _faults(evidence: Evidence, site: str, slot: int) -> Iterator[str]:
    ledgers = evidence.ledgers(site)
    schedules = [(books, schedule) for books in ledgers for schedule in books.schedules if schedule.start == slot]
    if not schedules:
        if _had_the_chance(evidence, site, slot):
            yield "has no schedule"
        return
    for books, schedule in schedules:
        both = (entry for entry in books.entries if entry.contract.start == slot and entry.countersignature)
        signed = {(entry.peer, deal_of(entry.contract, site)) for entry in both}
        for peer, deal in schedule.deals.items():
            if (peer, deal) not in signed:
                yield f"schedules a trade with {peer} that it holds no confirmed contract for"

    # Shortly before delivery ends, the schedule must follow whatever was confirmed a while ago.
    end = min(evidence.time_of(slot + evidence.terms.slot), evidence.run.ended)
    start = end - GRACE * evidence.terms.timeout
    (last, entries), (_, earlier) = evidence.ledger_at(site, slot, end), evidence.ledger_at(site, slot, start)
    deals = {peer: deal_of(contract, site) for peer, contract in confirmed(entries).items()}
    if last and entries == earlier and evidence.unharmed(site, start, end) and last.deals != deals:
        yield "has a schedule that does not follow its contracts"


def _had_the_chance(evidence: Evidence, site: str, slot: int) -> bool:
    terms, ended = evidence.terms, evidence.run.ended
    opens, ends = evidence.time_of(slot - terms.lead), evidence.time_of(slot + terms.slot)
    grace = min(GRACE * terms.timeout, ends - opens)
    starts = [opens, *(spell.end for spell in evidence.during(opens, ends))]
    return any(
        start + grace <= ends and start < ended and evidence.unharmed(site, start, start + grace) for start in starts
    )


def _unbalanced(evidence: Evidence, schedule: Schedule) -> Iterator[str]:
    plant, settlement, unit = schedule.plant, schedule.settlement, evidence.terms.power_unit
    supplies = [*settlement.dispatch.values(), *(deal.flow for deal in schedule.deals.values())]
    residue = sum(supplies) + settlement.unserved - settlement.spilled - plant.load
    if min(settlement.unserved, settlement.spilled) < 0:
        yield "states a negative shortfall or spill"
    if not abs(residue) <= evidence.terms.tolerance * (1 + 1e-5) + 1e-14 * sum(map(abs, supplies)):
        yield f"is out of balance by {residue:g} {unit}"
