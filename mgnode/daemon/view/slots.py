"""Schedules and negotiations in their published shape."""

from collections.abc import Iterable, Sequence

from mgnode.daemon.view import models
from mgnode.daemon.view.models import Flow, Negotiation, Round, Setpoint, Slot
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.effects import Now
from mgnode.protocol.node import Node
from mgnode.protocol.records import Agreement, Schedule
from mgnode.protocol.scheduling.risk import Risk
from mgnode.protocol.slot.phases import Phase
from mgnode.protocol.snapshot import Snapshot
from mgnode.times import iso


def slot_of(schedule: Schedule, closed: bool, risks: Sequence[Risk] = ()) -> Slot:
    settlement, hours = schedule.settlement, (schedule.end - schedule.start) / 3600
    lines = {peer: Flow(power=0.0, price=None) for peer in schedule.absent}
    lines |= {
        peer: Flow(power=deal.flow, price=deal.price, fee=deal.fee * hours) for peer, deal in schedule.deals.items()
    }
    for peer in {peer for risk in risks for peer in risk.flows}:
        lines[peer] = lines.get(peer, Flow(power=0.0, price=None)).model_copy(update={"at_risk": True})
    money_saved = schedule.alone_cost - settlement.net_cost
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
        running=schedule.plant.running,
        lines=dict(sorted(lines.items())),
        unserved=settlement.unserved,
        spilled=settlement.spilled,
        curtailed=schedule.plant.curtailed(settlement.dispatch),
        charges=schedule.charges,
        risks=list(map(_risk_of, risks)),
        price=settlement.price,
        net_cost=settlement.net_cost * hours,
        saving=schedule.saving * hours,
        money_saved=money_saved * hours,
        stored_worth=round((schedule.saving - money_saved) * hours, 9) + 0.0,
        rounds=schedule.effort.rounds,
        seconds=schedule.effort.seconds,
    )


def _risk_of(risk: Risk) -> models.Risk:
    settlement = risk.settlement
    return models.Risk(
        cause=risk.cause,
        lines=risk.flows,
        dispatch=settlement.dispatch,
        running=risk.running,
        unserved=settlement.unserved,
        spilled=settlement.spilled,
    )


def at_hand(node: Node, wall: float) -> tuple[Schedule | None, Schedule | None]:
    """The running slot and the one after it."""
    current = node.schedule_at(wall)
    following = node.schedule_at(node.calendar.slot_at(wall) + node.site.terms.slot)
    if current and (not following or not current.start < following.start <= current.end):  # the slots have a new length
        following = node.schedule_at(current.end)
    return current, following


def setpoint_of(node: Node, now: Now) -> Setpoint:
    still_open = node.snapshot(now).slots  # a slot outlives its gate for as long as a signature is being stored

    def published(found: Schedule | None) -> Slot | None:
        if not found:
            return None
        closed = now.wall >= node.calendar.closes(found.start) and found.start not in still_open
        return slot_of(found, closed, node.risks(found))

    current, following = map(published, at_hand(node, now.wall))
    return Setpoint(site=node.site.name, time=now.wall, current=current, next=following)


def negotiation_in(view: Snapshot) -> Negotiation | None:
    """An attempt that is under way, or else the latest agreement on a slot that is still open."""
    for start, slot in view.slots.items():
        if slot.phase == Phase.ROLL_CALL:
            return Negotiation(slot=iso(start), stage="roll_call", attempt=slot.attempt)
        if slot.phase == Phase.ROUNDS:
            return Negotiation(
                slot=iso(start),
                stage="rounds",
                attempt=slot.attempt,
                method=slot.rule,
                sites=sorted(slot.sites),
                trace=_rounds(slot.trace),
            )
    return latest_of(slot.agreement for slot in view.slots.values() if slot.agreement)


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
