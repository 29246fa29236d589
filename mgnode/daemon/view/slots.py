"""Schedules and negotiations in their published shape."""

from collections.abc import Iterable, Sequence

from mgnode.daemon.view.models import Flow, Negotiation, Round, Setpoint, Slot
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.node import Node
from mgnode.protocol.records import Agreement, Schedule
from mgnode.times import iso


def slot_of(schedule: Schedule, closed: bool) -> Slot:
    settlement, hours = schedule.settlement, (schedule.end - schedule.start) / 3600
    lines = {peer: Flow(power=0.0, price=None) for peer in schedule.absent}
    lines |= {
        peer: Flow(power=deal.flow, price=deal.price, fee=deal.fee * hours) for peer, deal in schedule.deals.items()
    }
    return Slot(
        valid_from=iso(schedule.start),
        valid_until=iso(schedule.end),
        status=schedule.status,
        reason=schedule.reason,
        final=closed and not schedule.unconfirmed,
        power_unit=schedule.power_unit,
        currency=schedule.currency,
        load=schedule.plant.load,
        dispatch=settlement.dispatch,
        lines=dict(sorted(lines.items())),
        unserved=settlement.unserved,
        spilled=settlement.spilled,
        curtailed=schedule.plant.curtailed(settlement.dispatch),
        charges=schedule.charges,
        price=settlement.price,
        net_cost=settlement.net_cost * hours,
        saving=schedule.saving * hours,
        rounds=schedule.effort.rounds,
        seconds=schedule.effort.seconds,
    )


def _closed(node: Node, slot: int, wall: float) -> bool:
    """A clearing outlives its gate for as long as a signature is on its way to the disk."""
    return wall >= node.calendar.closes(slot) and slot not in node.clearings


def at_hand(node: Node, wall: float) -> tuple[Schedule | None, Schedule | None]:
    """The running slot and the one after it."""
    current = node.schedule_at(wall)
    return current, node.schedule_at(current.end if current else wall + node.site.terms.slot)


def setpoint_of(node: Node, wall: float) -> Setpoint:
    current, following = (
        slot_of(found, _closed(node, found.start, wall)) if found else None for found in at_hand(node, wall)
    )
    return Setpoint(site=node.site.name, time=wall, current=current, next=following)


def negotiation_in(node: Node) -> Negotiation | None:
    """An attempt that is under way, or else the latest agreement on a slot that is still open."""
    for slot, clearing in sorted(node.clearings.items()):
        if (attempt := clearing.attempt) and not attempt.agreement:
            if not (agent := attempt.rounds.agent):
                return Negotiation(slot=iso(slot), stage="roll_call", attempt=attempt.wave.attempt)
            return Negotiation(
                slot=iso(slot),
                stage="rounds",
                attempt=attempt.wave.attempt,
                method=node.site.terms.rule(len(agent.group.sites)),
                sites=sorted(agent.group.sites),
                trace=_rounds(agent.trace),
            )
    attempts = (clearing.attempt or clearing.last for clearing in node.clearings.values())
    return latest_of(attempt.agreement for attempt in attempts if attempt and attempt.agreement)


def latest_of(agreements: Iterable[Agreement]) -> Negotiation | None:
    latest = max(agreements, key=lambda agreement: (agreement.start, agreement.attempt), default=None)
    if not latest:
        return None
    return Negotiation(
        slot=iso(latest.start),
        stage="agreed",
        attempt=latest.attempt,
        method=latest.method,
        sites=sorted(latest.sites),
        trace=_rounds(latest.trace),
    )


def _rounds(trace: Sequence[TracePoint]) -> list[Round]:
    return [Round(round=point.round, price=point.price, imbalance=point.imbalance) for point in trace]
