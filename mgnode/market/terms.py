"""What neighbors must have in common: the market's terms, and the line between them."""

import math
from dataclasses import dataclass
from typing import Literal

from mgnode.market.blocks import Block

PowerUnit = Literal["kW", "MW"]
Rule = Literal["ellipsoid", "subgradient", "newton"]
Method = Literal["auto", "ellipsoid", "subgradient", "newton"]
Cuts = Literal["plain", "objective", "memory"]

LARGEST_ELLIPSOID_GROUP = 12
HORIZON = 48 * 3600  # seconds


@dataclass(frozen=True)
class Terms:
    """Equal at every site. Durations are in seconds."""

    name: str
    power_unit: PowerUnit
    currency: str
    price_floor: float
    price_cap: float
    tolerance: float
    slot: int = 3600
    lead: float = 3600.0
    gate: float = 300.0
    timeout: float = 10.0  # a neighbor that is silent for this long is absent
    method: Method = "auto"
    max_rounds: int | None = None
    cuts: Cuts = "memory"
    warm_start: bool = True
    preview: bool = True
    step: float | None = None
    start_price: float | None = None
    horizon: float | None = None  # None stands for the default, as a 0.1.0 neighbor knows no such term

    @property
    def hours(self) -> float:
        return self.slot / 3600

    @property
    def price_range(self) -> float:
        return self.price_cap - self.price_floor

    @property
    def planned_slots(self) -> int:
        return math.ceil((self.horizon or HORIZON) / self.slot)

    def clamp(self, price: float) -> float:
        return min(max(price, self.price_floor), self.price_cap)

    def rule(self, sites: int) -> Rule:
        if self.method != "auto":
            return self.method
        return "ellipsoid" if sites <= LARGEST_ELLIPSOID_GROUP else "newton"


@dataclass(frozen=True)
class Line:
    """A line as one of its ends sees it. A flow is power into that site, so a sale is negative."""

    purchase: Block  # from 0 to the capacity inward, at what carrying it costs the buyer on top of the seller's price
    sale: Block  # the same for the other way, where the neighbor is the buyer

    @property
    def import_max(self) -> float:
        return self.purchase.high

    @property
    def export_max(self) -> float:
        return self.sale.high
