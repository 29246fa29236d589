"""`mgnode run`: the daemon."""

import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli import options
from mgnode.cli.simulate import finish

if TYPE_CHECKING:
    from mgnode.daemon.logs import Format, Level
    from mgnode.daemon.modes import Mode
    from mgnode.daemon.setup import Setup
    from mgnode.lab.run import Books


@click.command()
@options.site_argument
@click.option("--once", is_flag=True, help="Clear one slot now, print it and exit.")
@options.from_option
@click.option(
    "--wait", type=options.DURATION, default="30s", show_default=True, help="With --once: how long missing sites get."
)
@options.faults_option
@options.seed_option
@click.option(
    "--log-format",
    type=click.Choice(["auto", "text", "json"]),
    default="auto",
    help="Default: text on a terminal, else JSON.",
)
@click.option("--log-level", type=click.Choice(["debug", "info", "warning", "error"]), default="info")
@options.json_option
def command(
    site: Path,
    once: bool,
    start: int | None,
    wait: float,
    faults: Path | None,
    seed: int,
    log_format: "Format",
    log_level: "Level",
    as_json: bool,
) -> None:
    """Run one site's daemon. SIGTERM stops it, and SIGHUP reloads SITE."""
    # Loading takes seconds on a small computer, and a signal may come before the daemon has its own handlers.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    import asyncio

    from mgnode.daemon import logs
    from mgnode.daemon.modes import Mode
    from mgnode.daemon.setup import Setup

    logs.configure(log_format, log_level)
    setup = Setup.load(site)
    mode = Mode()
    if once or start:  # a daemon that runs for good has no use for the lab, and saves its memory
        from mgnode.lab.study import first_slot

        slot = first_slot(setup.config.market.terms(), start)
        mode = Mode(slot, slot, time.time(), wait) if once else Mode(slot)
    books: Books | None
    if faults:
        from mgnode.lab.cluster.lone import run_with_faults

        books = run_with_faults(setup, mode, faults, seed, log_format, log_level)
    else:
        books = asyncio.run(_run(setup, mode))
    if once and books:
        from mgnode.lab.result import result_of

        name = setup.config.site.name
        finish(result_of({name: setup.forecasts.site()}, [slot], {name: books}), as_json)


async def _run(setup: "Setup", mode: "Mode") -> "Books | None":
    from mgnode.daemon import modes
    from mgnode.daemon.service import Daemon

    async with Daemon.opened(setup) as daemon:
        await modes.run(daemon, mode)
        if mode.opened is None:
            return None
        from mgnode.lab.run import Books

        # From memory, as the ledger may be what failed.
        node, slot = daemon.node, int(mode.first)
        return Books(node.entries(slot), list(filter(None, [node.schedule_at(slot)])), [])
