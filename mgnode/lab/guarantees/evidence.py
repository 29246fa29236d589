"""A run, indexed for the checks. Times are true seconds from the opening of the first slot."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mgnode.config.faults import Clock, Crash, Disk, Fault, Legacy, Partition, Pause, SiteFault
from mgnode.forecast.library import Library
from mgnode.lab.guarantees.logbook import Inventory, Logbook
from mgnode.lab.run import Books, Loss, Run
from mgnode.market.settlement import Deal
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.effects import Send, Store
from mgnode.protocol.messages import Packet
from mgnode.protocol.records import Agreement, Schedule

Findings = Iterator[tuple[int | None, str]]  # the slot, and what is wrong
Version = tuple[float, Entry | Schedule | None]  # when it was written. None: the ledger was lost


class Spell(NamedTuple):
    """One stretch of time during which a fault is in force."""

    start: float
    end: float
    fault: Fault


class Evidence:
    def __init__(self, run: Run) -> None:
        self.run, self.terms, self.sites = run, run.study.terms, run.study.sites
        self.legacy = {fault.site for fault in run.faults if isinstance(fault, Legacy)}  # sites with no features
        begun = [(run.faults[k], start) for k, start in run.starts.items() if not isinstance(run.faults[k], Legacy)]
        self.spells = [spell for fault, start in begun for spell in _spells(fault, start, run.ended)]
        self.entries: defaultdict[tuple[str, int], list[Entry]] = defaultdict(list)  # by site and slot
        self.schedules: dict[tuple[str, int], Schedule] = {}
        self.agreements: dict[tuple[str, int, int], Agreement] = {}  # by site, slot and attempt
        for site, books in run.books.items():
            self.agreements |= {(site, a.start, a.attempt): a for a in books.agreements}
            self.schedules |= {(site, schedule.start): schedule for schedule in books.schedules}
            for entry in books.entries:
                self.entries[site, entry.contract.start].append(entry)
        self.packets: list[tuple[str, Packet]] = []
        self.writes: defaultdict[str, list[tuple[float, Store]]] = defaultdict(list)  # by site
        self._versions: defaultdict[tuple[str, int], list[Version]] = defaultdict(list)
        for time, name, what, _ in run.history:
            if name and isinstance(what, Send):
                self.packets.append((name, what.packet))
            elif name and isinstance(what, Store):
                self.writes[name].append((time, what))
                for record in what.records:
                    if isinstance(record, Entry):
                        self._versions[name, record.contract.start].append((time, record))
                    elif isinstance(record, Schedule):
                        self._versions[name, record.start].append((time, record))
        for loss in run.losses:
            self._rewind(loss)
        if not self.packets and any(self.entries.values()):
            raise ValueError("the run holds contracts and no traffic; make it with record=True")
        library = Library()
        self.inventories = {site: Inventory(run.study, site, library) for site in run.books}
        self.logbooks = {site: list(self._logbooks(site)) for site in run.books}  # one for each of `ledgers`

    def _logbooks(self, site: str) -> Iterator[Logbook]:
        losses = [loss for loss in self.run.losses if loss.site == site]
        # A failing disk hides versions of a schedule. A clock that steps runs slots twice, or out of order.
        unclear = any(
            fault.site == site and (isinstance(fault, Disk) or start > 0 or end < self.run.ended)
            for start, end, fault in self.spells
            if isinstance(fault, Disk | Clock)
        )
        for begun, ended, books in zip([None, *losses], [*losses, None], self.ledgers(site), strict=True):
            since, until = begun.time if begun else -math.inf, ended.time if ended else math.inf
            written = [(since, schedule) for schedule in begun.after.schedules] if begun else []
            amended = any(schedule.delivered for _, schedule in written)  # a backup holds only the last version
            for time, store in self.writes[site]:
                written += [(time, r) for r in store.records if isinstance(r, Schedule) and since < time <= until]
            latest = {schedule.start: schedule for _, schedule in written}
            unseen = [schedule for schedule in books.schedules if latest.get(schedule.start) != schedule]
            written += [(math.inf, schedule) for schedule in unseen]  # a kill can fall between a write and its record
            hidden = amended or any(schedule.delivered for schedule in unseen)
            yield Logbook(self.inventories[site], written, complete=not (unclear or hidden))

    def _rewind(self, loss: Loss) -> None:
        for slot in self.run.study.slots:
            kept: list[Entry | Schedule | None] = [None, *(s for s in loss.after.schedules if s.start == slot)]
            kept += [entry for entry in loss.after.entries if entry.contract.start == slot]
            self._versions[loss.site, slot] += [(loss.time, record) for record in kept]
            self._versions[loss.site, slot].sort(key=lambda version: version[0])

    def ledgers(self, site: str) -> list[Books]:
        """Each that the site lost, as it then stood, and last the one that it ended with."""
        return [*(loss.before for loss in self.run.losses if loss.site == site), self.run.books[site]]

    def lost_at(self, site: str, peer: str, contract: Contract) -> float | None:
        """When the site last lost an entry for the contract, or the neighbor's signature on it."""

        def held(books: Books) -> list[Entry]:
            return [entry for entry in books.entries if (entry.peer, entry.contract) == (peer, contract)]

        losses = (loss for loss in self.run.losses if loss.site == site and held(loss.before) != held(loss.after))
        return max((loss.time for loss in losses), default=None)

    def time_of(self, moment: float) -> float:
        return moment - self.run.study.slots[0] + self.terms.lead

    def ledger_at(self, site: str, slot: int, time: float) -> tuple[Schedule | None, list[Entry]]:
        """The site's schedule and entries for the slot, as they stood on its disk then."""
        versions = self._versions[site, slot]
        if all(written <= time for written, _ in versions):
            return self.schedules.get((site, slot)), self.entries[site, slot]
        records = [record for written, record in versions if written <= time]
        while None in records:
            del records[: records.index(None) + 1]
        entries = {(r.peer, r.contract.attempt): r for r in records if isinstance(r, Entry)}
        return next((r for r in reversed(records) if isinstance(r, Schedule)), None), list(entries.values())

    def last_written(self, site: str, entry: Entry) -> float:
        return max((time for time, record in self._versions[site, entry.contract.start] if record == entry), default=0)

    def during(self, start: float, end: float) -> list[Spell]:
        return [spell for spell in self.spells if spell.start <= end and spell.end > start]

    def unharmed(self, site: str, start: float, end: float) -> bool:
        """Whether no fault struck the site itself between the two times."""
        return not any(isinstance(f, SiteFault) and f.site == site for _, _, f in self.during(start, end))


