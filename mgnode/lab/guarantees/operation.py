"""Whether a site's bids and dispatch are ones that its equipment could really run, at the cost that it states."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mgnode.lab.guarantees.costs import line_cost, money_cost
from mgnode.lab.guarantees.equipment import Equipment, State, Unit
from mgnode.lab.guarantees.evidence import Evidence
from mgnode.lab.guarantees.logbook import Inventory, States, Stretch
from mgnode.market.horizon import Period
from mgnode.market.plant import Bid, Plant
from mgnode.protocol.records import Schedule

ROUNDING = 1e-9  # relative
OFF = Bid("", ())


def misoperation(evidence: Evidence, site: str, stretch: Stretch) -> Iterator[str]:
    inventory, schedule = evidence.inventories[site], stretch.schedule
    slot, plant = Period(schedule.start, schedule.end), schedule.plant
    if not inventory.equipment.keys() == schedule.settlement.dispatch.keys() == {bid.name for bid in plant.assets}:
        yield "does not dispatch each of its assets"
        return
    yield from misstatements(inventory, plant, slot)
    for unit in inventory.units:
        if fault := unit.forbids(stretch.before[unit.name], slot, stretch.period.start, plant.running[unit.name]):
            yield fault
    # A schedule that changes during its slot keeps the limits with which the slot began.
    offers = {
        name: _offer(each, (stretch.opening or stretch.before)[name], slot, plant.running.get(name))
        for name, each in inventory.equipment.items()
        if stretch.opening or isinstance(each, Unit) or not stretch.before[name]
    }
    yield from _beyond_limits(stretch, offers, evidence.terms.power_unit)
    if stretch.period.end == slot.end:
        yield from _misreported_levels(stretch, evidence.terms.power_unit)
    if not schedule.delivered:
        yield from _misreported_cost(evidence, site, stretch, offers)
    yield from _idle_for_a_sale(evidence, site, stretch)


def _beyond_limits(stretch: Stretch, offers: Mapping[str, Bid], unit: str) -> Iterator[str]:
    schedule = stretch.schedule
    for name, offer in offers.items():
        (low, high), power = _limits(offer), schedule.settlement.dispatch[name]
        stock = stretch.before[name].get("level", 0.0) / Period(schedule.start, schedule.end).hours
        if not max(low - power, power - high) <= ROUNDING * (1 + abs(power) + stock):
            yield f"runs {name} at {power:g} {unit}, outside {low:g} to {high:g}"


def _offer(each: Equipment[Any], state: State, slot: Period, running: bool | None) -> Bid:
    return OFF if isinstance(each, Unit) and not running else each.offer(state, slot)


def _limits(bid: Bid) -> tuple[float, float]:
    return sum(block.low for block in bid.blocks), sum(block.high for block in bid.blocks)


def _same(bid: Bid, truth: Bid) -> bool:
    """Whether the two have the same limits, and the same cost at each end and in between."""
    if (bid.fixed, bid.blocks, bid.books) == (truth.fixed, truth.blocks, None):
        return True
    low, high = _limits(truth)
    pairs = [*zip(_limits(bid), (low, high), strict=True)]
    pairs += [(money_cost(bid, p), money_cost(truth, p)) for p in (low + (high - low) * k / 3 for k in range(4))]
    return all(math.isclose(one, other, rel_tol=1e-7, abs_tol=1e-7) for one, other in pairs)


def misstatements(inventory: Inventory, plant: Plant, slot: Period) -> Iterator[str]:
    """Of the load, and of the assets with no memory, which bid their true costs."""
    if plant.load != inventory.load(slot):
        yield "plans with another load than it has"
    for bid in plant.assets:
        each = inventory.equipment[bid.name]
        if not each.initial(slot.start) and not _same(bid, each.offer({}, slot)):
            yield f"plans with other limits or costs than {bid.name} has"


def misswitched(inventory: Inventory, plant: Plant, slot: Period, states: States) -> Iterator[str]:
    """Units that a plant has on or off when they cannot be, or at other limits or costs than their own."""
    bids = {bid.name: bid for bid in plant.assets}
    for unit in inventory.units:
        bid, state = bids[unit.name], states[unit.name]
        if fault := unit.forbids(state, slot, slot.start, bool(bid.running)):
            yield fault
        if not _same(bid, _offer(unit, state, slot, bid.running)):
            yield f"has other limits or costs for {unit.name} than its own"
        commits = bid.running and not state["running"] and unit.spec.min_up_time > slot.end - slot.start
        if bid.liability < 0 or (bid.liability and not commits):
            yield f"counts a loss in later slots to which {unit.name} is not committed"


def _misreported_levels(stretch: Stretch, unit: str) -> Iterator[str]:
    for name, state in stretch.after.items():
        stated, level = stretch.schedule.charges.get(name, math.nan), state.get("level")
        if level is not None and not abs(stated - level) <= ROUNDING * (1 + level + stretch.before[name]["level"]):
            yield f"counts on {stated:.9g} {unit}h in {name}, and its dispatch leaves {level:.9g}"


def _misreported_cost(evidence: Evidence, site: str, stretch: Stretch, offers: Mapping[str, Bid]) -> Iterator[str]:
    """The cost holds each start, each missed deadline, unmet heat and each rise of the peak."""
    terms, settlement = evidence.terms, stretch.schedule.settlement
    parts = [money_cost(offer, settlement.dispatch[name]) for name, offer in offers.items()]
    parts += [settlement.unserved * terms.price_cap, -settlement.spilled * terms.price_floor]
    parts += [line_cost(evidence.sites[site].lines, stretch.schedule.deals)]
    cost, allowed = sum(parts), 1e-7 * sum(map(abs, parts)) + 1e-3 * terms.tolerance * terms.price_range
    if not abs(cost - settlement.cost) <= allowed:
        yield f"states a cost of {settlement.cost:.8g} {terms.currency} an hour, and its dispatch costs {cost:.8g}"


def _idle_for_a_sale(evidence: Evidence, site: str, stretch: Stretch) -> Iterator[str]:
    """A site that sells more than it buys must not fall short beside a unit that could run.

    Nor may it stop a unit so shortly before that its minimum down time breaks a sale that was already scheduled.
    """
    schedule, terms = stretch.schedule, evidence.terms
    slot, sold = Period(schedule.start, schedule.end), -sum(deal.flow for deal in schedule.deals.values())
    if min(sold, schedule.settlement.unserved) <= terms.tolerance:
        return
    for unit in evidence.inventories[site].units:
        state, name = stretch.before[unit.name], unit.name
        if schedule.plant.running[name] or not unit.available(slot):
            continue
        promised = any(old.plant.running[name] and _sales(old) == _sales(schedule) for old in stretch.replaced)
        rested = range(slot.start - terms.slot, int(slot.start - unit.spec.min_down_time) - terms.slot, -terms.slot)
        by_choice = all(unit.available(Period(start, start + terms.slot)) for start in rested)
        if (promised and by_choice) or not unit.forbids(state, slot, slot.start, running=True):
            yield f"has sold {sold:g} {terms.power_unit} and falls short, with {name} off"


def _sales(schedule: Schedule) -> dict[str, float]:
    """By neighbor, as flows. Empty unless the site sells more than it buys."""
    flows = {peer: deal.flow for peer, deal in schedule.deals.items()}
    return {peer: flow for peer, flow in flows.items() if flow < 0 and sum(flows.values()) < 0}
