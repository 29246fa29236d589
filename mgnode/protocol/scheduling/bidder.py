"""Which plan a site's bids follow in each slot: the one that it agreed to with its group, or else its own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mgnode.market.assets.base import Asset, Guidance, State
from mgnode.market.blocks import add_up
from mgnode.market.horizon import Horizon, Period, horizon_of
from mgnode.market.plant import Bid, Plant
from mgnode.market.settlement import Deal, settle
from mgnode.planning.model import Model, Plan
from mgnode.planning.outlook import Outlook, Quote, outlook_of
from mgnode.planning.plans import plan_alone
from mgnode.protocol.records import Schedule
from mgnode.protocol.site import Site

MOST_UNFINISHED = 3  # attempts in a row that begin a joint plan and come to nothing, before the next goes without one


class Basis(NamedTuple):
    """All that a slot's bids depend on, apart from the plan. When it changes, the slot is negotiated again."""

    slot: Period
    states: Mapping[str, State]
    plant: Plant  # as it would bid with no plan


@dataclass(frozen=True)
class Strategy:
    guidance: Mapping[str, Guidance]  # by asset
    plan: Plan | None = None  # that it comes from


class Bidder:
    """It keeps plans in memory only. After a restart, the guidance in a stored schedule stands in for them."""

    def __init__(self, site: Site, schedule_before: Callable[[float], Schedule | None]) -> None:
        self._before = schedule_before
        self._agreed: dict[int, list[tuple[Basis, Mapping[str, Deal], Strategy]]] = {}  # by slot, oldest first
        self._joint: Plan | None = None  # the latest that the site signed contracts under
        self._quotes: dict[int, Quote | None] = {}  # by slot, for the days gone by
        self._unfinished: dict[int, int] = {}  # by slot
        self.update(site)

    def update(self, site: Site) -> None:
        self._site = site
        self._own: dict[tuple[int, float, bool], tuple[Basis, Strategy]] = {}  # by slot, held power and duty to sell

    def wants_joint_plan(self, slot: int) -> bool:
        return self._site.remembers and self._site.terms.preview and self._unfinished.get(slot, 0) < MOST_UNFINISHED

    def joint_model(self, basis: Basis, horizon: Horizon, held: Mapping[str, Deal]) -> Model:
        """Call this once for each joint plan that is begun."""
        self._unfinished[basis.slot.start] = self._unfinished.get(basis.slot.start, 0) + 1
        return self._model(basis, horizon, self._outlook(horizon), _net(held))

    def agree(self, basis: Basis, deals: Mapping[str, Deal], strategy: Strategy) -> None:
        """The site is signing. If its contracts come to be `deals`, its schedule will follow `strategy`."""
        slot = basis.slot.start
        self._agreed[slot] = [*self._agreed.get(slot, [])[-7:], (basis, deals, strategy)]
        self._unfinished.pop(slot, None)
        if strategy.plan and strategy.plan.joint and not (self._joint and self._joint.horizon.start > slot):
            self._joint = strategy.plan

    def strategy(self, basis: Basis, deals: Mapping[str, Deal], old: Schedule | None) -> Strategy:
        """For a schedule with these confirmed contracts. `old` is the slot's schedule so far."""
        for *terms, strategy in reversed(self._agreed.get(basis.slot.start, [])):
            if terms == [basis, deals]:
                return self.keeping_promises(basis, strategy)
        stored = old and deals and (old.deals, old.opening) == (deals, basis.states)
        if old and stored and self.plant(basis, old.guidance) == old.plant:
            return self.keeping_promises(basis, Strategy(old.guidance))
        return self.own(basis, deals)

    def own(self, basis: Basis, deals: Mapping[str, Deal]) -> Strategy:
        """The site's own plan, given that these are its only trades in the slot."""
        site = self._site
        if not site.remembers:
            return Strategy({})
        key = basis.slot.start, _net(deals), any(deal.flow < 0 for deal in deals.values())
        if key not in self._own or self._own[key][0] != basis:
            horizon = horizon_of(site.terms, basis.slot.start)
            outlook = self._outlook(horizon)
            model = self._model(basis, horizon, outlook, _net(deals))
            lines, bids = site.lines.values(), basis.plant.assets
            flexibility = add_up(block.high - block.low for bid in bids for block in bid.books or bid.blocks)
            capacities = add_up(line.import_max for line in lines), add_up(line.export_max for line in lines)
            if supply := outlook.supply(*capacities, flexibility):
                model.add_supply(supply)
            plan = plan_alone(model)
            guidance = plan.guidance if plan else {}
            self._own[key] = basis, Strategy(self._honoring(basis, deals, guidance) if key[2] else guidance, plan)
        return self.keeping_promises(basis, self._own[key][1])

    def keeping_promises(self, basis: Basis, strategy: Strategy, moment: int | None = None) -> Strategy:
        """The strategy, except that no unit stops if it would then still be resting when a later sale needs it.

        The stop would be at `moment`, by default the start of the slot.
        """
        guidance, rest = strategy.guidance, Period(moment or basis.slot.start, basis.slot.end)
        for unit in self._site.assets:
            if unit.switchable and not guidance.get(unit.name, {}).get("running", 1.0):
                state = basis.states[unit.name]
                stopped = unit.advance(state, rest, Bid(unit.name, (), running=False), 0.0)
                if stopped != state and self._breaks_a_sale(unit, stopped, rest.end):
                    guidance = {**guidance, unit.name: {**guidance[unit.name], "running": 1.0}}
        return strategy if guidance is strategy.guidance else Strategy(guidance, strategy.plan)

    def _breaks_a_sale(self, unit: Asset, stopped: State, start: int) -> bool:
        """Whether a schedule from `start` on sells with the unit running, and the unit could not run by then."""
        terms = self._site.terms
        for slot in range(start, start + math.ceil(terms.lead) + 1, terms.slot):
            if unit.bid(terms, Period(slot, slot + terms.slot), stopped, {}).running:
                break
            later = self._before(slot + 1)
            if later and later.start == slot and later.plant.running.get(unit.name) and _net(later.deals) < 0:
                return True
        return False

    def for_trading(self, basis: Basis, held: Mapping[str, Deal]) -> Strategy:
        """Its own plan, to bid by. If it has not traded lately it knows no prices, and its stores go without a plan."""
        strategy, stores = self.own(basis, held), self._site.stores
        if not stores or ((latest := self._before(basis.slot.start)) and latest.deals):
            return strategy
        return Strategy({name: found for name, found in strategy.guidance.items() if name not in stores}, strategy.plan)

    def _honoring(self, basis: Basis, deals: Mapping[str, Deal], guidance: dict[str, Guidance]) -> dict[str, Guidance]:
        """A plan would rather fall a little short than run a unit for it. A site that has sold power may not."""
        site = self._site
        for unit in site.units:
            if settle(site.terms, self.plant(basis, guidance), site.lines, deals).unserved:
                guidance = guidance | {unit: {**guidance.get(unit, {}), "running": 1.0}}
        return guidance

    def switched_as_alone(self, basis: Basis, strategy: Strategy, held: Mapping[str, Deal]) -> Strategy:
        """The same strategy, but with each unit on or off as the site would choose with only the `held` trades."""
        if not self._site.units:
            return strategy
        running = self.plant(basis, self.own(basis, held).guidance).running
        units = {unit: {**strategy.guidance.get(unit, {}), "running": float(on)} for unit, on in running.items()}
        return Strategy({**strategy.guidance, **units}, strategy.plan)

    def plant(self, basis: Basis, guidance: Mapping[str, Guidance]) -> Plant:
        return self._site.plant(basis.slot, basis.states, guidance) if guidance else basis.plant

    def _model(self, basis: Basis, horizon: Horizon, outlook: Outlook, held: float) -> Model:
        site = self._site
        return Model(site.terms, horizon, site.load, site.assets, basis.states, outlook.usual_price, held)

    def _outlook(self, horizon: Horizon) -> Outlook:
        site = self._site
        latest = self._before(horizon.start) if site.remembers else None
        return outlook_of(site.terms, horizon, self._joint, _quote(latest) if latest else None, self._past)

    def _past(self, moment: int) -> Quote | None:
        slot = moment - moment % self._site.terms.slot
        if slot not in self._quotes:
            found = self._before(slot + 1)
            self._quotes[slot] = _quote(found) if found and moment < found.end else None
        return self._quotes[slot]

    def forget(self, schedule: Schedule) -> None:
        """What was known of its slot no longer holds."""
        self._quotes.pop(schedule.start, None)

    def keep_only(self, first: int, last: int) -> None:
        self._agreed = {slot: found for slot, found in self._agreed.items() if first <= slot <= last}
        self._unfinished = {slot: count for slot, count in self._unfinished.items() if first <= slot <= last}
        self._own = {key: found for key, found in self._own.items() if first <= key[0] <= last}
        if len(self._quotes) > 4000:
            self._quotes = {}


def _net(deals: Mapping[str, Deal]) -> float:
    return add_up(deal.flow for deal in deals.values())


def _quote(schedule: Schedule) -> Quote:
    return Quote(schedule.settlement.price, _net(schedule.deals), bool(schedule.deals))
