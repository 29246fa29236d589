"""A schedule for every slot, whatever the negotiation does, and the assets' state from one slot to the next."""

from collections.abc import Mapping
from dataclasses import replace

from mgnode.market.assets.base import LEVEL, Guidance, State
from mgnode.market.horizon import Period
from mgnode.market.plant import Plant
from mgnode.market.settlement import Deal, settle
from mgnode.planning.model import Plan
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Event
from mgnode.protocol.records import Effort, Schedule, Status
from mgnode.protocol.scheduling.bidder import Basis, Bidder, Strategy
from mgnode.protocol.scheduling.counterfactual import never_traded
from mgnode.protocol.site import Calendar, Site
from mgnode.protocol.slot.previews import Previews
from mgnode.protocol.write_queue import WriteQueue


class Scheduler:
    def __init__(
        self, site: Site, calendar: Calendar, contracts: ContractCache, writes: WriteQueue, effects: list[Effect]
    ) -> None:
        self._calendar, self._contracts, self._writes, self._effects = calendar, contracts, writes, effects
        self.schedules: dict[int, Schedule] = {}  # the slots being planned, and the one before
        self.bidder, self.previews = Bidder(site, self.before), Previews()
        self.update(site)

    def update(self, site: Site) -> None:
        self.site = site
        self.bidder.update(site)
        self._inputs: dict[int, tuple[object, Basis, tuple[str, ...]]] = {}  # by slot; see `_inputs_at`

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

    def basis(self, slot: int) -> Basis:
        """The assets start the slot as the slots before leave them, be those delivered or only contracted."""
        return self._inputs_at(slot)[0]

    def _inputs_at(self, slot: int) -> tuple[Basis, tuple[str, ...]]:
        """Also the forecasts that are missing. Both are worked out again only when the slot before ends otherwise."""
        previous = self.before(slot) if self.site.remembers else None
        known, since = (previous.states, previous.end) if previous else ({}, slot)
        if slot not in self._inputs or self._inputs[slot][0] != (known, since):
            period, states = Period(slot, slot + self.site.terms.slot), self.site.states_from(known, slot)
            carried = {name: state for name, state in states.items() if name in known}
            states |= self.site.unscheduled(carried, Period(since, slot))
            plant, fallbacks = self.site.forecast(*period, states)
            self._inputs[slot] = (known, since), Basis(period, states, plant), fallbacks
        return self._inputs[slot][1:]

    def latest_plan(self) -> Plan | None:
        """The plan that begins with the last slot that has a schedule. None if neither the site nor its group plans.

        A site with no memory plans only with its group. Until that slot is negotiated, it has the plan before.
        """
        latest = (self.schedules[start] for start in sorted(self.schedules, reverse=True)[:2])
        plans = (self.bidder.strategy(self.basis(found.start), found.deals, None).plan for found in latest)
        return next(filter(None, plans), None)

    def readings(self, wall: float) -> dict[str, Mapping[str, float]]:
        """How each asset with a state stands now, if it has followed the running slot's schedule."""
        if not (self.site.remembers and (running := self.schedule(self._calendar.slot_at(wall)))):
            return {}
        states, now = self._states_at(running, wall), self._calendar.reached(running.start, wall)
        return {asset.name: asset.reading(states[asset.name], now) for asset in self.site.assets if asset.remembers}

    def reschedule(self, slot: int, wall: float, price: float | None = None, effort: Effort | None = None) -> None:
        """Bring the slot's schedule in line with its inputs and confirmed contracts."""
        old, deals = self.schedule(slot), self._contracts.deals(slot)
        if old and self._calendar.slot_at(wall) >= slot:
            new = old if deals == old.deals else self._amended(old, wall, deals, self._states_at(old, wall))
        else:
            new = self._planned(slot, wall, deals, price, old)
        status, absent, unconfirmed = self._status(slot)
        labels = status, absent, unconfirmed, effort or new.effort
        if labels != (new.status, new.absent, new.unconfirmed, new.effort):
            new = replace(new, status=status, absent=absent, unconfirmed=unconfirmed, effort=labels[-1])
        self._keep(new, old, wall)

    def _planned(
        self, slot: int, wall: float, deals: dict[str, Deal], price: float | None, old: Schedule | None
    ) -> Schedule:
        (basis, fallbacks), bidder = self._inputs_at(slot), self.bidder
        strategy = bidder.strategy(basis, deals, old)
        plant = bidder.plant(basis, strategy.guidance)
        same = old and (old.plant, old.deals, old.opening, old.fallbacks) == (plant, deals, basis.states, fallbacks)
        if old and same and price in (None, old.settlement.price):
            return old
        terms, lines, begun = self.site.terms, self.site.lines, Period(slot, self._calendar.reached(slot, wall))
        settlement = settle(terms, plant, lines, deals, price)
        alone = settle(terms, bidder.plant(basis, bidder.switched_as_alone(basis, strategy, {}).guidance), lines, {})
        if any(deal.flow for deal in deals.values()):
            alone = never_traded(self.site, basis, strategy.guidance, {}, alone)
        new = Schedule(
            *basis.slot,
            power_unit=terms.power_unit,
            currency=terms.currency,
            status="alone",
            absent=(),
            unconfirmed=(),
            plant=plant,
            fallbacks=fallbacks,
            deals=deals,
            settlement=settlement,
            alone_cost=alone.cost,
            saving=alone.objective - settlement.objective,
            states={},
            effort=old.effort if old else Effort(),
            opening=self.site.unscheduled(basis.states, begun),
            delivered=begun.end - slot if basis.states else 0,
            guidance=strategy.guidance,
        )
        return replace(new, states=self._advanced(new, new.end)) if basis.states else new

    def _amended(self, old: Schedule, wall: float, deals: dict[str, Deal], states: Mapping[str, State]) -> Schedule:
        """The running slot, after a contract was confirmed late or a reading gave the assets' `states` as of now.

        Its bids are frozen, except that units start or stop as the rest of the slot needs.
        """
        site, plant, guidance = self.site, old.plant, old.guidance
        before, now = self._states_at(old, wall), self._calendar.reached(old.start, wall)
        corrected = any(states[unit] != before[unit] for unit in site.units)
        if corrected or (site.units and deals != old.deals):
            plant, guidance = self._switched(old, deals, states, now)
        new = replace(old, plant=plant, guidance=guidance, deals=deals)
        if (plant, deals) != (old.plant, old.deals):
            settlement = settle(site.terms, plant, site.lines, deals)
            saving = old.saving + old.settlement.objective - settlement.objective
            new = replace(new, settlement=settlement, saving=saving)
        if corrected:  # a unit that fails would have failed without trade too
            alone = settle(site.terms, self._switched(old, {}, states, now)[0], site.lines, {})
            new = replace(new, alone_cost=alone.cost, saving=alone.objective - new.settlement.objective)
        new = replace(new, opening=states, delivered=now - old.start)
        return replace(new, states=self._advanced(new, new.end))

    def _switched(
        self, old: Schedule, deals: Mapping[str, Deal], states: Mapping[str, State], moment: int
    ) -> tuple[Plant, Mapping[str, Guidance]]:
        period = Period(old.start, old.end)
        basis = Basis(period, states, self.site.forecast(*period, states).plant)
        strategy = self.bidder.switched_as_alone(basis, Strategy(old.guidance), deals)
        guidance = self.bidder.keeping_promises(basis, strategy, moment).guidance
        wanted = {bid.name: bid for bid in self.bidder.plant(basis, guidance).assets}
        bids = (
            bid if wanted.get(bid.name, bid).running == bid.running else wanted[bid.name] for bid in old.plant.assets
        )
        return replace(old.plant, assets=tuple(bids)), guidance

    def plant_for(self, schedule: Schedule, deals: Mapping[str, Deal]) -> Plant:
        """The plant as the site would switch it if its contracts turned out to be `deals`."""
        if not self.site.units:
            return schedule.plant
        return self._switched(schedule, deals, self._advanced(schedule, schedule.start), schedule.start)[0]

    def _states_at(self, schedule: Schedule, wall: float) -> dict[str, State]:
        return self._advanced(schedule, self._calendar.reached(schedule.start, wall))

    def _advanced(self, schedule: Schedule, moment: int) -> dict[str, State]:
        """The assets' states at a moment in the slot, if they follow the schedule."""
        known = schedule.opening or self.basis(schedule.start).states  # 0.1.0 stored none
        states, bids = self.site.states_from(known, schedule.start), {bid.name: bid for bid in schedule.plant.assets}
        period = Period(schedule.start + schedule.delivered, moment)
        for asset in self.site.assets:
            if asset.remembers and asset.name in bids and period.start < period.end:
                power = schedule.settlement.dispatch[asset.name]
                states[asset.name] = asset.advance(states[asset.name], period, bids[asset.name], power)
        return states

    def level_at(self, wall: float, name: str) -> float | None:
        """What a store holds if it has followed its schedule. None if no schedule covers that time."""
        running = self.schedule(self._calendar.slot_at(wall))
        return self._states_at(running, wall).get(name, {}).get(LEVEL) if running else None

    def correct(self, wall: float, name: str, reading: Mapping[str, float]) -> None:
        """Take a reading of an asset's state during a running slot. Raises `ReadingError` before changing anything."""
        asset = next(asset for asset in self.site.assets if asset.name == name)
        if running := self.schedule(self._calendar.slot_at(wall)):
            states, now = self._states_at(running, wall), self._calendar.reached(running.start, wall)
            states[name] = asset.corrected(states.get(name, {}), now, reading)
            self._keep(self._amended(running, wall, running.deals, states), running, wall)

    def _status(self, slot: int) -> tuple[Status, tuple[str, ...], tuple[str, ...]]:
        attempts = {peer: entry.contract.attempt for peer, entry in self._contracts.standing(slot).items()}
        latest = max(attempts.values(), default=0)
        absent = tuple(peer for peer in sorted(self.site.lines) if attempts.get(peer) != latest)
        pending = self._contracts.standing(slot, unconfirmed=True)
        unconfirmed = tuple(peer for peer, entry in pending.items() if not entry.countersignature)
        return "cleared" if not (absent or unconfirmed) else "partial" if attempts else "alone", absent, unconfirmed

    def _keep(self, new: Schedule, old: Schedule | None, wall: float) -> None:
        self.schedules[new.start] = new
        if new is old or new == old:
            return
        self.bidder.forget(new)
        self._writes.put(new)
        if new.fallbacks and (not old or old.fallbacks != new.fallbacks):
            self._effects.append(Event("fallback", "no forecast: " + "; ".join(new.fallbacks), new.start))
        if not old or (old.status, old.settlement) != (new.status, new.settlement):
            self._effects.append(Event("scheduled", _summary(new), new.start))
        # The next slot follows at once, whatever its negotiation is doing: after a crash, it would run as stored.
        if old and old.states != new.states and new.end in self.schedules:
            self.reschedule(new.end, wall)

    def keep_only(self, first: int, last: int) -> None:
        self.schedules = {start: found for start, found in self.schedules.items() if first <= start <= last}
        self._inputs = {start: found for start, found in self._inputs.items() if first <= start <= last}
        self.bidder.keep_only(first, last)


def _summary(schedule: Schedule) -> str:
    unit, settlement = schedule.power_unit, schedule.settlement
    net = sum(deal.flow for deal in schedule.deals.values())
    parts = [f"schedule is {schedule.status}", f"price {settlement.price:.6g}"]
    amounts = {"buys": net, "sells": -net, "leaves unserved": settlement.unserved, "spills": settlement.spilled}
    return ", ".join(parts + [f"{verb} {power:.6g} {unit}" for verb, power in amounts.items() if power > 0])
