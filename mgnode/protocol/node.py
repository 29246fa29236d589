"""One site's state machine, as its driver sees it.

Call any of the methods that take `now`, then carry out `take()` in order, and call `tick` again by `deadline`.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence

from mgnode.market.assets.base import ReadingError
from mgnode.protocol.context import Context
from mgnode.protocol.contract import Entry, Signer
from mgnode.protocol.contract_cache import ContractCache
from mgnode.protocol.effects import Effect, Event, Now
from mgnode.protocol.history.history import History
from mgnode.protocol.history.messages import HistoryMessage
from mgnode.protocol.history.reading import Measurement, Outcome, Source
from mgnode.protocol.line.neighbor import Neighbor
from mgnode.protocol.line.probe import PROBE_SLOT
from mgnode.protocol.messages import (
    Call,
    Hello,
    Leave,
    Message,
    Packet,
    Probe,
    Receipt,
    Settled,
    Signature,
    Step,
    Suspension,
    Unknown,
    Void,
)
from mgnode.protocol.records import LedgerView, Schedule
from mgnode.protocol.scheduling.prospect import Lookout, Prospect
from mgnode.protocol.scheduling.risk import Risk, risks_of
from mgnode.protocol.scheduling.scheduler import Scheduler
from mgnode.protocol.scheduling.timetable import Timetable
from mgnode.protocol.scheduling.watermark import Watermark
from mgnode.protocol.site import Calendar, Site
from mgnode.protocol.slot.clearing import Clearing
from mgnode.protocol.snapshot import Snapshot, snapshot_of
from mgnode.protocol.wire import PeerError
from mgnode.protocol.write_queue import WriteQueue


class Node:
    def __init__(
        self,
        now: Now,
        site: Site,
        calendar: Calendar,
        signer: Signer,
        ledger: LedgerView,
        beat: float | None = None,
        *,
        uncallable: Collection[str] = (),
        watermark: Watermark | None = None,
    ) -> None:
        """Starting and restarting are the same: all that the site must not forget is in `ledger` and `watermark`.

        `beat` is the pause between heartbeats during an attempt; by default, half the timeout.
        `uncallable` are the neighbors that only dial out.
        """
        effects: list[Effect] = []
        timeout = site.terms.timeout
        self.neighbors = {
            peer: Neighbor(site, peer, beat or timeout / 2, now, dials=peer not in uncallable)
            for peer in sorted(site.lines)
        }
        self.writes = WriteQueue(ledger, effects, timeout)
        self.contracts = ContractCache(
            site.name, signer, self.writes, lambda to, said: self.neighbors[to].link.send(said), effects
        )
        self.history = History(site.name, site.terms, signer, self.neighbors, self.writes, self.contracts, effects)
        self.scheduler = Scheduler(site, calendar, self.contracts, self.writes, effects)
        self.timetable = Timetable(calendar, watermark or Watermark(), self.scheduler, self.contracts, effects)
        self._lookout = Lookout(self.scheduler)
        self.clearings: dict[int, Clearing] = {}  # the slots that are open, or about to
        self._context = Context(now, calendar, self.neighbors, self.writes, self.contracts, self.scheduler, effects)
        self._risks: set[tuple[int, str]] = set()  # those reported and still present, by slot and text
        self._valid = (math.inf, -math.inf)  # the wall-clock times between which no slot opens, closes or starts
        self.tick(now)

    @property
    def site(self) -> Site:
        return self.scheduler.site

    @property
    def calendar(self) -> Calendar:
        return self._context.calendar

    def schedule_at(self, moment: float) -> Schedule | None:
        if self.timetable.watermark.behind and moment < self.calendar.first:
            return None
        found = self.scheduler.schedules.get(self.calendar.slot_at(moment))  # it hides any left from older terms
        found = found or self.scheduler.before(math.nextafter(moment, math.inf))
        return found if found and moment < found.end else None

    def snapshot(self, now: Now) -> Snapshot:
        return snapshot_of(self._context, self.clearings, self.history, now)

    def prospect(self, now: Now) -> Prospect:
        """The running slot and what follows it. It is the same object until a schedule or the plan changes."""
        return self._lookout.prospect(now.wall)

    def readings(self, now: Now) -> dict[str, Mapping[str, float]]:
        """The state of each asset that has one, as `correct` takes it."""
        return self.scheduler.readings(now.wall)

    def entries(self, slot: int) -> list[Entry]:
        """What the site has signed for a slot, from memory if the ledger cannot be read."""
        return list(self.contracts.entries(slot).values())

    def risks(self, schedule: Schedule) -> list[Risk]:
        steady, name = self._context.now.steady, self.site.name
        silent = [peer for peer, each in self.neighbors.items() if not each.link.up and steady >= each.awaited_until]
        latest = self.contracts.standing(schedule.start, unconfirmed=True)
        pending = {peer: latest[peer].contract.deal(name) for peer in schedule.unconfirmed if peer in latest}
        return list(risks_of(self.scheduler, schedule, silent, pending))

    def receive(self, now: Now, peer: str, packet: Packet, *, reply: bool = False) -> Receipt | None:
        """`peer` is who the transport has proven the sender to be. Raises `PeerError` before changing anything.

        Answer a request with the receipt. If there is none, keep the request waiting for a `Send` that is a reply.
        """
        if peer not in self.neighbors or (packet.sender, packet.receiver) != (peer, self.site.name):
            raise PeerError(
                f"a packet from {packet.sender!r} to {packet.receiver!r} came from {peer!r} to {self.site.name!r}"
            )
        self._keep_time(now)
        neighbor = self.neighbors[peer]
        link, was_up = neighbor.link, neighbor.link.up
        if was_up and link.supersedes(packet):
            self._lost(neighbor, "has started over")
            was_up = False
        link.meet(now, packet)
        if link.up and not was_up:
            link.send(neighbor.hello)
            self.contracts.ask(peer)
        receipt, news = link.take(now, packet, reply=reply)
        for message in news:
            self._deliver(neighbor, message)
        if news or not was_up:
            self._advance(replan=not all(isinstance(message, Step | Settled) for message in news) or not was_up)
        return receipt

    def _deliver(self, neighbor: Neighbor, message: Message) -> None:
        context, peer = self._context, neighbor.name
        if isinstance(message, Unknown):
            return
        if isinstance(message, Call) and self.timetable.vouched(context.now, neighbor.link.clock_offset):
            self._follow_timetable(context.now)
        if isinstance(message, Hello):
            neighbor.greeted(context.now, message)
            if neighbor.difference:
                context.effects.append(
                    Event("terms_differ", f"not trading with {peer}: {neighbor.difference}", peer=peer)
                )
            self.history.begin(context.now, peer, self.calendar.planned(context.now.wall))
            self._admit(neighbor)
        elif isinstance(message, HistoryMessage):
            self.history.receive(context.now, peer, message)
            self._admit(neighbor)
        elif isinstance(message, Signature):
            clearing = self.clearings.get(message.contract.start)
            if not (clearing and clearing.defer(peer, message)):
                self.contracts.countersigned(peer, message)
        elif isinstance(message, Void):
            self.contracts.voided(peer, message)
            self.history.remind(peer, message.slot, message.attempt)
        elif isinstance(message, Probe | Suspension) or (isinstance(message, Step) and message.slot == PROBE_SLOT):
            neighbor.conduct.receive(context.now, message)
        elif clearing := self.clearings.get(message.slot):
            clearing.receive(peer, message)
        elif isinstance(message, Call):
            # A neighbor whose clock is a little ahead calls early. It is worth waiting for our own opening.
            slot, wall, calendar = message.slot, context.now.wall, self.calendar
            if calendar.includes(slot) and calendar.opens(slot) - self.site.terms.timeout <= wall < calendar.closes(
                slot
            ):
                self.clearings[slot] = Clearing(context, slot)
                self.clearings[slot].receive(peer, message)
            else:
                neighbor.link.send(Leave(slot, message.attempt, message.caller))

    def acknowledged(self, now: Now, packet: Packet, receipt: Receipt) -> None:
        self._keep_time(now)
        self.neighbors[packet.receiver].link.acknowledged(now, packet, receipt)

    def disconnected(self, now: Now, peer: str) -> None:
        """A connection broke while a request, ours or the neighbor's, was waiting on it."""
        self._keep_time(now)
        self.neighbors[peer].link.disconnected(now)

    def stored(self, now: Now, error: str | None = None) -> None:
        self._keep_time(now)
        failing = self.writes.error
        self.writes.stored(now, error)
        self.contracts.forget_before(self.calendar.slot_at(now.wall))
        if failing and not self.writes.error:
            self._want_attempts()
        self._advance()

    def update(self, now: Now, site: Site) -> None:
        """New assets or forecasts. Other terms or lines need a new node."""
        assert (site.name, site.terms, site.lines) == (self.site.name, self.site.terms, self.site.lines)
        self.scheduler.update(site)
        self._keep_time(now)
        self._advance()

    def level_at(self, moment: float, store: str) -> float | None:
        return self.scheduler.level_at(moment, store)

    def correct(self, now: Now, asset: str, reading: Mapping[str, float]) -> None:
        """A meter or an operator says how one of the site's assets stands. Raises `ReadingError` if it cannot."""
        self._keep_time(now)
        if self.timetable.watermark.behind:
            raise ReadingError("the clock is in the past", "send the reading again once it is set")
        self.scheduler.correct(now.wall, asset, reading)
        self._advance()

    def measure(
        self, now: Now, peer: str, measurements: Sequence[Measurement], source: Source, done: Callable[[bool], None]
    ) -> list[Outcome]:
        """Take readings of the line to `peer`. `done` is told whether they reached the disk; wait for that."""
        self._keep_time(now)
        return self.history.measure(now, peer, measurements, source, done)

    def tick(self, now: Now) -> None:
        self._keep_time(now)
        stirred = any(clearing.deadline <= now.steady for clearing in self.clearings.values())
        for neighbor in self.neighbors.values():
            was_up = neighbor.link.up
            neighbor.link.tick(now)
            if was_up and not neighbor.link.up:
                self._lost(neighbor, f"has been silent for {neighbor.timeout:g} s")
                stirred = True
            stirred |= self._admit(neighbor) | self._follow_conduct(neighbor)
        if stirred:
            self._advance()

    def take(self) -> list[Effect]:
        effects, now = self._context.effects, self._context.now
        self.history.advance(now)
        self.writes.flush(now)
        busy = any(clearing.attempt for clearing in self.clearings.values())
        taken = effects + [send for n in self.neighbors.values() if (send := n.link.outgoing(now, busy=busy))]
        effects.clear()
        return taken

    @property
    def deadline(self) -> float:
        """On the steady clock. If the wall clock may jump, tick now and then as well."""
        wall, steady = self._context.now
        return min(
            steady + self._valid[1] - wall,
            self.writes.deadline,
            self.history.deadline,
            *[neighbor.deadline for neighbor in self.neighbors.values()],
            *[clearing.deadline for clearing in self.clearings.values()],
        )

    def _keep_time(self, now: Now) -> None:
        """Work out the timetable from the clock alone, so that a restart, a clock step and a suspend are all alike."""
        self._context.now = now
        if not self._valid[0] <= now.wall < self._valid[1]:
            self._follow_timetable(now)

    def _follow_timetable(self, now: Now) -> None:
        context = self._context
        context.calendar = calendar = self.timetable.calendar(now)
        self._valid = (now.wall, calendar.next_change(now.wall))
        running, planned = calendar.slot_at(now.wall), calendar.planned(now.wall)
        for slot in planned:
            if slot not in self.clearings and calendar.opens(slot) <= now.wall < calendar.closes(slot):
                self.clearings[slot] = Clearing(context, slot)
        self._advance()
        self.scheduler.keep_only(running - calendar.terms.slot, max(planned, default=running))
        self.contracts.forget_before(running)

    def _advance(self, *, replan: bool = True) -> None:
        context, calendar, wall = self._context, self.calendar, self._context.now.wall
        if not replan and not any([clearing.advance() for clearing in self.clearings.values()]):  # noqa: C419
            return
        # In order of delivery, as each slot's assets start as the one before leaves them.
        planned = calendar.planned(wall)
        for slot in sorted({*planned, *self.clearings}):
            if clearing := self.clearings.get(slot):
                clearing.advance()
                early = wall < calendar.opens(slot) - self.site.terms.timeout  # the clock has been set back
                if early or wall >= calendar.closes(slot):
                    self._close(clearing)
            if slot in planned and clearing:
                clearing.reschedule()
            elif slot in planned:
                self.scheduler.reschedule(slot, wall)
            if clearing and slot not in self.clearings and (schedule := self.scheduler.schedule(slot)):
                context.effects.append(Event("gate", f"the gate closes on a schedule that is {schedule.status}", slot))
        self._report_risks(planned)

    def _report_risks(self, slots: list[int]) -> None:
        """Each risk once, when it arises."""
        troubled = any(not neighbor.link.up for neighbor in self.neighbors.values())
        schedules = [s for s in map(self.scheduler.schedules.get, slots) if s and (troubled or s.unconfirmed)]
        found = {(s.start, risk.text(s.power_unit)) for s in schedules for risk in self.risks(s)}
        self._context.effects += [Event("at_risk", text, slot) for slot, text in sorted(found - self._risks)]
        self._risks = found

    def _close(self, clearing: Clearing) -> None:
        clearing.withdraw("the clock has been set back")
        if not clearing.attempt:  # else a write is under way, and its signatures must still go out
            del self.clearings[clearing.slot]

    def _admit(self, neighbor: Neighbor) -> bool:
        if admitted := neighbor.admit(self._context.now):
            self._context.effects.append(Event("neighbor_up", f"{neighbor.name} is ready to trade", peer=neighbor.name))
            self._want_attempts()
        return admitted

    def _follow_conduct(self, neighbor: Neighbor) -> bool:
        """True if the line has been suspended or reinstated."""
        events = neighbor.conduct.tick(self._context.now)
        self._context.effects += events
        if events and neighbor.conduct.suspended:
            for clearing in self.clearings.values():
                clearing.suspended(neighbor.name)
        elif events and neighbor.usable:
            self._want_attempts()
        return bool(events)

    def _want_attempts(self) -> None:
        for clearing in self.clearings.values():
            clearing.wanted = True

    def _lost(self, neighbor: Neighbor, how: str) -> None:
        self._context.effects.append(Event("neighbor_down", f"{neighbor.name} {how}", peer=neighbor.name))
        neighbor.lost(self._context.now)
        self.history.lines[neighbor.name].end()
        for clearing in self.clearings.values():
            clearing.lost(neighbor.name)
