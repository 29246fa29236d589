"""A real daemon under a supervisor, which sets its clock and hears what it does. Run as `python -m`.

Faults live here and not in `mgnode.daemon`, so a daemon that was started the ordinary way has no way to be faulted.
"""

import asyncio
import os
import random
import signal
import sys
import time
from collections.abc import Sequence
from functools import partial

from mgnode.config.faults import Crash, Disk, Pause
from mgnode.daemon import logs, modes
from mgnode.daemon.driver import Driver
from mgnode.daemon.ledger.store import Ledger
from mgnode.daemon.service import Daemon
from mgnode.daemon.setup import Setup
from mgnode.errors import InputError
from mgnode.lab.cluster.control import Brief, Mood, Ready, Started, Timing, frame, read_frame
from mgnode.lab.run import Happening
from mgnode.lab.sim.injector import Injector
from mgnode.protocol.effects import Effect, Event, Now, Send, Store
from mgnode.protocol.records import LedgerError, Record


def tell(message: object) -> None:
    """It blocks until written, so the supervisor hears even what came just before a kill."""
    try:
        sys.stdout.buffer.write(frame(message))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os._exit(1)


class FaultyDriver(Driver):
    def __init__(self, brief: Brief, ledger: Ledger) -> None:
        super().__init__(ledger)
        self._brief, self._site = brief, brief.site
        self._injector = Injector(brief.faults, random.Random(f"{brief.seed} {brief.site}"))
        self.timing = Timing(0, time.time(), time.time(), {})

    def retime(self, timing: Timing) -> None:
        self.timing = timing
        self._injector.starts |= timing.starts
        self._injector.advance(self._elapsed())

    def _elapsed(self) -> float:
        elapsed = time.time() - self.timing.zero
        if elapsed >= self._injector.next_change:
            self._injector.advance(elapsed)
        return elapsed

    @property
    def clock_is_wrong(self) -> bool:
        return bool(self._injector.clock_offset(self._site))

    def now(self) -> Now:
        wall = self.timing.origin + self._elapsed() + self._injector.clock_offset(self._site)
        return Now(wall, super().now().steady)

    def _note(self, what: Effect) -> None:
        if self._brief.record or isinstance(what, Event):
            tell(Happening(self._elapsed(), self._site, what, self.now().wall))

    def _trigger(self, effect: Effect, *, sent: bool = False) -> None:
        elapsed = self._elapsed()
        if started := self._injector.trigger(self._site, effect, elapsed, sent=sent):
            tell(Started(dict.fromkeys(started, elapsed)))
            self._injector.advance(elapsed)
            for kind, number in ((Crash, signal.SIGKILL), (Pause, signal.SIGSTOP)):
                if any(isinstance(self._injector.active.get(k), kind) for k in started):
                    os.kill(os.getpid(), number)

    def carry_out(self, effect: Effect) -> None:
        if isinstance(effect, Event):
            self._note(effect)
        self._trigger(effect)
        super().carry_out(effect)

    def send(self, effect: Send) -> None:
        effect = effect._replace(packet=self._injector.distort(effect.packet))
        self._note(effect)
        delays = self._injector.delays(self._site, effect.packet.receiver, reply=effect.reply)
        for delay in delays:
            if delay:
                self.spawn(self._send_late(effect, delay))
            else:
                self.transmit(effect)
        if not any(delays):
            self._trigger(effect, sent=True)

    async def _send_late(self, effect: Send, delay: float) -> None:
        await asyncio.sleep(delay)
        self.transmit(effect)
        self._trigger(effect, sent=True)

    async def write(self, records: Sequence[Record]) -> None:
        if self._injector.suffers(self._site, Disk):
            raise LedgerError("the disk fails every write")
        await super().write(records)
        self._note(Store(tuple(records)))


async def obey(orders: asyncio.StreamReader, daemon: Daemon, driver: FaultyDriver) -> None:
    while isinstance(timing := await read_frame(orders), Timing):
        driver.retime(timing)
        driver.tick()
    daemon.stop()  # the supervisor is done, or dead


async def report_mood(daemon: Daemon, driver: FaultyDriver) -> None:
    told, blind = None, False
    while True:
        now = driver.now()
        if blind and not driver.clock_is_wrong:
            driver.tick()  # by itself, a daemon takes up to a second to notice a step of the clock
        view = daemon.node.snapshot(now)
        busy = any(slot.attempt for slot in view.slots.values())
        # A wrong clock can hide the open slots, and the daemon then has work to do once it is set right.
        blind = driver.clock_is_wrong and not view.slots
        complete = not (view.ledger_error or blind) and all(map(view.complete, view.slots))
        mood = Mood(driver.timing.number, busy, view.quiet, complete)
        if mood != told:
            tell(told := mood)
        await asyncio.sleep(0.02)


async def main() -> None:
    orders = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(partial(asyncio.StreamReaderProtocol, orders), sys.stdin)
    if not isinstance(brief := await read_frame(orders), Brief):
        return
    logs.configure(brief.log_format, brief.log_level)
    async with Daemon.opened(Setup.load(brief.path), partial(FaultyDriver, brief)) as daemon:
        driver = daemon.driver
        assert isinstance(driver, FaultyDriver)
        tell(Ready())
        if isinstance(timing := await read_frame(orders), Timing):
            driver.retime(timing)
            await modes.run(daemon, brief.mode, lambda: [obey(orders, daemon, driver), report_mood(daemon, driver)])


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except InputError as error:
        tell(error)
