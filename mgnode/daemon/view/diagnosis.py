"""What is wrong, in words, and what to do about it."""

from collections.abc import Iterator, Mapping, Sequence

from mgnode.daemon.peer.inbox import Trouble
from mgnode.daemon.service import Daemon
from mgnode.daemon.view import models
from mgnode.daemon.view.models import NeighborState, Problem, ProblemKind
from mgnode.daemon.view.slots import at_hand
from mgnode.daemon.view.words import power
from mgnode.protocol.history.catch_up import Comparison
from mgnode.protocol.node import Node
from mgnode.protocol.records import Schedule
from mgnode.protocol.scheduling.risk import Risk
from mgnode.protocol.snapshot import NeighborView, Snapshot
from mgnode.times import iso


def parted(message: str, cure: str) -> tuple[str, str]:
    """Our messages read "what is wrong; the cure". `cure` is for one that names none."""
    text, _, own = message.partition("; ")
    return text, own or cure


def problem(kind: ProblemKind, text: str, cure: str, *, urgent: bool = False) -> Problem:
    return Problem(kind=kind, urgent=urgent, text=text, cure=cure)


def neighbor_of(neighbor: NeighborView, trouble: Trouble | None, timeout: float) -> models.Neighbor:
    state, reason, cure = _diagnose(neighbor, trouble, timeout)
    round_trip, offset = (neighbor.round_trip, neighbor.clock_offset) if neighbor.up else (None, None)
    return models.Neighbor(
        state=state,
        reason=reason,
        cure=cure,
        round_trip=round_trip,
        clock_offset=offset,
        ledgers=_ledgers(neighbor.comparison),
    )


def _ledgers(comparison: Comparison | None) -> models.Ledgers | None:
    if not comparison:
        return None
    ours, theirs = (
        models.Digest(records=d.records, checksum=f"{d.checksum:x}") for d in (comparison.ours, comparison.theirs)
    )
    return models.Ledgers(state=comparison.state, ours=ours, theirs=theirs, time=iso(comparison.time))


def _diagnose(
    neighbor: NeighborView, trouble: Trouble | None, timeout: float
) -> tuple[NeighborState, str | None, str | None]:
    name, offset = neighbor.name, neighbor.clock_offset
    if neighbor.difference:
        cure = f"agree on the market section and the line with {name}, then reload"
        return "terms_differ", f"the terms of {name} differ: {neighbor.difference}", cure
    if neighbor.up and abs(offset) > timeout:  # past that, its roll calls are turned away
        how = f"{abs(offset):.0f} s {'ahead of' if offset > 0 else 'behind'}"
        return "clock_off", f"the clock of {name} is {how} this site's", "turn on time sync (NTP) at both sites"
    if neighbor.up and (why := neighbor.suspension or neighbor.their_suspension):
        who = f"this site leaves {name} out" if neighbor.suspension else f"{name} leaves this site out"
        return (
            "suspended",
            f"{who}: {why}",
            f"the line is tried again by itself; if this recurs, compare logs with {name}",
        )
    if neighbor.usable and not trouble:  # a failing request shows at once, before the session times out
        return "ok", None, None
    if neighbor.on_probation:
        cure = "it rejoins by itself once it stays up; if this recurs, check its network or raise market.timeout"
        return "probation", f"{name} is on probation after dropping out repeatedly", cure
    if trouble:
        return trouble.kind, *parted(trouble.text, "check its address, and that both sites run the same release")
    return "connecting", f"connecting to {name}", None


