"""What is wrong, in words, and what to do about it."""

from collections.abc import Iterator, Mapping, Sequence

from mgnode.daemon.peer.inbox import Trouble
from mgnode.daemon.service import Daemon
from mgnode.daemon.view import models
from mgnode.daemon.view.models import NeighborState, Problem, ProblemKind
from mgnode.daemon.view.slots import at_hand
from mgnode.daemon.view.words import power
from mgnode.protocol.neighbor import Neighbor
from mgnode.times import iso


def parted(message: str, cure: str) -> tuple[str, str]:
    """Our messages read "what is wrong; the cure". `cure` is for one that names none."""
    text, _, own = message.partition("; ")
    return text, own or cure


def problem(kind: ProblemKind, text: str, cure: str, *, urgent: bool = False) -> Problem:
    return Problem(kind=kind, urgent=urgent, text=text, cure=cure)


def neighbor_of(neighbor: Neighbor, trouble: Trouble | None, steady: float) -> models.Neighbor:
    state, reason, cure = _diagnose(neighbor, trouble, steady)
    link = neighbor.link
    round_trip, offset = (link.round_trip, link.clock_offset) if link.up else (None, None)
    return models.Neighbor(state=state, reason=reason, cure=cure, round_trip=round_trip, clock_offset=offset)


def _diagnose(
    neighbor: Neighbor, trouble: Trouble | None, steady: float
) -> tuple[NeighborState, str | None, str | None]:
    name, link = neighbor.name, neighbor.link
    if neighbor.difference:
        cure = f"agree on the market section and the line with {name}, then reload"
        return "terms_differ", f"the terms of {name} differ: {neighbor.difference}", cure
    if link.up and abs(link.clock_offset) > neighbor.timeout:  # past that, its roll calls are turned away
        how = f"{abs(link.clock_offset):.0f} s {'ahead of' if link.clock_offset > 0 else 'behind'}"
        return "clock_off", f"the clock of {name} is {how} this site's", "turn on time sync (NTP) at both sites"
    if neighbor.usable and not trouble:  # a failing request shows at once, before the session times out
        return "ok", None, None
    if neighbor.on_probation:
        cure = "it rejoins by itself once it stays up; if this recurs, check its network or raise market.timeout"
        return "probation", f"{name} is on probation after dropping out repeatedly", cure
    if trouble:
        return trouble.kind, *parted(trouble.text, "check its address, and that both sites run the same release")
    return "connecting", f"connecting to {name}", None


def problems_of(
    daemon: Daemon, wall: float, neighbors: Mapping[str, models.Neighbor], unconfirmed: Mapping[str, Sequence[int]]
) -> Iterator[Problem]:
    if error := daemon.node.writes.error:
        text, cure = parted(error, "check the disk and the state folder")
        yield problem("ledger", f"the site signs nothing: {text}", cure, urgent=True)
    yield from _in_schedules(daemon, wall)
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
        yield problem("reload", f"the old config stays in use: {daemon.reload_error}", "mend that, and reload again")


def _in_schedules(daemon: Daemon, wall: float) -> Iterator[Problem]:
    node, fallbacks = daemon.node, dict[str, None]()
    for which, schedule in zip(("the current slot", "the next slot"), at_hand(node, wall), strict=True):
        if not schedule:
            continue
        fallbacks |= dict.fromkeys(schedule.fallbacks)
        clearing = node.clearings.get(schedule.start)
        untried = clearing and not (clearing.last or clearing.effort.method or node.writes.error)
        if untried or wall < node.calendar.opens(schedule.start):
            continue  # trade has not had its chance yet
        unexplained = [peer for peer in schedule.absent if peer in node.neighbors and node.neighbors[peer].usable]
        if unexplained and schedule.effort.method and not clearing:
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
