"""A site's load and assets as users write them. Each kind of asset turns itself into blocks for a period."""

from collections.abc import Callable
from typing import Annotated, Self

from pydantic import Field, model_validator

from mgnode.config.document import Misplaced
from mgnode.config.fields import Amount, Feed, Limit, Name, Power, Price, Real, Section, Share
from mgnode.market import assets, battery
from mgnode.market.blocks import Block

Read = Callable[[float | Feed], float]  # a number as it is, or a series' mean over the period


def _limit(read: Read, value: float | Feed) -> float:
    """Meters show a solar plant at slightly below zero by night."""
    return max(read(value), 0.0)


class GeneratorCost(Section):
    """Per hour: the paper's a, b and c. The fixed part is always paid."""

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

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise Misplaced(f"{self.min:g} is above max, which is {self.max:g}; lower min or raise max", "min")
        return self

    def asset(self, name: str, read: Read) -> assets.Asset:
        most = _limit(read, self.max)
        running = Block(min(read(self.min), most), most, read(self.cost.linear), self.cost.quadratic)
        overload = (_limit(read, self.overload.above), self.overload.quadratic) if self.overload else None
        return assets.generator(name, running, self.cost.fixed, overload)


class RenewableCost(Section):
    linear: Price = 0.0


class Renewable(Section):
    """It can be curtailed."""

    available: Limit
    cost: RenewableCost = RenewableCost()

    def asset(self, name: str, read: Read) -> assets.Asset:
        return assets.renewable(name, _limit(read, self.available), read(self.cost.linear))


class FlexibleLoad(Section):
    """It runs while energy costs less than its value."""

    max: Limit
    value: Price

    def asset(self, name: str, read: Read) -> assets.Asset:
        return assets.flexible_load(name, _limit(read, self.max), read(self.value))


class Grid(Section):
    import_max: Limit = 0.0
    import_price: Price = 0.0
    export_max: Limit = 0.0
    export_price: Price = 0.0
    """Counted as at most import_price, as one meter cannot run both ways at once."""

    def asset(self, read: Read) -> assets.Asset:
        importing = _limit(read, self.import_max), read(self.import_price)
        return assets.grid(*importing, _limit(read, self.export_max), read(self.export_price))


class Battery(Section):
    capacity: Amount
    charge_max: Limit
    discharge_max: Limit
    efficiency: Annotated[Share, Field(ge=0.01)] = 1.0
    """Of the round trip. Its square root is kept each way."""
    initial: Amount = 0.5
    """The share of capacity at the very first slot. After that the ledger carries the charge."""
    reserve: Share = 0.0
    """The share of capacity that is never sold."""
    wear_cost: Amount = 0.0
    """Per unit of energy delivered."""

    @model_validator(mode="after")
    def _a_share(self) -> Self:
        if self.initial > 1.5:  # a little over is what a meter may show, and the battery recovers from it
            raise Misplaced("is a share of capacity: write 0.5 for 50%", "initial")
        return self

    def battery(self, name: str, read: Read) -> battery.Battery:
        limits = _limit(read, self.charge_max), _limit(read, self.discharge_max)
        return battery.Battery(
            name, self.capacity, *limits, self.efficiency, self.initial, self.reserve, self.wear_cost
        )


class Assets(Section):
    """What one site has. No other site ever sees it."""

    load: Power = 0.0
    """May be negative: a net load."""
    generators: dict[Name, Generator] = Field(default_factory=dict)
    renewables: dict[Name, Renewable] = Field(default_factory=dict)
    flexible_loads: dict[Name, FlexibleLoad] = Field(default_factory=dict)
    batteries: dict[Name, Battery] = Field(default_factory=dict)
    grid: Grid | None = None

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

    def plant(self, read: Read) -> assets.Plant:
        """Without the batteries, whose bids depend on more than the period."""
        kinds = self.generators, self.renewables, self.flexible_loads
        units = [unit.asset(name, read) for kind in kinds for name, unit in kind.items()]
        return assets.Plant(read(self.load), (*units, *([self.grid.asset(read)] if self.grid else [])))
