"""A site's load and assets as users write them. Each kind's model builds the asset of that kind."""

import re
from dataclasses import replace
from datetime import time
from typing import Annotated, Protocol, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from mgnode.config.document import Misplaced
from mgnode.config.fields import Amount, Duration, Feed, Limit, Name, Power, Price, Real, Section, Share
from mgnode.forecast.spec import Zone
from mgnode.market.assets import battery, deferrable_load, generator, grid, simple, thermal_store
from mgnode.market.assets.base import Asset
from mgnode.market.assets.store import OVERFULL
from mgnode.market.horizon import Profile
from mgnode.market.terms import Terms


class Read(Protocol):
    def __call__(self, value: float | Feed, least: float = ...) -> Profile:
        """A number or a series, as a function of time. Limits have a `least` of 0, as meters dip below it by night."""


def _time_of_day(value: object) -> time:
    found = re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", str(value).strip())  # such as 6:00 or 18:30:00
    if not found or (int(found[1]), int(found[2])) > (24, 0):
        raise ValueError('expected a time of day from "00:00" to "24:00", such as "18:30"')
    return time(int(found[1]) % 24, int(found[2]))


TimeOfDay = Annotated[
    time, PlainValidator(_time_of_day), PlainSerializer(lambda at: f"{at:%H:%M}"), WithJsonSchema({"type": "string"})
]


class GeneratorCost(Section):
    """Per hour: the paper's a, b and c. The fixed part is paid whenever the generator runs."""

    fixed: Real = 0.0
    linear: Price = 0.0
    quadratic: Amount = 0.0


class Overload(Section):
    """A soft limit: it adds quadratic·(power − above)² an hour."""

    above: Limit
    quadratic: Amount


class Generator(Section):
    min: Power = 0.0
    max: Limit
    cost: GeneratorCost = GeneratorCost()
    overload: Overload | None = None
    committable: bool = False
    """It can stop, and then costs nothing. Otherwise it always runs."""
    start_cost: Amount = 0.0
    min_up_time: Duration = 0.0
    """Once started, it runs for at least this long."""
    min_down_time: Duration = 0.0
    """Once stopped, it rests for at least this long."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise Misplaced(f"{self.min:g} is above max, which is {self.max:g}; lower min or raise max", "min")
        for key in ("start_cost", "min_up_time", "min_down_time"):
            if getattr(self, key) and not self.committable:
                raise Misplaced("is only for a generator that can stop; add committable: true", key)
        if self.committable and isinstance(self.min, float) and self.min < 0:
            raise Misplaced("cannot be negative in a generator that can stop; write 0 or more", "min")
        return self

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        cost, overload = self.cost, (read(self.overload.above, 0.0), self.overload.quadratic) if self.overload else None
        least = read(self.min, 0.0) if self.committable else read(self.min)
        running = name, least, read(self.max, 0.0), cost.fixed, read(cost.linear), cost.quadratic, overload
        if not self.committable:
            return generator.Generator(*running)
        return generator.CommittableGenerator(*running, self.start_cost, self.min_up_time, self.min_down_time)


class RenewableCost(Section):
    linear: Price = 0.0


class Renewable(Section):
    """It can be curtailed."""

    available: Limit
    cost: RenewableCost = RenewableCost()

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        return simple.Renewable(name, read(self.available, 0.0), read(self.cost.linear))


class FlexibleLoad(Section):
    """It runs while energy costs less than its value."""

    max: Limit
    value: Price

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        return simple.FlexibleLoad(name, read(self.max, 0.0), read(self.value))


class DeferrableLoad(Section):
    """It takes `energy` in each day's window, when that is cheapest. With no window, the admin API gives it jobs."""

    max: Limit
    energy: Amount | None = None
    opens: TimeOfDay | None = Field(None, alias="from")
    until: TimeOfDay | None = None
    """On the next day, unless it is later than `from`."""
    timezone: Zone | None = None
    value: Real | None = None
    """The cost of each unit of energy that it lacks at its deadline. Default: price_cap."""

    @model_validator(mode="after")
    def _whole_window(self) -> Self:
        window = {"energy": self.energy, "from": self.opens, "until": self.until, "timezone": self.timezone}
        missing = [key for key, value in window.items() if value is None]
        if 0 < len(missing) < len(window):
            raise ValueError(f"a daily window needs energy, from, until and timezone; add {' and '.join(missing)}")
        return self

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        window = None
        if self.energy is not None and self.opens and self.until and self.timezone:
            window = deferrable_load.DailyWindow(self.energy, self.opens, self.until, ZoneInfo(self.timezone))
        value = terms.price_cap if self.value is None else self.value
        return deferrable_load.DeferrableLoad(name, read(self.max, 0.0), value, window)


