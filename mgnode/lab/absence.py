"""Schedules for the slots that a site missed, so that a result can count every site in every slot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mgnode.lab.run import Books
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.market.assets.base import Asset, Guidance, State
from mgnode.market.horizon import Period
from mgnode.market.plant import Bid
from mgnode.market.terms import Terms
from mgnode.protocol.effects import Now
from mgnode.protocol.node import Node
from mgnode.protocol.records import Schedule
from mgnode.protocol.site import Calendar, Site


@dataclass(frozen=True)
class _Fixed(Asset):
    """An asset whose bid is given."""

    given: Bid

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        return self.given


def schedules_for(site: Site, slots: Sequence[int], books: Books) -> dict[int, Schedule]:
    """Where the site was down for a whole slot, take what it would plan on restarting from its ledger.

    If it came back later, it went on from the states that it had left. Its assets are then unattended in between, or a
    store would deliver the same energy twice.
    """
    found = {schedule.start: schedule for schedule in books.schedules}
    last = max(found, default=0)
    for slot in (slot for slot in slots if slot not in found):
        disk = VirtualDisk([*books.entries, *found.values()])
        found[slot] = _planned(site, slot, disk)
        if slot < last and site.remembers:
            period, states = Period(slot, found[slot].end), found[slot].opening
            bids = (asset.unattended(site.terms, period, states.get(asset.name, {})) for asset in site.assets)
            planned = _planned(replace(site, assets=tuple(_Fixed(bid.name, bid) for bid in bids)), slot, disk)
            found[slot] = replace(planned, opening=states, states=site.unscheduled(states, period))
    return found


def _planned(site: Site, slot: int, disk: VirtualDisk) -> Schedule:
    node = Node(Now(slot, 0.0), site, Calendar(site.terms, slot, slot), VirtualSigner(site.name), disk)
    planned = node.schedule_at(slot)
    assert planned
    return planned