def _spells(fault: Fault, start: float, ended: float) -> Iterator[Spell]:
    repeats = min(fault.times or math.inf, (ended - start) // fault.every + 1) if fault.every else 1
    for count in range(int(repeats)):
        begins = start + count * (fault.every or 0.0)
        yield Spell(begins, math.inf if fault.lasts is None else begins + fault.lasts, fault)


def stops(fault: Fault, site: str) -> bool:
    """Whether the fault keeps the site from signing anything."""
    return isinstance(fault, Crash | Pause | Disk) and fault.site == site


def severs(fault: Fault, site: str, peer: str) -> bool:
    """Whether the fault rules out a contract between the two. A link must work both ways."""
    if isinstance(fault, Partition):
        return fault.hits(site, peer) or fault.hits(peer, site)
    return stops(fault, site) or stops(fault, peer)


def confirmed(entries: Iterable[Entry]) -> dict[str, Contract]:
    """By neighbor, the highest attempt that both ends signed."""
    both = sorted((entry for entry in entries if entry.countersignature), key=lambda entry: entry.contract.attempt)
    return {entry.peer: entry.contract for entry in both}


def deal_of(contract: Contract, site: str) -> Deal:
    sign, seconds = 1 if contract.buyer == site else -1, contract.end - contract.start
    return Deal(sign * float(contract.power), float(contract.price), sign * float(contract.fee) * 3600 / seconds)