class Peak(Section):
    """A demand charge, on the highest mean import of any slot in the calendar month."""

    price: Amount
    """Per unit of power above floor."""
    floor: Amount = 0.0
    """The peak that the site pays for anyway."""
    timezone: Zone = "UTC"
    """In which the months begin."""


class Grid(Section):
    import_max: Limit = 0.0
    import_price: Price = 0.0
    export_max: Limit = 0.0
    export_price: Price = 0.0
    """It may be above import_price. The meter still runs only one way in a slot."""
    peak: Peak | None = None

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        importing = read(self.import_max, 0.0), read(self.import_price)
        exporting = read(self.export_max, 0.0), read(self.export_price)
        if not (peak := self.peak):
            return grid.Grid(name, *importing, *exporting)
        return grid.GridWithPeak(name, *importing, *exporting, peak.price, peak.floor, ZoneInfo(peak.timezone))


class Store(Section):
    capacity: Amount
    charge_max: Limit
    initial: Amount = 0.5
    """The share of capacity at the very first slot. After that the ledger carries the level."""
    standing_loss: Annotated[Amount, Field(lt=1)] = 0.0
    """The share of the level that is lost in an hour."""

    @model_validator(mode="after")
    def _a_share(self) -> Self:
        if self.initial > OVERFULL:  # a little over is what a meter may show, and the store recovers from it
            raise Misplaced("is a share of capacity: write 0.5 for 50%", "initial")
        return self


class Battery(Store):
    discharge_max: Limit
    efficiency: Annotated[Share, Field(ge=0.01)] = 1.0
    """Of the round trip. Its square root is kept each way."""
    reserve: Share = 0.0
    """The share of capacity that is never drawn on."""
    wear_cost: Amount = 0.0
    """Per unit of energy delivered."""

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        store = name, self.capacity, read(self.charge_max, 0.0), self.initial, self.standing_loss
        return battery.Battery(*store, read(self.discharge_max, 0.0), self.efficiency, self.reserve, self.wear_cost)


class ThermalStore(Store):
    """A hot water tank or a cold store, in electric terms."""

    demand: Limit
    """The power that it would draw with no store."""

    def asset(self, name: str, terms: Terms, read: Read) -> Asset:
        store = name, self.capacity, read(self.charge_max, 0.0), self.initial, self.standing_loss
        return thermal_store.ThermalStore(*store, read(self.demand, 0.0))


class Assets(Section):
    """What one site has. No other site ever sees it."""

    load: Power = 0.0
    """May be negative: a net load."""
    generators: dict[Name, Generator] = Field(default_factory=dict)
    renewables: dict[Name, Renewable] = Field(default_factory=dict)
    flexible_loads: dict[Name, FlexibleLoad] = Field(default_factory=dict)
    grid: Grid | None = None
    batteries: dict[Name, Battery] = Field(default_factory=dict)
    thermal_stores: dict[Name, ThermalStore] = Field(default_factory=dict)
    deferrable_loads: dict[Name, DeferrableLoad] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _unique_names(self) -> Self:
        taken = {"grid"}
        for kind, units in self:
            for name in units if isinstance(units, dict) else ():
                if name in taken:
                    raise Misplaced(
                        'the name is taken; asset names are unique in a site, and "grid" is reserved', kind, name
                    )
                taken.add(name)
        return self

    def assets(self, terms: Terms, read: Read) -> tuple[Asset, ...]:
        kinds = [{key: value} if isinstance(value, Grid) else value for key, value in self]
        made = [
            unit.asset(name, terms, read) for kind in kinds if isinstance(kind, dict) for name, unit in kind.items()
        ]
        beside = tuple(asset for asset in made if not asset.remembers and not isinstance(asset, grid.Grid))
        premises = grid.Premises(terms, read(self.load), beside)
        return tuple(replace(asset, premises=premises) if isinstance(asset, grid.Grid) else asset for asset in made)
