"""What a slot would cost a site if trade in earlier slots had not switched its units."""

from collections.abc import Mapping
from dataclasses import replace

from mgnode.market.assets.base import Guidance
from mgnode.market.blocks import add_up
from mgnode.market.settlement import Deal, Settlement, settle
from mgnode.protocol.scheduling.bidder import Basis
from mgnode.protocol.site import Site


def never_traded(
    site: Site, basis: Basis, guidance: Mapping[str, Guidance], held: Mapping[str, Deal], as_it_stands: Settlement
) -> Settlement:
    """The slot with only the `held` trades, and each unit on or off as suits it, unless `as_it_stands` is cheaper.

    `guidance` is what the site follows when it trades. Units are stopped one at a time, for as long as that pays.
    """
    if not site.units:
        return as_it_stands
    running = site.plant(basis.slot, basis.states, guidance).running
    units = (asset for asset in site.assets if asset.switchable)
    untied = {unit.name: unit.untied(basis.states[unit.name], basis.slot, running[unit.name]) for unit in units}
    states = {**basis.states, **{name: state for name, (state, _) in untied.items()}}

    def without(stopped: set[str]) -> Settlement:
        switched = {unit: {**guidance.get(unit, {}), "running": float(unit not in stopped)} for unit in site.units}
        return settle(site.terms, site.plant(basis.slot, states, {**guidance, **switched}), site.lines, held)

    stopped: set[str] = set()
    for _ in site.units:
        choices = [stopped, *(stopped | {unit} for unit in site.units if unit not in stopped)]
        stopped = min(choices, key=lambda choice: without(choice).objective)
    best = without(stopped)
    best = replace(best, objective=best.objective + add_up(liability for _, liability in untied.values()))
    return best if best.objective < as_it_stands.objective else as_it_stands
