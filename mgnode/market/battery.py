"""A battery: its physics, and its bids in the one-slot market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mgnode.market.assets import Asset, Plant
from mgnode.market.blocks import Block
from mgnode.market.terms import Line, Terms

LOOK_AHEAD = 36 * 3600  # seconds of its own forecasts that a site consults
MEMORY = 7 * 24 * 3600  # seconds of past slots that it learns prices from


@dataclass(frozen=True)
class Battery:
    name: str
    capacity: float
    charge_max: float
    discharge_max: float
    efficiency: float  # round trip
    initial: float  # share of capacity
    reserve: float  # share of capacity
    wear_cost: float  # per unit of energy delivered

    def drain(self, power: float) -> float:
        """Stored energy lost per hour while `power` flows into the site."""
        one_way = math.sqrt(self.efficiency)
        return power / one_way if power > 0 else power * one_way


@dataclass(frozen=True)
class Seen:
    """What a site remembers of an earlier slot."""

    start: int
    price: float  # its marginal value of energy
    plant: Plant  # without its batteries
    storage: float  # power that its batteries gave
    deals: Mapping[str, tuple[float, float]]  # by neighbor: the flow into the site, and the contract's price


@dataclass(frozen=True)
class Outlook:
    """All that a deployed site knows when it bids for the slot at `start`."""

    terms: Terms
    lines: Mapping[str, Line]
    start: int
    step: int  # seconds that each of `plants` covers: the slot, or a multiple of it when slots are short
    plants: Sequence[Plant]  # its own forecasts without batteries, from `start` on
    past: Sequence[Seen]  # oldest first, about one a step; may be empty or have holes


def bids(batteries: Sequence[Battery], charges: Mapping[str, float], outlook: Outlook) -> list[Asset]:
    """Each battery's blocks for the slot, given the energy that it will hold when the slot starts."""
    assets = []
    for battery in batteries:
        one_way, hours, charge = math.sqrt(battery.efficiency), outlook.terms.hours, charges[battery.name]
        worth = sum(seen.price for seen in outlook.past) / max(len(outlook.past), 1)
        take = min(battery.charge_max, max(battery.capacity - charge, 0) / one_way / hours)
        give = min(battery.discharge_max, max(charge - battery.reserve * battery.capacity, 0) * one_way / hours)
        blocks = Block(-take, 0, worth * one_way), Block(0, give, max(worth, 0) / one_way + battery.wear_cost)
        assets.append(Asset(battery.name, blocks, books=(Block(-take, 0, 0), Block(0, give, battery.wear_cost))))
    return assets
