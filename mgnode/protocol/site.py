"""What a site knows about itself, and its timetable."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mgnode.market.assets.base import Asset, Guidance, State
from mgnode.market.horizon import Period, Profile
from mgnode.market.plant import Bid, Plant
from mgnode.market.terms import Line, Terms
from mgnode.protocol.features import SUPPORTED, Features

MOST_OPEN_SLOTS = 48


class Inputs(NamedTuple):
    plant: Plant  # as it would bid with no plan
    fallbacks: tuple[str, ...]  # inputs that had no forecast, and what stood in


@dataclass(frozen=True)
class Site:
    name: str
    terms: Terms
    lines: Mapping[str, Line]  # by neighbor
    load: Profile
    assets: tuple[Asset, ...]
    fallbacks: Callable[[int, int], tuple[str, ...]]  # the inputs with no forecast from a start to an end
    features: Features = SUPPORTED  # a simulated site may have fewer, as an older release does

    @cached_property
    def remembers(self) -> bool:
        """Whether any of its assets ties one slot to the next."""
        return any(asset.remembers for asset in self.assets)

    @cached_property
    def units(self) -> list[str]:
        """The assets that a plan switches on and off."""
        return [asset.name for asset in self.assets if asset.switchable]

    @cached_property
    def stores(self) -> dict[str, float]:
        """The energy that each of its stores can hold."""
        return {asset.name: asset.storage for asset in self.assets if asset.storage is not None}

    def states_from(self, known: Mapping[str, State], start: int) -> dict[str, State]:
        """Each asset's state as `known` has it. One that is new, or was of another kind before, starts afresh."""
        initial = {asset.name: asset.initial(start) for asset in self.assets if asset.remembers}
        return {name: known[name] if known.get(name, {}).keys() == new.keys() else new for name, new in initial.items()}

    def unscheduled(self, states: Mapping[str, State], period: Period) -> dict[str, State]:
        """The states after a time with no schedule, in which no power is taken to flow, and no unit to be switched."""
        idle = (asset for asset in self.assets if asset.name in states and not asset.switchable and period.hours > 0)
        return {**states, **{a.name: a.advance(states[a.name], period, Bid(a.name, ()), 0.0) for a in idle}}

    def plant(self, period: Period, states: Mapping[str, State], guidance: Mapping[str, Guidance]) -> Plant:
        bids = (a.bid(self.terms, period, states.get(a.name, {}), guidance.get(a.name, {})) for a in self.assets)
        return Plant(self.load(*period), tuple(bids))

    def forecast(self, start: int, end: int, states: Mapping[str, State] | None = None) -> Inputs:
        """By default, every asset is in its initial state."""
        plant = self.plant(Period(start, end), states or self.states_from({}, start), {})
        return Inputs(plant, self.fallbacks(start, end))


@dataclass(frozen=True)
class Calendar:
    """Which slots to clear. A slot is named by its start, and all moments here are wall-clock times."""

    terms: Terms
    first: float = -math.inf
    last: float = math.inf
    shift: float = 0.0  # runs the timetable this much ahead of the clock, to clear a slot on demand

    def opens(self, slot: int) -> float:
        return slot - self.terms.lead - self.shift

    def closes(self, slot: int) -> float:
        return slot - self.terms.gate - self.shift

    def reached(self, slot: int, wall: float) -> int:
        """The moment up to which the slot is delivered: its start until it begins, and its end once it is over."""
        return int(min(max(wall + self.shift, slot), slot + self.terms.slot))

    def slot_at(self, wall: float) -> int:
        return int((wall + self.shift) // self.terms.slot) * self.terms.slot

    def includes(self, slot: int) -> bool:
        return self.first <= slot <= self.last and slot % self.terms.slot == 0

    def planned(self, wall: float) -> list[int]:
        """The slots that need a schedule: the running one, the next, and all others that have opened."""
        length = self.terms.slot
        slots = range(self.slot_at(wall), self.slot_at(wall + max(self.terms.lead, length)) + 1, length)
        return [slot for slot in slots if self.includes(slot)]

    def next_change(self, wall: float) -> float:
        """The next moment at which some slot opens, closes or starts."""
        ahead = (0.0, self.terms.gate, self.terms.lead)
        return min(self.slot_at(wall + early) + self.terms.slot - early - self.shift for early in ahead)
