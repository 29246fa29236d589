"""A whole market in one process, on virtual time. It drives the same `Node` as the daemon does."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mgnode.config.faults import Clock, Crash, Delay, Disk, Drop, Fault, Legacy, Nat, Pause, Wipe
from mgnode.lab.run import Happening, Loss, Run
from mgnode.lab.sim.injector import Injector
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.lab.study import Study
from mgnode.protocol.effects import Effect, Event, Now, Send, Store
from mgnode.protocol.messages import Packet, Receipt
from mgnode.protocol.node import Node
from mgnode.protocol.scheduling.watermark import Watermark
from mgnode.protocol.site import Site
from mgnode.protocol.slot.phases import Phase
from mgnode.protocol.snapshot import Snapshot

LATENCY = 0.001  # seconds, each way, before any fault
WRITE_TIME = 0.002  # until a write is on disk, and as long again until the site hears so
AFTERMATH = 15  # timeouts that sites get to meet again, once the faults are over

Progress = Callable[[float, str], None]


@dataclass
class Host:
    site: Site
    disk: VirtualDisk = field(default_factory=VirtualDisk)
    watermark: Watermark = field(default_factory=Watermark)
    node: Node | None = None  # None while crashed
    frozen: list[tuple[Callable[..., None], tuple[Any, ...]]] | None = None  # while paused: what awaits it
    offset: float = 0.0  # of its wall clock
    alarm: float = math.inf
    written: list[tuple[float, Store]] = field(default_factory=list)  # what is on the disk, if it may be wiped
    callers: dict[str, Node] = field(default_factory=dict)  # by neighbor: the node that made the latest request


def simulate(
    study: Study, faults: Sequence[Fault] = (), seed: int = 0, *, record: bool = False, progress: Progress | None = None
) -> Run:
    """With `record`, the history also holds every packet and every write."""
    return Simulator(study, faults, seed, record, progress).run()


class Simulator:
    def __init__(
        self, study: Study, faults: Sequence[Fault], seed: int, record: bool, progress: Progress | None
    ) -> None:
        self._study, self._origin, self._record, self._progress = study, study.origin, record, progress
        self._injector = Injector(faults, random.Random(seed))
        self._uncallable = {fault.site for fault in faults if isinstance(fault, Nat) and fault.permanent}
        self._hosts = {name: Host(site) for name, site in study.sites.items()}
        for host in (self._hosts[fault.site] for fault in faults if isinstance(fault, Legacy)):
            host.site = replace(host.site, features=frozenset())
        self._queue: list[tuple[float, int, Host | None, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._history: list[Happening] = []
        self._losses: list[Loss] = []
        self._wiped = {fault.site for fault in faults if isinstance(fault, Wipe)}
        self._time = self._calm_since = 0.0
        self._stirred_at = 0.0  # when a fault last changed, or a site last noticed something
        self._over = False

    def run(self) -> Run:
        self._apply_faults()
        self._after(self._study.slots[-1] - self._study.slots[0] + 1e-3, None, self._end_if_over)
        for count in itertools.count():
            if self._over:
                break
            self._time, _, host, action, arguments = heapq.heappop(self._queue)
            if host and host.frozen is not None:
                host.frozen.append((action, arguments))
            else:
                action(*arguments)
            if self._progress and not count % 4096:
                self._report(self._progress)
        books = {name: host.disk.books() for name, host in self._hosts.items()}
        injector = self._injector
        return Run(
            self._study,
            injector.faults,
            injector.starts,
            books,
            self._history,
            self._time,
            VirtualSigner.verify,
            self._losses,
        )

    def _after(self, delay: float, host: Host | None, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._queue, (self._time + delay, next(self._order), host, action, arguments))

    def _now(self, host: Host) -> Now:
        return Now(self._origin + self._time + host.offset, self._time)

    def _apply_faults(self) -> None:
        injector, change, before = self._injector, self._injector.next_change, self._injector.active
        if changes := injector.advance(self._time):
            self._history += [Happening(self._time, None, text) for text in changes]
            self._calm_since = self._stirred_at = self._time
        for index, fault in injector.active.items():
            if isinstance(fault, Wipe) and index not in before:
                self._wipe(self._hosts[fault.site], fault.backup)
        if change != injector.next_change < math.inf:
            # At the very moment: one reached by adding a delay may fall a hair short, and the change would be missed.
            heapq.heappush(self._queue, (injector.next_change, next(self._order), None, self._apply_faults, ()))
        for name, host in self._hosts.items():
            offset, host.offset = host.offset, injector.clock_offset(name)
            if injector.suffers(name, Crash):
                host.node = host.frozen = None
            elif injector.suffers(name, Pause):
                host.frozen = host.frozen or []
            else:
                waiting, host.frozen = host.frozen, None
                for action, arguments in waiting or ():
                    self._after(0, host, action, *arguments)
                if not host.node or offset != host.offset or waiting is not None:
                    self._after(0, host, self._wake, host)

    def _wipe(self, host: Host, backup: float | None) -> None:
        lost = host.disk.books()
        host.written = [write for write in host.written if backup is not None and write[0] <= self._time - backup]
        host.disk = VirtualDisk(record for _, store in host.written for record in store.records)
        self._losses.append(Loss(host.site.name, self._time, lost, host.disk.books()))

    def _wake(self, host: Host) -> None:
        if host.node:
            host.node.tick(self._now(host))
        elif not self._injector.suffers(host.site.name, Crash):
            beat = None if self._injector.faults else math.inf  # with no faults, heartbeats have nothing to find
            signer, host.alarm = VirtualSigner(host.site.name), math.inf
            now, calendar, host.watermark = self._now(host), self._study.calendar, Watermark(host.watermark.reached)
            host.node = Node(
                now, host.site, calendar, signer, host.disk, beat, uncallable=self._uncallable, watermark=host.watermark
            )
        self._drive(host)

    def _ring(self, host: Host, alarm: float) -> None:
        if host.alarm == alarm:
            host.alarm = math.inf
            self._wake(host)

    def _drive(self, host: Host) -> None:
        if node := host.node:
            self._carry_out(host, node, node.take())

    def _carry_out(self, host: Host, node: Node, effects: list[Effect]) -> None:
        name, injector = host.site.name, self._injector
        for done, effect in enumerate(effects):
            if isinstance(effect, Event):
                self._note(host, effect)
                self._stirred_at = self._time
            if injector.trigger(name, effect, self._time):
                self._apply_faults()
            if host.node is not node:
                return
            if host.frozen is not None:
                host.frozen.append((self._carry_out, (host, node, effects[done + isinstance(effect, Event) :])))
                return
            if isinstance(effect, Send):
                self._send(host, node, Send(injector.distort(effect.packet), effect.reply))
                if injector.trigger(name, effect, self._time, sent=True):
                    self._apply_faults()
            elif isinstance(effect, Store):
                self._after(WRITE_TIME, host, self._write, host, node, effect)
        if (alarm := max(node.deadline, self._time + 1e-6)) < host.alarm:
            host.alarm = alarm
            heapq.heappush(self._queue, (alarm, next(self._order), host, self._ring, (host, alarm)))

    def _note(self, host: Host, what: Effect) -> None:
        self._history.append(Happening(self._time, host.site.name, what, self._now(host).wall))

    def _send(self, host: Host, node: Node, send: Send) -> None:
        if self._record:
            self._note(host, send)
        packet, receiver = send.packet, self._hosts[send.packet.receiver]
        for delay in self._injector.delays(packet.sender, packet.receiver, reply=send.reply):
            if send.reply:
                self._after(LATENCY + delay, receiver, self._answer, receiver, host.callers[packet.receiver], packet)
            else:
                self._after(LATENCY + delay, receiver, self._arrive, receiver, host, node, packet)

    def _arrive(self, host: Host, sender: Host, node: Node, packet: Packet) -> None:
        if host.node:
            host.callers[packet.sender] = node
            receipt = host.node.receive(self._now(host), packet.sender, packet)
            self._drive(host)
            if receipt and host.node:
                for delay in self._injector.delays(packet.receiver, packet.sender, reply=True)[:1]:
                    self._after(LATENCY + delay, sender, self._reply, sender, node, packet, receipt)

    def _answer(self, host: Host, caller: Node, packet: Packet) -> None:
        """A reply finds nobody if the caller has crashed since its request."""
        if host.node is caller:
            caller.receive(self._now(host), packet.sender, packet, reply=True)
            self._drive(host)

    def _reply(self, host: Host, node: Node, packet: Packet, receipt: Receipt) -> None:
        if host.node is node:
            node.acknowledged(self._now(host), packet, receipt)
            self._drive(host)

    def _write(self, host: Host, node: Node, store: Store) -> None:
        if host.node is node:
            failed = self._injector.suffers(host.site.name, Disk)
            if not failed:
                host.disk.write(store.records)
                if host.site.name in self._wiped:
                    host.written.append((self._time, store))
                if self._record:
                    self._note(host, store)
            self._after(WRITE_TIME, host, self._written, host, node, "the disk fails every write" if failed else None)

    def _written(self, host: Host, node: Node, error: str | None) -> None:
        if host.node is node:
            node.stored(self._now(host), error)
            self._drive(host)

    def _end_if_over(self) -> None:
        """Stop once nothing more can change, and at the latest a while after the last delivery."""
        study, wall = self._study, self._origin + self._time
        last, aftermath = study.slots[-1], AFTERMATH * study.terms.timeout
        # A site whose write failed counts as quiet, though it tries again and may then call another attempt.
        complete = all(view and view.quiet and view.complete(last) for view in map(self._view, self._hosts.values()))
        complete &= not self._losses  # the checker looks for lost contracts only after the aftermath
        closed = wall >= study.calendar.closes(last) and self._time >= self._calm_since + aftermath
        calm = self._injector.next_change == math.inf
        still = self._time >= self._stirred_at + aftermath and self._at_rest()
        self._over = (calm and (complete or closed or still)) or wall >= last + study.terms.slot + aftermath
        self._after(study.terms.timeout, None, self._end_if_over)

    def _at_rest(self) -> bool:
        """Whether only heartbeats are left: no site has work to do, and neither chance nor a clock can bring any."""
        fickle = any(isinstance(fault, Drop | Delay | Clock) for fault in self._injector.active.values())
        views = (self._view(host) for host in self._hosts.values() if host.frozen is None)
        return not fickle and all(view.quiet for view in views if view)

    def _view(self, host: Host) -> Snapshot | None:
        return host.node.snapshot(self._now(host)) if host.node else None

    def _report(self, progress: Progress) -> None:
        view = self._view(next(iter(self._hosts.values())))
        rounds = [slot.round for slot in view.slots.values() if slot.phase == Phase.ROUNDS] if view else []
        done = min(self._time // self._study.terms.slot, len(self._study.slots) - 1)
        progress(done, f"round {rounds[0]}" if rounds else "")
