"""What each kind of asset can do and what that costs, from the market file's own numbers.

This restates docs/assets.md, and shares no code with `market/assets/`. Its states use the names that a ledger stores.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Generic, TypeVar
from zoneinfo import ZoneInfo

from mgnode.config import assets as config
from mgnode.market.blocks import Block
from mgnode.market.horizon import Period
from mgnode.market.plant import Bid
from mgnode.market.terms import Terms

State = Mapping[str, float]
Spec = TypeVar("Spec")


@dataclass(frozen=True)
class Equipment(Generic[Spec]):
    name: str
    spec: Spec  # its section of the market file
    terms: Terms
    mean: Callable[[Any, Period], float]  # of a number or a series in that section

    def limit(self, value: object, period: Period) -> float:
        return max(self.mean(value, period), 0.0)

    def initial(self, start: int) -> State:
        """Empty for an asset with no memory."""
        return {}

    def offer(self, state: State, slot: Period) -> Bid:
        """All the power that it can give in the slot, at what that costs in money. A unit that can stop is on."""
        raise NotImplementedError

    def after(self, state: State, period: Period, power: float, running: bool | None) -> State:
        """`running` is None while the site has no schedule, and for an asset with no on and off."""
        return state


class Renewable(Equipment[config.Renewable]):
    def offer(self, state: State, slot: Period) -> Bid:
        spec = self.spec
        return Bid(self.name, (Block(0.0, self.limit(spec.available, slot), self.mean(spec.cost.linear, slot)),))


class FlexibleLoad(Equipment[config.FlexibleLoad]):
    def offer(self, state: State, slot: Period) -> Bid:
        return Bid(self.name, (Block(-self.limit(self.spec.max, slot), 0.0, self.mean(self.spec.value, slot)),))


class Generator(Equipment[config.Generator]):
    def offer(self, state: State, slot: Period) -> Bid:
        spec, cost = self.spec, self.spec.cost
        most, linear = self.limit(spec.max, slot), self.mean(cost.linear, slot)
        least = min(self.limit(spec.min, slot) if spec.committable else self.mean(spec.min, slot), most)
        knee = min(self.limit(spec.overload.above, slot), most) if spec.overload else most
        steeper = cost.quadratic + (spec.overload.quadratic if spec.overload else 0.0)
        normal = Block(min(least, knee), knee, linear, cost.quadratic)
        overloaded = Block(max(least - knee, 0.0), most - knee, linear + 2 * cost.quadratic * knee, steeper)
        return Bid(self.name, (normal, overloaded) if knee < most else (normal,), cost.fixed)


class Unit(Generator):
    """A generator that can stop."""

    def initial(self, start: int) -> State:
        return {"running": 0.0, "since": -math.inf}

    def offer(self, state: State, slot: Period) -> Bid:
        bid, start_cost = super().offer(state, slot), 0.0 if state["running"] else self.spec.start_cost
        return Bid(self.name, bid.blocks, bid.fixed + start_cost / slot.hours)

    def after(self, state: State, period: Period, power: float, running: bool | None) -> State:
        return (
            state if running in (None, state["running"]) else {"running": 1 - state["running"], "since": period.start}
        )

    def available(self, slot: Period) -> bool:
        return 0 < self.limit(self.spec.max, slot) >= self.limit(self.spec.min, slot)

    def forbids(self, state: State, slot: Period, moment: int, running: bool) -> str | None:
        """Why it cannot be on, or off, from `moment` in the slot."""
        spec, elapsed = self.spec, max(moment - state["since"], 0)
        if not self.available(slot):
            return f"runs {self.name}, which cannot reach its minimum" if running else None
        if running and not state["running"] and elapsed < spec.min_down_time:
            return f"starts {self.name} after {elapsed:g} s of its minimum down time of {spec.min_down_time:g} s"
        if state["running"] and not running and elapsed < spec.min_up_time:
            return f"stops {self.name} after {elapsed:g} s of its minimum up time of {spec.min_up_time:g} s"
        return None


class Grid(Equipment[config.Grid]):
    def initial(self, start: int) -> State:
        return {"peak": 0.0, "month": 0} if self.spec.peak else {}

    def offer(self, state: State, slot: Period) -> Bid:
        spec, most = self.spec, self.limit(self.spec.import_max, slot)
        price = self.mean(spec.import_price, slot)
        exporting = Block(-self.limit(spec.export_max, slot), 0.0, self.mean(spec.export_price, slot))
        if not spec.peak:
            return Bid(self.name, (exporting, Block(0.0, most, price)))
        paid = min(max(self.after(state, slot, 0.0, None)["peak"], spec.peak.floor), most)
        rising = Block(0.0, most - paid, price + spec.peak.price / slot.hours)
        return Bid(self.name, (exporting, Block(0.0, paid, price), rising))

    def after(self, state: State, period: Period, power: float, running: bool | None) -> State:
        if not self.spec.peak:
            return state
        month = int(f"{datetime.fromtimestamp(period.start, ZoneInfo(self.spec.peak.timezone)):%Y%m}")
        return {"peak": max(power, state["peak"] if month == state["month"] else 0.0), "month": month}


def _kept(spec: config.Store, state: State, period: Period) -> float:
    return state["level"] * math.pow(1 - spec.standing_loss, period.hours)


class Battery(Equipment[config.Battery]):
    def initial(self, start: int) -> State:
        return {"level": self.spec.initial * self.spec.capacity}

    def offer(self, state: State, slot: Period) -> Bid:
        spec, level, one_way = self.spec, _kept(self.spec, state, slot), math.sqrt(self.spec.efficiency)
        charge = min(self.limit(spec.charge_max, slot), (spec.capacity - level) / one_way / slot.hours)
        stock = (level - spec.reserve * spec.capacity) * one_way
        discharge = min(self.limit(spec.discharge_max, slot), stock / slot.hours)
        return Bid(self.name, (Block(min(-charge, 0.0), 0.0, 0.0), Block(0.0, max(discharge, 0.0), spec.wear_cost)))

    def after(self, state: State, period: Period, power: float, running: bool | None) -> State:
        drawn = power * period.hours * math.pow(self.spec.efficiency, -0.5 if power > 0 else 0.5)
        return {"level": max(_kept(self.spec, state, period) - drawn, 0.0)}


class ThermalStore(Equipment[config.ThermalStore]):
    def initial(self, start: int) -> State:
        return {"level": self.spec.initial * self.spec.capacity}

    def _left(self, state: State, period: Period) -> float:
        """The level after the period, with no power taken. Below zero, it is demand that is not met."""
        return _kept(self.spec, state, period) - self.limit(self.spec.demand, period) * period.hours

    def offer(self, state: State, slot: Period) -> Bid:
        left, cap = self._left(state, slot), self.terms.price_cap
        most = min(self.limit(self.spec.charge_max, slot), max(self.spec.capacity - left, 0.0) / slot.hours)
        unmet = max(-left, 0.0) / slot.hours
        needed = min(unmet, most)
        return Bid(self.name, (Block(-needed, 0.0, cap), Block(needed - most, 0.0, 0.0)), cap * unmet)

    def after(self, state: State, period: Period, power: float, running: bool | None) -> State:
        return {"level": max(self._left(state, period) - power * period.hours, 0.0)}


class DeferrableLoad(Equipment[config.DeferrableLoad]):
    """Its state is the energy `owed` in the window that closes at `due`. Windows that open from then on owe all."""

    def initial(self, start: int) -> State:
        return {"owed": 0.0, "due": start}

    def _windows(self, state: State, period: Period) -> Iterator[tuple[int, float, float]]:
        """For each that overlaps the period: its deadline, the energy owed, and the most that the period can give."""
        spec = self.spec
        if not (spec.energy and spec.opens and spec.until and spec.timezone):
            return
        zone = ZoneInfo(spec.timezone)
        first, last = (datetime.fromtimestamp(moment, zone).toordinal() for moment in period)
        for day in map(date.fromordinal, range(first - 1, last + 1)):
            last_day = day if spec.until > spec.opens else day + timedelta(days=1)
            opens = int(datetime.combine(day, spec.opens, zone).timestamp())
            due = int(datetime.combine(last_day, spec.until, zone).timestamp())
            shared = Period(max(opens, period.start), min(due, period.end))
            if shared.hours > 0 and (due == state["due"] or opens >= state["due"]):
                owed = state["owed"] if due == state["due"] else spec.energy
                yield due, owed, min(owed, self.limit(spec.max, shared) * shared.hours)

    def offer(self, state: State, slot: Period) -> Bid:
        value = self.terms.price_cap if self.spec.value is None else self.spec.value
        windows = [(value * (due <= slot.end), owed, most) for due, owed, most in self._windows(state, slot)]
        blocks = tuple(Block(-most / slot.hours, 0.0, penalty) for penalty, _, most in windows)
        return Bid(self.name, blocks, sum(penalty * owed for penalty, owed, _ in windows) / slot.hours)

    def after(self, state: State, period: Period, power: float, running: bool | None) -> State:
        energy = -power * period.hours
        for due, owed, most in list(self._windows(state, period)):
            taken = min(energy, most if due < period.end else owed)
            state, energy = {"owed": owed - taken, "due": due}, energy - taken
        return state


KINDS: dict[type, type[Equipment[Any]]] = {
    config.Generator: Generator,
    config.Renewable: Renewable,
    config.FlexibleLoad: FlexibleLoad,
    config.Grid: Grid,
    config.Battery: Battery,
    config.ThermalStore: ThermalStore,
    config.DeferrableLoad: DeferrableLoad,
}


def equipment_of(site: config.Assets, terms: Terms, mean: Callable[[Any, Period], float]) -> list[Equipment[Any]]:
    specs = {name: spec for _, kind in site if isinstance(kind, dict) for name, spec in kind.items()}
    specs |= {"grid": site.grid} if site.grid else {}
    return [
        (Unit if getattr(spec, "committable", False) else KINDS[type(spec)])(name, spec, terms, mean)
        for name, spec in specs.items()
    ]
