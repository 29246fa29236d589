"""One daemon under faults, for a laboratory that spreads its market over real machines."""

import asyncio
import signal
import time
from pathlib import Path

from mgnode.config.document import load
from mgnode.config.faults import FaultFile
from mgnode.daemon.logs import Format, Level, log
from mgnode.daemon.modes import Mode
from mgnode.daemon.setup import Setup
from mgnode.lab.cluster.control import Brief
from mgnode.lab.cluster.runner import read_books
from mgnode.lab.cluster.supervisor import Supervisor
from mgnode.lab.run import Books
from mgnode.protocol.site import Calendar


def run_with_faults(setup: Setup, mode: Mode, path: Path, seed: int, log_format: Format, log_level: Level) -> Books:
    """The daemon is a child process, so that something is left to restart or wake it."""
    faults = load(path, FaultFile).faults  # it may name sites that are not this one's neighbors
    brief = Brief(setup.config.site.name, setup.path, mode, faults, seed, False, log_format, log_level)
    terms = setup.config.market.terms()
    zero = mode.opened or max(time.time(), Calendar(terms).opens(int(max(mode.first, 0))))
    asyncio.run(_supervise(brief, zero, terms.lead - terms.gate if mode.opened else None))
    return read_books(setup.state, mode.first, mode.first + 1) if mode.opened else Books([], [], [])


async def _supervise(brief: Brief, zero: float, longest: float | None) -> None:
    stopping, loop = asyncio.Event(), asyncio.get_running_loop()
    async with Supervisor([brief]) as supervisor:
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stopping.set)
        loop.add_signal_handler(signal.SIGHUP, supervisor.reload)
        await supervisor.begin(zero, zero)
        while not stopping.is_set() and await supervisor.step() and (not longest or supervisor.elapsed < longest):
            for happening in supervisor.history:
                if isinstance(happening.what, str):
                    log.warning(happening.what, kind="fault", site=brief.site)
            supervisor.history.clear()