def problems_of(
    daemon: Daemon,
    view: Snapshot,
    wall: float,
    neighbors: Mapping[str, models.Neighbor],
    unconfirmed: Mapping[str, Sequence[int]],
) -> Iterator[Problem]:
    if error := view.ledger_error:
        text, cure = parted(error, "check the disk and the state folder")
        yield problem("ledger", f"the site signs nothing: {text}", cure, urgent=True)
    timetable = daemon.node.timetable
    if timetable.watermark.behind:
        yield problem("clock", *parted(daemon.watermark.complaint(wall), "set it"), urgent=True)
    elif wall + daemon.node.site.terms.lead < timetable.held_until:
        text = f"contracts under the former slot length or unit run until {iso(timetable.held_until)}"
        yield problem("older_terms", text, "wait: the slots under the new terms follow them")
    yield from _in_schedules(daemon, view, wall)
    if slow := view.slow_link:
        text = f"the link between {slow.site} and {slow.peer} takes {slow.round_trip:.2g} s a round trip"
        cure = "mend that link, or raise market.lead; meanwhile method: auto takes the quickest rule"
        yield problem("slow_link", f"{text}, which leaves little time to clear", cure)
    for neighbor in neighbors.values():
        if neighbor.reason and neighbor.cure:
            yield problem("neighbor", neighbor.reason, neighbor.cure)
    for peer, slots in unconfirmed.items():
        if slots:
            which = f"{len(slots)} slots, the first at" if len(slots) > 1 else "the slot at"
            cure = f"this resolves itself at the next contact with {peer}; until then, do not settle up for that time"
            yield problem("unconfirmed", f"signed with {peer}, and no answer yet, for {which} {iso(slots[0])}", cure)
    for broken in daemon.setup.forecasts.problems:
        yield problem("forecast", *parted(broken, "mend the file, which is read again when it changes"))
    for warning in daemon.setup.identity.warnings(wall):
        yield problem("certificate", *parted(warning, "replace it"))
    if daemon.reload_error:
        yield problem("reload", daemon.reload_error, "mend that, and reload again")


def _in_schedules(daemon: Daemon, view: Snapshot, wall: float) -> Iterator[Problem]:
    node, fallbacks = daemon.node, dict[str, None]()
    usable = {peer for peer, neighbor in view.neighbors.items() if neighbor.usable}
    for which, schedule in zip(("the current slot", "the next slot"), at_hand(node, wall), strict=True):
        if not schedule:
            continue
        fallbacks |= dict.fromkeys(schedule.fallbacks)
        yield from _at_risk(schedule, node.risks(schedule), which)
        if awaits_trade(node, view, wall, schedule):
            continue
        unexplained = [peer for peer in schedule.absent if peer in usable and peer not in schedule.deals]
        if unexplained and schedule.effort.method and schedule.start not in view.slots:
            cure = "the log says why attempts ended; if this recurs, raise market.lead, timeout or max_rounds"
            yield problem("no_agreement", f"no agreement with {', '.join(unexplained)} in time for {which}", cure)
        unit, settlement = schedule.power_unit, schedule.settlement
        if settlement.unserved:
            cure = "shed that much load, or add supply to the site file and reload"
            yield problem(
                "unserved", f"{power(settlement.unserved, unit)} of load is unserved in {which}", cure, urgent=True
            )
        if settlement.spilled:
            cure = "dump that much, or lower a generator's min in the site file and reload"
            yield problem("spilled", f"{power(settlement.spilled, unit)} has nowhere to go in {which}", cure)
    if fallbacks:
        yield problem("forecast", f"no forecast: {', '.join(fallbacks)}", "extend the series' file, or push a forecast")


def awaits_trade(node: Node, view: Snapshot, wall: float, schedule: Schedule) -> bool:
    """Whether trade has not had its chance in that slot yet."""
    clearing = view.slots.get(schedule.start)
    return bool(clearing and not (clearing.tried or view.ledger_error)) or wall < node.calendar.opens(schedule.start)


def _at_risk(schedule: Schedule, risks: Sequence[Risk], which: str) -> Iterator[Problem]:
    """One problem for each cause, told by its worst outcome."""
    for cause in dict.fromkeys(risk.cause for risk in risks):
        alike = [risk for risk in risks if risk.cause == cause]
        worst = max(alike, key=lambda risk: (risk.settlement.unserved, len(risk.flows)))
        shed = worst.settlement.unserved > schedule.settlement.unserved
        cure = (
            f"ask {' and '.join(worst.flows)} what will flow, and be ready for the dispatch under risks in the setpoint"
        )
        yield problem("at_risk", f"in {which}, {worst.text(schedule.power_unit)}", cure, urgent=shed)
