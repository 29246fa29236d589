"""The two plants that a site compared before it signed: with the trades, and its baseline without them.

A baseline that the site could not run, or one that wastes money, would make any trade look good.
"""

from collections.abc import Iterator
from dataclasses import replace

from mgnode.lab.guarantees.costs import objective
from mgnode.lab.guarantees.evidence import Evidence
from mgnode.lab.guarantees.logbook import Logbook, States
from mgnode.lab.guarantees.operation import misstatements, misswitched
from mgnode.market.horizon import Period
from mgnode.market.plant import Bid
from mgnode.protocol.records import Agreement

SEARCHED_IN_FULL = 2  # units of one site; with more, its search may end before it has tried every choice
PLAN_ACCURACY = 1e-3  # of the price range, on the site's load and the unit's power: plans are not solved exactly


def false_premises(evidence: Evidence, site: str, agreement: Agreement, logbook: Logbook) -> Iterator[str]:
    inventory, slot = evidence.inventories[site], Period(agreement.start, agreement.start + evidence.terms.slot)
    plants = agreement.plant, agreement.baseline or agreement.plant
    yield from misstatements(inventory, agreement.plant, slot)
    units = [unit.name for unit in inventory.units]
    one, other = ((plant.load, [bid.name if bid.name in units else bid for bid in plant.assets]) for plant in plants)
    if one != other:
        yield "differs from its baseline in more than the units that run"
        return
    writes = evidence.writes[site] if units else []
    stored = next((index for index, (_, store) in enumerate(writes) if agreement in store.records), None)
    if stored is None:  # with no record of the write, nobody knows how the units then stood
        return
    # The earlier slots' schedules that it went by were stored along with the signature, or in the write before.
    readings = []
    for time, _ in writes[max(stored - 1, 0) : stored + 1]:
        states = logbook.opening(slot.start, time, evidence.terms.lead)
        faults = [fault for plant in plants for fault in misswitched(inventory, plant, slot, states)]
        readings.append(faults or list(_wasteful(evidence, site, agreement, slot, states)))
    yield from min(readings, key=len)


def _wasteful(evidence: Evidence, site: str, agreement: Agreement, slot: Period, states: States) -> Iterator[str]:
    """Units that the baseline should switch the other way, where that can be told with no plan.

    It can if the site has no other memory, and the unit is free to switch back in the next slot. Being off then costs
    later slots at most one start. A site that has sold power may run a unit just to deliver it.
    """
    terms, inventory, lines = evidence.terms, evidence.inventories[site], evidence.sites[site].lines
    baseline, held = agreement.baseline or agreement.plant, agreement.held
    if not sum(map(bool, states.values())) == len(inventory.units) <= SEARCHED_IN_FULL:
        return
    for unit in inventory.units:
        spec, state, running = unit.spec, states[unit.name], baseline.running[unit.name]
        bound = max(spec.min_up_time, spec.min_down_time) > terms.slot or unit.forbids(
            state, slot, slot.start, not running
        )
        if bound or (running and any(deal.flow < 0 for deal in held.values())):
            continue
        switched = Bid(unit.name, ()) if running else unit.offer(state, slot)
        other = replace(baseline, assets=tuple(switched if bid.name == unit.name else bid for bid in baseline.assets))
        waste = objective(terms, baseline, lines, held) - objective(terms, other, lines, held)
        allowed = PLAN_ACCURACY * terms.price_range * (abs(baseline.load) + unit.limit(spec.max, slot))
        if waste > allowed + running * spec.start_cost / slot.hours:
            yield f"wastes {waste:.6g} {terms.currency} an hour with {unit.name} {'on' if running else 'off'}"
