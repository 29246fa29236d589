"""What a site's assets did over a run, followed from the market file and the dispatch in its stored schedules."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from mgnode.config.inputs import feeds, read_series
from mgnode.forecast.library import Library
from mgnode.lab.guarantees.equipment import State, Unit, equipment_of
from mgnode.lab.study import Study
from mgnode.market.horizon import Period
from mgnode.protocol.records import Schedule

States = Mapping[str, State]  # by asset


class Stretch(NamedTuple):
    """The part of a slot for which one version of its schedule was in force."""

    schedule: Schedule
    period: Period
    opening: States | None  # at the start of the slot; None if that is not known
    before: States  # at the start of `period`
    after: States
    replaced: Sequence[Schedule]  # the versions that were stored before this one


class Inventory:
    """One site's load and equipment."""

    def __init__(self, study: Study, site: str, library: Library) -> None:
        self._assets = assets = study.file.sites[site]
        series = read_series(assets, study.terms, study.folder, library)
        self._series = {id(feed): series[name] for name, feed in feeds(assets)}
        self.equipment = {each.name: each for each in equipment_of(assets, study.terms, self._mean)}
        self.units = [each for each in self.equipment.values() if isinstance(each, Unit)]

    def _mean(self, value: object, period: Period) -> float:
        return value if isinstance(value, int | float) else self._series[id(value)].value(*period).value

    def load(self, slot: Period) -> float:
        return self._mean(self._assets.load, slot)

    def initial(self, start: int) -> States:
        return {name: each.initial(start) for name, each in self.equipment.items()}

    def after(self, states: States, period: Period, schedule: Schedule | None = None) -> States:
        """While a site has no schedule, no power flows, and its units stay as they are."""
        if period.start >= period.end:
            return states
        dispatch, running = (schedule.settlement.dispatch, schedule.plant.running) if schedule else ({}, {})
        return {
            name: each.after(states[name], period, dispatch.get(name, 0.0), running.get(name))
            for name, each in self.equipment.items()
        }


class Logbook:
    """Of one ledger. A site that loses its ledger starts another, from the file's initial states or from a backup."""

    def __init__(self, inventory: Inventory, written: Iterable[tuple[float, Schedule]], *, complete: bool) -> None:
        """`written` is each version of each schedule, in order, with when it was stored.

        Unless that is a `complete` record of what the site ran, each version's own `opening` is taken as true.
        """
        self._inventory, self._complete = inventory, complete
        self._written: dict[int, list[tuple[float, Schedule]]] = {}
        for time, schedule in written:
            self._written.setdefault(schedule.start, []).append((time, schedule))
        self.stretches = list(self._follow(sorted(self._written), math.inf, None))

    def opening(self, slot: int, time: float, lead: float) -> States:
        """The states with which a slot would begin, by the schedules that were stored at `time`, when it was open."""
        settled = [stretch for stretch in self.stretches if stretch.schedule.end <= slot - lead]
        last = settled[-1] if settled else None
        since = last.schedule.end if last else -math.inf
        *_, last = last, *self._follow(sorted(start for start in self._written if since <= start < slot), time, last)
        return self._carried(last, slot)

    def _carried(self, last: Stretch | None, moment: int) -> States:
        inventory = self._inventory
        return inventory.after(last.after, Period(last.period.end, moment)) if last else inventory.initial(moment)

    def _follow(self, slots: Sequence[int], time: float, last: Stretch | None) -> Iterator[Stretch]:
        for slot in slots:
            stored = [schedule for written, schedule in self._written[slot] if written <= time]
            versions = _in_force(stored)
            opening: States | None
            opening = states = self._carried(last, slot)
            for index, schedule in enumerate(versions):
                end = slot + versions[index + 1].delivered if index + 1 < len(versions) else schedule.end
                period = Period(slot + schedule.delivered, end)
                if not self._complete:
                    states = {**states, **schedule.opening}
                    opening = None if schedule.delivered else states
                elif not index:  # the site may have started up during the slot
                    states = self._inventory.after(states, Period(slot, period.start))
                before, states = states, self._inventory.after(states, period, schedule)
                last = Stretch(schedule, period, opening, before, states, stored[: stored.index(schedule)])
                yield last


def _in_force(versions: Iterable[Schedule]) -> list[Schedule]:
    """Each version replaces the earlier ones from `delivered` seconds into the slot."""
    kept: list[Schedule] = []
    for version in versions:
        kept = [*(earlier for earlier in kept if earlier.delivered < version.delivered), version]
    return kept
