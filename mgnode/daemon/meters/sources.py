"""Follows the meters that the site file names, and hands in a reading for each slot that they cover once it is over.

A meter that cannot be read raises attention. It never stops the daemon or a reload, as trade does not depend on it.
"""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import suppress

from mgnode.config.meters import MeterTopic
from mgnode.daemon.forecasts import Forecasts
from mgnode.daemon.meters.registers import LiveRegister, Register, net_energy
from mgnode.daemon.mqtt.inbox import Inbox
from mgnode.daemon.service import Daemon
from mgnode.daemon.setup import Setup
from mgnode.daemon.view.accounts import WATCHED
from mgnode.daemon.view.diagnosis import parted, problem
from mgnode.daemon.view.models import Problem
from mgnode.errors import InputError
from mgnode.forecast.live import read_reading
from mgnode.forecast.series import Series
from mgnode.protocol.records import LedgerError

RETRY = 30.0  # seconds between tries at a series that has never been read
CATCH_UP = 600.0  # seconds from the start that readings wait at most for the ledger to catch up


class LineMeters:
    def __init__(self, daemon: Daemon, inbox: Inbox) -> None:
        self._daemon, self._inbox = daemon, inbox
        self._began = time.monotonic()
        self._started_at = daemon.driver.now().wall
        self._live: dict[MeterTopic, LiveRegister] = {}
        self._adopt(daemon.setup)

    def _adopt(self, setup: Setup) -> None:
        self._setup, self._terms, self._parts = setup, setup.config.market.terms(), setup.config.meters()
        topics = {part for parts in self._parts.values() for part in parts.values() if isinstance(part, MeterTopic)}
        self._live = {part: self._live.get(part) or LiveRegister(part) for part in topics}
        self._inbox.subscribe("meters", sorted({part.topic for part in topics}))
        self._series: Forecasts | None = None
        self._retry_at = -math.inf
        self._troubles: dict[object, str] = {}  # by what they are about
        self._given: dict[str, dict[int, float]] = {peer: {} for peer in self._parts}  # what needs no second look
        self._looked: dict[str, int] = {}  # by neighbor, the slot that was running, unless its meter has news

    def problem(self) -> Problem | None:
        trouble = next(self._all_troubles(), None)
        return problem("meter", *parted(trouble, "mend the meter or its entry in the site file")) if trouble else None

    def _all_troubles(self) -> Iterator[str]:
        yield from self._troubles.values()
        yield from self._series.problems if self._series else ()
        wall = self._daemon.driver.now().wall
        for part, register in self._live.items():
            if wall - (register.latest or self._started_at) > (limit := register.longest_gap(self._terms)):
                yield f"no meter reading on {part.topic} for {limit / 60:.0f} min; check the meter and the broker"

    async def run(self) -> None:
        while True:
            if self._daemon.setup is not self._setup:
                self._adopt(self._daemon.setup)
            if any([self._take_messages(), await self._read_series()]):
                self._looked.clear()
            for peer in self._parts:
                with suppress(LedgerError):  # the node reports it, and the next round tries again
                    await self._hand_in(peer)
            await asyncio.sleep(min(self._terms.slot / 2, 5.0))

    def _take_messages(self) -> bool:
        messages = [message for message in self._inbox.take("meters") if not message.retained]
        for message in messages:
            for part in (part for part in self._live if part.topic == message.topic):
                try:
                    self._live[part].add(message.arrived, read_reading(message.payload, part.field).value, self._terms)
                    self._troubles.pop(part, None)
                except InputError as error:
                    self._troubles[part] = f"the meter on {part.topic}: {error}"
        return bool(messages)

    async def _read_series(self) -> bool:
        if self._series:
            return await asyncio.to_thread(self._series.refresh)
        named = {name: part for parts in self._parts.values() for name, part in parts.items()}
        feeds = {name: part for name, part in named.items() if not isinstance(part, MeterTopic)}
        if feeds and time.monotonic() >= self._retry_at:
            try:
                self._series = await asyncio.to_thread(Forecasts, self._setup.config, self._setup.path.parent, feeds)
                self._troubles.pop("series", None)
            except InputError as error:
                self._troubles["series"], self._retry_at = str(error), time.monotonic() + RETRY
        return bool(self._series)

    def _catching_up(self, peer: str) -> bool:
        """A ledger that was lost gets its readings back, and they need not be signed a second time."""
        neighbor = self._daemon.node.snapshot(self._daemon.driver.now()).neighbors[peer]
        running = time.monotonic() - self._began
        if neighbor.comparison:
            return neighbor.comparison.state == "catching_up" and running < CATCH_UP
        return running < 3 * self._terms.timeout

    async def _hand_in(self, peer: str) -> None:
        daemon, slot = self._daemon, self._terms.slot
        running = int(daemon.driver.now().wall) // slot * slot
        current = daemon.setup is self._setup and daemon.driver.running
        if not current or self._looked.get(peer) == running or self._catching_up(peer):
            return
        found = await asyncio.to_thread(self._energies, peer, running)
        if daemon.setup is not self._setup:
            return
        news, refused = [], None
        for start, energy in found.items():
            try:
                if self._given[peer].get(start) != energy:
                    news.append(daemon.intake.measurement(peer, start, energy))
            except InputError as error:
                refused = start, str(error)
        await daemon.intake.record(peer, news, "meter")
        self._given[peer], self._looked[peer] = found, running
        if refused:
            del found[refused[0]]  # so that it is refused again, for as long as the meter has it
            self._troubles[peer] = refused[1]
        else:
            self._troubles.pop(peer, None)

    def _energies(self, peer: str, running: int) -> dict[int, float]:
        """Blocks. By start, for the slots that are over and that every part of the meter covers."""
        terms, registers = self._terms, list[Register]()
        for name, part in self._parts[peer].items():
            series = self._series.series[name] if self._series and not isinstance(part, MeterTopic) else None
            if isinstance(part, MeterTopic):
                registers.append(self._live[part].register(terms))
            elif isinstance(series, Series):
                registers.append(Register(series))
            else:
                return {}
        oldest = running - WATCHED * terms.slot
        contracted = self._daemon.driver.ledger.reader.contracted_since(peer, oldest, terms.slot)
        since = max(oldest, min(contracted, self._started_at), *(register.first for register in registers))
        starts = range(math.ceil(since / terms.slot) * terms.slot, running, terms.slot)
        energies = {start: net_energy(registers, start, start + terms.slot) for start in starts}
        return {start: energy for start, energy in energies.items() if energy is not None}
