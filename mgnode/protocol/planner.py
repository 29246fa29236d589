"""A schedule for every slot, whatever the negotiation does, and the batteries' charge from one slot to the next."""

from dataclasses import replace

from mgnode.market import battery
from mgnode.market.assets import Plant
from mgnode.market.settlement import settle
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Event
from mgnode.protocol.previews import Previews, step_of
from mgnode.protocol.records import Effort, Schedule, Status
from mgnode.protocol.site import Calendar, Inputs, Site
from mgnode.protocol.write_queue import WriteQueue

SHORTEST_STEP = 1800  # seconds; short slots are looked ahead at, and remembered, in steps of about this
LATEST = 48  # slots


class Planner:
    def __init__(
        self, site: Site, calendar: Calendar, contracts: ContractCache, writes: WriteQueue, effects: list[Effect]
    ) -> None:
        self._calendar, self._contracts, self._writes, self._effects = calendar, contracts, writes, effects
        self.schedules: dict[int, Schedule] = {}  # the slots being planned, and the one before
        self._seen: dict[int, battery.Seen | None] = {}
        self.previews = Previews()
        self.update(site)

    def update(self, site: Site) -> None:
        self.site = site
        self._inputs: dict[int, tuple[object, Inputs]] = {}

    def before(self, moment: float) -> Schedule | None:
        """The schedule with the latest start before `moment`."""
        start = max((start for start in self.schedules if start < moment), default=None)
        if start is not None and moment <= self.schedules[start].end:
            return self.schedules[start]
        stored = self._writes.read(lambda ledger: ledger.schedule_before(moment))
        return self.schedules[start] if start is not None and (not stored or stored.start <= start) else stored

    def schedule(self, slot: int) -> Schedule | None:
        found = self.before(slot + 1)
        return found if found and found.start == slot else None

    def inputs(self, slot: int, wall: float) -> Inputs:
        """The plant with its batteries' bids. It is frozen once delivery begins."""
        site, terms = self.site, self.site.terms
        if self._calendar.slot_at(wall) >= slot and (running := self.schedule(slot)):
            return Inputs(running.plant, running.fallbacks)
        step = terms.slot * -(-SHORTEST_STEP // terms.slot)
        charges, past = (self._charges_at(slot), self._past(slot, step)) if site.batteries else ({}, [])
        previews = self.previews.seen if site.batteries else []
        # The first previews are worth a new attempt. Later ones wait for the next slot, or attempts would never end.
        basis = charges, past, any(seen.start > slot for seen in previews)
        if slot not in self._inputs or self._inputs[slot][0] != basis:
            plant, fallbacks, batteries = site.forecast(slot, slot + terms.slot)
            if site.batteries:
                plants = [site.forecast(t, t + step).plant for t in range(slot, slot + battery.LOOK_AHEAD, step)]
                outlook = battery.Outlook(terms, site.lines, slot, step, plants, past, previews, step_of(terms))
                plant = Plant(plant.load, (*plant.assets, *battery.bids(batteries, charges, outlook)))
            self._inputs[slot] = basis, Inputs(plant, fallbacks)
        return self._inputs[slot][1]

    def _charges_at(self, slot: int) -> dict[str, float]:
        """What the slots before leave in each battery, be they delivered or only contracted."""
        previous = self.before(slot)
        known = previous.charges if previous else {}
        return {unit.name: known.get(unit.name, unit.initial * unit.capacity) for unit in self.site.batteries}

    def _past(self, slot: int, step: int) -> list[battery.Seen]:
        """One slot a step, and all of the latest, so that a site on very short slots soon has something to go on."""
        length, oldest = self.site.terms.slot, (slot - battery.MEMORY) // step * step
        starts = sorted({*range(oldest, slot, step), *range(max(slot - LATEST * length, oldest), slot, length)})
        known, self._seen = self._seen, {}
        for start in starts:
            found = None if start in known else self.schedule(start)
            self._seen[start] = battery.Seen(start, found.settlement.price, found.deals) if found else known.get(start)
        return [seen for seen in self._seen.values() if seen]

    def plan(self, slot: int, wall: float, price: float | None = None, effort: Effort | None = None) -> None:
        """Bring the slot's schedule in line with its inputs and confirmed contracts."""
        site, terms, old = self.site, self.site.terms, self.schedule(slot)
        (plant, fallbacks, _), deals = self.inputs(slot, wall), self._contracts.deals(slot)
        if old and (old.plant, old.deals) == (plant, deals) and price in (None, old.settlement.price):
            settlement, alone_cost, saving = old.settlement, old.alone_cost, old.saving
        else:
            settlement, alone = settle(terms, plant, site.lines, deals, price), settle(terms, plant, site.lines, {})
            alone_cost, saving = alone.cost, alone.objective - settlement.objective
        status, absent, unconfirmed = self._status(slot)
        new = Schedule(
            start=slot,
            end=slot + terms.slot,
            power_unit=terms.power_unit,
            currency=terms.currency,
            status=status,
            absent=absent,
            unconfirmed=unconfirmed,
            plant=plant,
            fallbacks=fallbacks,
            deals=deals,
            settlement=settlement,
            alone_cost=alone_cost,
            saving=saving,
            charges=self._charges_after(slot, wall, old, settlement.dispatch),
            effort=effort or (old.effort if old else Effort()),
        )
        self.schedules[slot] = new
        if new != old:
            self._keep(new)
        if fallbacks and (not old or old.fallbacks != fallbacks):
            self._effects.append(Event("fallback", "no forecast: " + "; ".join(fallbacks), slot))
        if not old or (old.status, old.settlement) != (status, settlement):
            self._effects.append(Event("scheduled", _summary(new), slot))

    def _status(self, slot: int) -> tuple[Status, tuple[str, ...], tuple[str, ...]]:
        attempts = {peer: entry.contract.attempt for peer, entry in self._contracts.standing(slot).items()}
        latest = max(attempts.values(), default=0)
        absent = tuple(peer for peer in sorted(self.site.lines) if attempts.get(peer) != latest)
        pending = self._contracts.standing(slot, unconfirmed=True)
        unconfirmed = tuple(peer for peer, entry in pending.items() if not entry.countersignature)
        return "cleared" if not (absent or unconfirmed) else "partial" if attempts else "alone", absent, unconfirmed

    def _charges_after(self, slot: int, wall: float, old: Schedule | None, power: dict[str, float]) -> dict[str, float]:
        hours, charges = self._calendar.left(slot, wall), self._charges_at(slot) if self.site.batteries else {}
        for unit in self.site.batteries:
            drain = unit.drain(power.get(unit.name, 0.0))
            if old and unit.name in old.charges and self._calendar.slot_at(wall) >= slot:  # part of it is delivered
                charges[unit.name] = old.charges[unit.name]
                drain -= unit.drain(old.settlement.dispatch.get(unit.name, 0.0))
            charges[unit.name] -= drain * hours
        return charges

    def correct(self, wall: float, unit: battery.Battery, energy: float) -> None:
        """Take a meter reading: it replaces the charge that the running slot was expected to end with."""
        if running := self.schedule(self._calendar.slot_at(wall)):
            power = running.settlement.dispatch.get(unit.name, 0.0)
            expected = energy - unit.drain(power) * self._calendar.left(running.start, wall)
            charges = running.charges | {unit.name: min(max(expected, 0.0), max(unit.capacity, energy))}
            self._keep(replace(running, charges=charges))

    def _keep(self, schedule: Schedule) -> None:
        self.schedules[schedule.start] = schedule
        self._seen.pop(schedule.start, None)
        self._writes.put(schedule)

    def keep_only(self, first: int, last: int) -> None:
        self.schedules = {start: found for start, found in self.schedules.items() if first <= start <= last}
        self._inputs = {start: found for start, found in self._inputs.items() if first <= start <= last}


def _summary(schedule: Schedule) -> str:
    unit, settlement = schedule.power_unit, schedule.settlement
    net = sum(deal.flow for deal in schedule.deals.values())
    parts = [f"schedule is {schedule.status}", f"price {settlement.price:.6g}"]
    amounts = {"buys": net, "sells": -net, "leaves unserved": settlement.unserved, "spills": settlement.spilled}
    return ", ".join(parts + [f"{verb} {power:.6g} {unit}" for verb, power in amounts.items() if power > 0])
