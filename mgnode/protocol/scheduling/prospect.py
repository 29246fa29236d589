"""The hours ahead as people should see them: the slots that have a schedule, and then the rest of the latest plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from mgnode.market.assets.base import Asset, Course, State
from mgnode.market.blocks import add_up
from mgnode.market.horizon import Period
from mgnode.planning.model import Plan
from mgnode.protocol.records import Schedule
from mgnode.protocol.scheduling.scheduler import Scheduler
from mgnode.protocol.site import Site

Source = Literal["joint", "own", "none"]

NOISE = 1e-4  # of a plan's largest power: the solver stops that close to zero, and never on it
LEAST_SHORTFALL = 2e-3  # of the energy that an asset needs over a plan; less may be the solver's rounding
LEAST_SHARE = 0.2  # from which a relaxed unit is shown as running: the share is near its loading, so 0.5 is too high


class Shortfall(NamedTuple):
    """The energy by which an asset misses a goal, and when that is due."""

    asset: str
    energy: float
    due: int


@dataclass(frozen=True)
class Stretch:
    """A scheduled slot, or a later step of the plan."""

    period: Period
    scheduled: bool
    price: float
    load: float
    dispatch: dict[str, float]
    running: dict[str, bool]
    levels: dict[str, float]  # at its end
    net_import: float
    unserved: float
    spilled: float
    shortfalls: tuple[Shortfall, ...]


@dataclass(frozen=True)
class Prospect:
    source: Source  # of the stretches that are not scheduled
    stretches: tuple[Stretch, ...]  # from the running slot on

    @property
    def starts(self) -> list[tuple[str, int]]:
        """Each start of a unit after the running slot, with its time."""
        return [
            (unit, later.period.start)
            for earlier, later in pairwise(self.stretches)
            for unit, running in later.running.items()
            if running and not earlier.running.get(unit)
        ]


class Lookout:
    """The prospect is asked for several times a second, so it is kept until a schedule or the plan changes."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._basis: list[object] = []
        self._prospect = Prospect("none", ())

    def prospect(self, wall: float) -> Prospect:
        scheduler = self._scheduler
        schedules = [schedule for _, schedule in sorted(scheduler.schedules.items()) if schedule.end > wall]
        plan = scheduler.latest_plan() if schedules else None
        basis: list[object] = [scheduler.site, plan, *schedules]
        if list(map(id, basis)) != list(map(id, self._basis)):
            self._basis, self._prospect = basis, prospect_of(scheduler.site, schedules, plan)
        return self._prospect


def prospect_of(site: Site, schedules: Sequence[Schedule], plan: Plan | None) -> Prospect:
    """`plan` begins with one of the last `schedules`, which replace its first steps."""
    scheduled = tuple(_scheduled(site, schedule) for schedule in schedules)
    if not plan:
        return Prospect("none", scheduled)
    return Prospect("joint" if plan.joint else "own", (*scheduled, *_planned(site, plan, schedules[-1])))


def shortfalls_in(site: Site, schedule: Schedule) -> tuple[Shortfall, ...]:
    """The goals that fall due in the slot, and that its dispatch misses."""
    period, dispatch = Period(schedule.start + schedule.delivered, schedule.end), schedule.settlement.dispatch
    states, least = site.states_from(schedule.opening, schedule.start), 10 * site.terms.tolerance * site.terms.hours
    return tuple(
        Shortfall(asset.name, energy, asset.due(states[asset.name], period))
        for asset in site.assets
        if asset.name in states and asset.name in dispatch and period.start < period.end
        if (energy := asset.shortfall(states[asset.name], period, dispatch[asset.name])) > least
    )


def _scheduled(site: Site, schedule: Schedule) -> Stretch:
    settlement = schedule.settlement
    return Stretch(
        Period(schedule.start, schedule.end),
        scheduled=True,
        price=settlement.price,
        load=schedule.plant.load,
        dispatch=settlement.dispatch,
        running=schedule.plant.running,
        levels=schedule.charges,
        net_import=add_up(deal.flow for deal in schedule.deals.values()),
        unserved=settlement.unserved,
        spilled=settlement.spilled,
        shortfalls=shortfalls_in(site, schedule),
    )


def _planned(site: Site, plan: Plan, last: Schedule) -> Iterator[Stretch]:
    """The plan's steps from the end of the `last` schedule. A reload may have changed the assets since."""
    courses = [(asset, plan.courses[asset.name]) for asset in site.assets if asset.name in plan.courses]
    states, net_import = site.states_from(last.states, last.end), plan.net_import
    noise = max(NOISE * np.abs([plan.load, *(course.power for _, course in courses)]).max(), site.terms.tolerance)

    def clean(power: float) -> float:
        return float(power) if abs(power) > noise else 0.0

    for index, step in enumerate(plan.horizon.steps):
        if step.end <= last.end:
            continue
        period, running, shortfalls = Period(max(step.start, last.end), step.end), {}, []
        dispatch = {asset.name: clean(course.power[index]) for asset, course in courses}
        for asset, course in courses:
            name = asset.name
            if course.running is not None:
                wanted = course.running[index] >= LEAST_SHARE
                running[name], dispatch[name], states[name] = _commit(
                    site, asset, states[name], period, wanted, dispatch[name]
                )
            if course.shortfall is not None and course.shortfall[index] > _rounding(site, plan, course):
                shortfalls.append(Shortfall(name, float(course.shortfall[index]), asset.due(states[name], period)))
        yield Stretch(
            period,
            scheduled=False,
            price=float(plan.prices[index]),
            load=float(plan.load[index]),
            dispatch=dispatch,
            running=running,
            levels={a.name: float(course.level[index]) for a, course in courses if course.level is not None},
            net_import=clean(net_import[index]),
            unserved=clean(plan.unserved[index]),
            spilled=clean(plan.spilled[index]),
            shortfalls=tuple(shortfalls),
        )


def _commit(
    site: Site, unit: Asset, state: State, period: Period, wanted: bool, power: float
) -> tuple[bool, float, State]:
    """Whether the unit runs, its power and its next state. Its own bid keeps it to its limits and minimum times."""
    bid = unit.bid(site.terms, period, state, {"running": float(wanted)})
    power = min(max(power, add_up(block.low for block in bid.blocks)), add_up(block.high for block in bid.blocks))
    return bool(bid.running), power, unit.advance(state, period, bid, power)


def _rounding(site: Site, plan: Plan, course: Course) -> float:
    taken = float(np.abs(course.power) @ plan.horizon.hours)
    return max(LEAST_SHORTFALL * taken, 10 * site.terms.tolerance * site.terms.hours)
