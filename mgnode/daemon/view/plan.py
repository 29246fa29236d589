"""The hours ahead and the assets' states in their published shape, and what in them needs attention."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

from mgnode.daemon.view.models import AssetState, Model, Problem, Start, StateKey, Time
from mgnode.daemon.view.words import energy
from mgnode.market.blocks import add_up
from mgnode.market.terms import PowerUnit
from mgnode.protocol.node import Node
from mgnode.protocol.records import Schedule
from mgnode.protocol.scheduling.prospect import LEAST_SHORTFALL, Prospect, Shortfall, Source, Stretch
from mgnode.protocol.site import Site
from mgnode.times import iso

STATE_KEYS: dict[StateKey, Callable[[float], bool | float | str]] = {
    "energy": float, "from": iso, "until": iso, "peak": float, "running": bool, "in_service": bool,
}  # fmt: skip


class PlanStep(Model):
    """Power is the mean over the step, and positive into the site."""

    valid_from: Time
    valid_until: Time
    scheduled: bool
    """It is a slot with a schedule. Any other step is an expectation, and no setpoint."""
    price: float
    load: float
    dispatch: dict[str, float]
    running: dict[str, bool]
    """By unit that can stop. Unless the step is scheduled this is rounded, so the step's powers may not add up."""
    net_import: float
    """Over all the site's lines."""
    unserved: float
    spilled: float
    charges: dict[str, float]
    """The energy in each store at valid_until."""
    shortfall: dict[str, float]
    """By asset: the energy by which it misses a goal that falls due in the step."""


class Plan(Model):
    site: str
    source: Source
    """Whether the plan was made with the group or by the site itself. With none, there are only scheduled steps."""
    power_unit: PowerUnit
    currency: str
    steps: list[PlanStep]
    """From the running slot on, with no gaps. Later ones are longer."""
    starts: list[Start]


def plan_of(site: Site, prospect: Prospect) -> Plan:
    return Plan(
        site=site.name,
        source=prospect.source,
        power_unit=site.terms.power_unit,
        currency=site.terms.currency,
        steps=list(map(_step, prospect.stretches)),
        starts=starts_of(prospect),
    )


def starts_of(prospect: Prospect) -> list[Start]:
    return [Start(asset=unit, time=iso(moment)) for unit, moment in prospect.starts]


def _step(stretch: Stretch) -> PlanStep:
    return PlanStep(
        valid_from=iso(stretch.period.start),
        valid_until=iso(stretch.period.end),
        scheduled=stretch.scheduled,
        price=stretch.price,
        load=stretch.load,
        dispatch=stretch.dispatch,
        running=stretch.running,
        net_import=stretch.net_import,
        unserved=stretch.unserved,
        spilled=stretch.spilled,
        charges=stretch.levels,
        shortfall={missed.asset: missed.energy for missed in stretch.shortfalls},
    )


def state_of(reading: Mapping[str, float]) -> AssetState:
    return {key: shown(reading[key]) for key, shown in STATE_KEYS.items() if key in reading}


def out_of_service(states: Mapping[str, AssetState]) -> Iterator[Problem]:
    for name, state in states.items():
        if state.get("in_service") is False:
            cure = "once it can run again, send in_service: true for it to /v1/meter"
            yield Problem(kind="out_of_service", urgent=False, text=f"{name} is out of service", cure=cure)


def missed_goals(node: Node, prospect: Prospect, awaits_trade: Callable[[Schedule], bool]) -> Iterator[Problem]:
    """One problem for each asset, which names its first shortfall and sums up any others."""
    missed: dict[str, list[Shortfall]] = {}
    for shortfall in chain.from_iterable(stretch.shortfalls for stretch in prospect.stretches):
        missed.setdefault(shortfall.asset, []).append(shortfall)
    unit, starts = node.site.terms.power_unit, (each.period.start for each in prospect.stretches if each.scheduled)
    schedules = list(filter(None, map(node.schedule_at, starts))) if missed else []
    for name, (first, *later) in missed.items():
        total = first.energy + add_up(each.energy for each in later)
        imminent = first in prospect.stretches[0].shortfalls
        if not imminent and _trade_may_mend(name, total, schedules, awaits_trade):
            continue
        text = f"{name} falls {energy(first.energy, unit)} short at {iso(first.due)}"
        text += f", and {energy(total, unit)} in all by {iso(later[-1].due)}" if later else ""
        cure = "give it more time, power or supply, or raise its value; if its state is wrong, send a reading"
        yield Problem(kind="shortfall", urgent=imminent, text=text, cure=cure)


def _trade_may_mend(
    name: str, lacking: float, schedules: Sequence[Schedule], awaits_trade: Callable[[Schedule], bool]
) -> bool:
    """A slot is planned with no trade until it is negotiated. After a slot with no trade, so is the whole horizon."""
    waiting = list(filter(awaits_trade, schedules))
    if waiting and not any(schedule.deals for schedule in schedules[-2:]):
        return True
    room = add_up(
        (each.settlement.dispatch[name] - add_up(block.low for block in bid.blocks)) * (each.end - each.start) / 3600
        for each in waiting
        for bid in each.plant.assets
        if bid.name == name
    )
    return lacking <= room * (1 + LEAST_SHORTFALL)
