"""A run in which no site ever trades, to compare a market with.

A slot's `alone_cost` starts from the levels and the running units that trade has left. Summed over a run, that is what
a site would have paid alone only if none of its assets has memory.
"""

from collections.abc import Sequence
from dataclasses import replace

from mgnode.lab.result import Result, result_of
from mgnode.lab.run import Books
from mgnode.lab.sim.simulator import Progress
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.lab.study import Study
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect
from mgnode.protocol.scheduling.scheduler import Scheduler
from mgnode.protocol.site import Calendar, Site
from mgnode.protocol.write_queue import WriteQueue


def needs_run_alone(study: Study) -> bool:
    return len(study.slots) > 1 and any(site.remembers for site in study.sites.values())


def run_alone(study: Study, progress: Progress | None = None) -> Result:
    """The same as simulating the market without its lines, but with no protocol to pay for."""
    sites, books = {name: replace(site, lines={}) for name, site in study.sites.items()}, {}
    for name, site in sites.items():
        books[name] = _books(site, study.calendar, study.slots)
        if progress:
            progress(len(books), "")
    return result_of(sites, study.slots, books)


def _books(site: Site, calendar: Calendar, slots: Sequence[int]) -> Books:
    disk, effects = VirtualDisk(), list[Effect]()
    writes = WriteQueue(disk, effects, site.terms.timeout)
    contracts = ContractCache(site.name, VirtualSigner(site.name), writes, lambda peer, message: None, effects)
    scheduler = Scheduler(site, calendar, contracts, writes, effects)
    for slot in slots:
        scheduler.reschedule(slot, calendar.opens(slot))
        disk.write([scheduler.schedules[slot]])
        scheduler.keep_only(slot, slot)
        effects.clear()
    return disk.books()
