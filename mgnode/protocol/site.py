"""What a site knows about itself, and its timetable."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mgnode.market.assets import Plant
from mgnode.market.battery import Battery
from mgnode.market.terms import Line, Terms
from mgnode.protocol.features import SUPPORTED, Features

MOST_OPEN_SLOTS = 48


class Inputs(NamedTuple):
    plant: Plant
    fallbacks: tuple[str, ...] = ()  # inputs that had no forecast, and what stood in
    batteries: tuple[Battery, ...] = ()  # those not yet in `plant`, with their limits for the period


@dataclass(frozen=True)
class Site:
    name: str
    terms: Terms
    lines: Mapping[str, Line]  # by neighbor
    batteries: tuple[Battery, ...]
    forecast: Callable[[int, int], Inputs]  # the plant without batteries, from a start to an end; pure, and never fails
    features: Features = SUPPORTED  # a simulated site may have fewer, as an older release does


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

    def left(self, slot: int, wall: float) -> float:
        """The hours of the slot that are still to be delivered."""
        return min(max(slot + self.terms.slot - self.shift - wall, 0), self.terms.slot) / 3600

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
