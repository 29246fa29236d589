"""The asyncio adapter: it gives the state machine the time, and carries out what that asks. It holds no rules."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mgnode.daemon.ledger.store import Ledger
from mgnode.daemon.logs import log_event
from mgnode.protocol.effects import Effect, Event, Now, Send
from mgnode.protocol.messages import Packet, Receipt
from mgnode.protocol.node import Node
from mgnode.protocol.records import LedgerError, Record
from mgnode.protocol.wire import PeerError

LONGEST_SLEEP = 1.0  # seconds; the loop's clock notices neither a suspend nor a step of the wall clock
STUCK = 60.0  # seconds without a tick, or with one write under way


class Driver:
    node: Node

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.transmit: Callable[[Send], None] = lambda _: None  # until the daemon has its connections
        self.listeners: list[Callable[[Event], None]] = [log_event]
        self._loop = asyncio.get_running_loop()
        self.failure: asyncio.Future[None] = self._loop.create_future()  # a bug: the daemon must not go on
        self._tasks: set[asyncio.Task[None]] = set()  # the loop holds them only weakly
        self._writer = ThreadPoolExecutor(1)  # not the loop's pool, which a dead name server can fill with look-ups
        self._timer: asyncio.TimerHandle | None = None
        self._ticked, self._writing_since = -math.inf, math.inf
        self.running = False

    def now(self) -> Now:
        return Now(time.time(), self._loop.time())

    def start(self, node: Node) -> None:
        self.node, self.running = node, True
        self.tick()

    async def stop(self) -> None:
        """Take no more input, and let what is known reach the disk."""
        self.running = False
        if self._timer:
            self._timer.cancel()
        self._timer = None
        while writes := [task for task in self._tasks if task.get_name() == "write"]:
            await asyncio.wait(writes)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def progressing(self) -> bool:
        return self._loop.time() - min(self._ticked, self._writing_since) < STUCK

    def receive(self, peer: str, packet: Packet, *, reply: bool = False) -> Receipt | None:
        now = self.now()
        if not self.running:
            return Receipt(None, now.wall)
        try:
            receipt = self.node.receive(now, peer, packet, reply=reply)
            self.flush()
        except Exception as error:
            if not isinstance(error, PeerError):
                self._fail(error)
            raise
        return receipt

    def tick(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._ticked = None, self._loop.time()
        try:
            self.node.tick(self.now())
            self.flush()
        except Exception as error:
            self._fail(error)

    def flush(self) -> None:
        """Call this after handing the node anything."""
        for effect in self.node.take():
            self.carry_out(effect)
        if not self.running:
            return
        wake = min(self.node.deadline, self._loop.time() + LONGEST_SLEEP)
        if not self._timer or wake < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(wake, self.tick)

    def carry_out(self, effect: Effect) -> None:
        if isinstance(effect, Event):
            for listener in self.listeners:
                listener(effect)
        elif not isinstance(effect, Send):
            self.spawn(self._store(effect.records), "write")
        elif self.running:
            self.send(effect)

    def send(self, effect: Send) -> None:
        self.transmit(effect)

    def acknowledge(self, packet: Packet, receipt: Receipt) -> None:
        if self.running:
            self.node.acknowledged(self.now(), packet, receipt)
            self.flush()

    def disconnected(self, peer: str) -> None:
        if self.running and peer in self.node.neighbors:
            self.node.disconnected(self.now(), peer)
            self.flush()

    async def write(self, records: Sequence[Record]) -> None:
        await self._loop.run_in_executor(self._writer, self.ledger.write, records)

    async def _store(self, records: Sequence[Record]) -> None:
        self._writing_since, error = self._loop.time(), None
        try:
            await self.write(records)
        except LedgerError as failure:
            error = str(failure)
        self._writing_since = math.inf
        self.node.stored(self.now(), error)
        self.flush()

    def spawn(self, work: Coroutine[Any, Any, None], name: str = "send") -> None:
        task = self._loop.create_task(work, name=name)
        self._tasks.add(task)
        task.add_done_callback(self._done)

    def _done(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_exception(error)
