"""The daemon's life: start, reload, stop."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import Any, Self

from mgnode.daemon.clock import StoredWatermark
from mgnode.daemon.driver import Driver
from mgnode.daemon.ledger.store import Ledger
from mgnode.daemon.logs import log, name_site
from mgnode.daemon.meters.intake import Intake
from mgnode.daemon.notify import notify, watchdog_interval
from mgnode.daemon.peer.gate import Origins
from mgnode.daemon.peer.peers import Peers
from mgnode.daemon.peer.sockets import listen
from mgnode.daemon.reload import next_setup
from mgnode.daemon.setup import Setup
from mgnode.errors import InputError
from mgnode.forecast.series import Series
from mgnode.protocol.node import Node
from mgnode.protocol.records import LedgerError
from mgnode.protocol.site import Calendar

Job = Coroutine[Any, Any, None]


class Daemon:
    def __init__(self, setup: Setup, driver: Driver, peers: Peers) -> None:
        self.setup, self.driver, self.peers = setup, driver, peers
        self.intake = Intake(driver)
        self.reload_error: str | None = None  # why the site file on disk is not the one in use
        self._stopping, self._reloading = asyncio.Event(), asyncio.Event()
        self._verdicts: list[asyncio.Future[None]] = []  # of callers that wait for the next reload
        self.watermark = StoredWatermark(setup.state)

    @classmethod
    @asynccontextmanager
    async def opened(cls, setup: Setup, make_driver: Callable[[Ledger], Driver] = Driver) -> AsyncIterator[Self]:
        """Holds the state folder and the peer port. Neighbors get no answer until `start`."""
        config = setup.config
        name_site(config.site.name)
        async with AsyncExitStack() as stack:
            ledger = await asyncio.to_thread(Ledger.open, setup.state, config.site.name)
            stack.callback(ledger.close)
            address, place = config.daemon.listen, f"{setup.path}: daemon.listen"
            listener = stack.enter_context(listen(address, place)) if address else None
            driver = make_driver(ledger)
            daemon = cls(setup, driver, Peers(driver, listener, Origins(setup.state / "callers.json")))
            driver.transmit = daemon.peers.send
            stack.push_async_callback(daemon._close)
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGHUP, daemon._reloading.set)
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, daemon.stop)
            await daemon._adopt(setup)
            yield daemon

    async def _close(self) -> None:
        notify("STOPPING=1")
        await self.driver.stop()
        self.peers.close()
        await self.watermark.save()

    @property
    def node(self) -> Node:
        return self.driver.node

    def start(self, calendar: Calendar) -> None:
        driver, site, uncallable = self.driver, self.setup.forecasts.site(), self.setup.config.uncallable()
        self._calendar, mark = calendar, None if calendar.shift else self.watermark  # a shifted one is no real time
        driver.start(Node(driver.now(), site, calendar, self, driver.ledger, uncallable=uncallable, watermark=mark))

    def stop(self) -> None:
        self._stopping.set()

    async def serve(self, jobs: Iterable[Job] = ()) -> None:
        """Until `stop` or a signal. The jobs run meanwhile, and an error in any of them ends the daemon."""
        jobs = [self.peers.accept(), self.peers.watch(lambda: self.node), self.watermark.keep_saved(), *jobs]
        tasks = [
            asyncio.create_task(job)
            for job in (self._reload_on_request(), self._watchdog(), self._warn(), self._follow_forecasts(), *jobs)
        ]
        stopping = asyncio.create_task(self._stopping.wait())
        config = self.setup.config
        log.info("running", listen=config.daemon.listen and str(config.daemon.listen), neighbors=list(config.neighbors))
        notify("READY=1")
        pending: set[asyncio.Future[Any]] = {stopping, self.driver.failure, *tasks}
        try:
            while not stopping.done():
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                for finished in done:
                    finished.result()
            log.info("stopping")
        finally:
            for task in (stopping, *tasks):
                task.cancel()
            await asyncio.wait((stopping, *tasks), timeout=2)

    # The daemon is the node's signer, so that a reload can change keys under a running negotiation.
    def sign(self, text: bytes) -> str:
        return self._signer.sign(text)

    def verify(self, signer: str, text: bytes, signature: str) -> bool:
        return self._signer.verify(signer, text, signature)

    async def _adopt(self, setup: Setup) -> None:
        config, identity, ledger = setup.config, setup.identity, self.driver.ledger
        known: dict[str, list[bytes]] = {}
        with suppress(LedgerError):  # the node meets the same error, and reports it
            await asyncio.to_thread(ledger.remember, identity.certificates)
        with suppress(LedgerError):
            known = await asyncio.to_thread(ledger.known_certificates)
        self.setup, self._signer = setup, identity.signer(known)
        self.peers.configure(config, identity)

    async def reload(self) -> str | None:
        """Returns what keeps the site file, or a part of it, from being used."""
        verdict = asyncio.get_running_loop().create_future()
        self._verdicts.append(verdict)
        self._reloading.set()
        await asyncio.shield(verdict)
        return self.reload_error

    async def _reload_on_request(self) -> None:
        while await self._reloading.wait():
            self._reloading.clear()
            verdicts, self._verdicts = self._verdicts, []
            notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                setup, unusable = await asyncio.to_thread(next_setup, self.setup)
                await self._reload(setup)
                self.reload_error = (
                    unusable and f"the old site section stays in use, with the rest of the new file: {unusable}"
                )
            except InputError as error:
                self.reload_error = f"the old config stays in use: {error}"
            if self.reload_error:
                log.error(self.reload_error, kind="reload_rejected")
            else:
                log.info("reloaded the config", kind="reloaded")
            notify("READY=1")
            for verdict in verdicts:
                verdict.set_result(None)

    async def _reload(self, setup: Setup) -> None:
        old, new = self.setup.config, setup.config
        if (old.market.terms(), old.lines(), old.uncallable()) == (new.market.terms(), new.lines(), new.uncallable()):
            await self._adopt(setup)
            self.refresh()
        else:  # what neighbors were told no longer holds, so start over from the ledger, as after a restart
            await self.driver.stop()
            await self._adopt(setup)
            self.start(replace(self._calendar, terms=new.market.terms()))

    def refresh(self) -> None:
        """Hand the node the present assets and forecasts."""
        if self.driver.running:  # else a reload is about to start a new node, which gets them anyway
            self.node.update(self.driver.now(), self.setup.forecasts.site())
            self.driver.flush()

    async def push_forecast(self, name: str, data: bytes) -> Series:
        pushed = await asyncio.to_thread(self.setup.forecasts.push, name, data)
        log.info(f"took a pushed forecast for {name}", kind="forecast")
        self.refresh()
        return pushed

    async def _follow_forecasts(self) -> None:
        while True:
            if await asyncio.to_thread(self.setup.forecasts.refresh):
                log.info("took a changed forecast file", kind="forecast")
                self.refresh()
            await asyncio.sleep(self.setup.forecasts.interval)

    async def _watchdog(self) -> None:
        while interval := watchdog_interval():
            if self.driver.progressing:
                notify("WATCHDOG=1")
            await asyncio.sleep(interval)

    async def _warn(self) -> None:
        while True:
            for warning in self.setup.identity.warnings(time.time()):
                log.warning(warning, kind="expiry")
            await asyncio.sleep(86400)
