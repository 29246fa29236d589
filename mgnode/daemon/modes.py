"""The ways to run a daemon: for good, for a range of slots, or for one slot at once."""

import asyncio
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from mgnode.daemon.peer.sockets import listen
from mgnode.daemon.service import Daemon, Job
from mgnode.protocol.site import Calendar


@dataclass(frozen=True)
class Mode:
    first: float = -math.inf  # slot
    last: float = math.inf
    opened: float | None = None  # to clear `first` on demand: the wall-clock time that counts as its opening
    wait: float = 0.0  # and the seconds that missing sites then get to show up


async def run(daemon: Daemon, mode: Mode, more_jobs: Callable[[], list[Job]] = list) -> None:
    terms = daemon.setup.config.market.terms()
    shift = 0.0 if mode.opened is None else mode.first - terms.lead - mode.opened + 1e-3
    calendar = Calendar(terms, mode.first, mode.last, shift)
    if mode.last == math.inf:
        await _run_for_good(daemon, calendar, more_jobs)
        return
    daemon.start(calendar)
    jobs = [] if mode.opened is None else [_stop_when_done(daemon, int(mode.first), mode.opened + mode.wait)]
    await daemon.serve(jobs + more_jobs())


async def _run_for_good(daemon: Daemon, calendar: Calendar, more_jobs: Callable[[], list[Job]]) -> None:
    """Only such a daemon is watched, so the others neither take the admin port nor pay for these imports."""
    from mgnode.daemon.admin.server import AdminServer
    from mgnode.daemon.feeds.levels import Levels
    from mgnode.daemon.meters.sources import LineMeters
    from mgnode.daemon.mqtt.publisher import Publisher
    from mgnode.daemon.view.observer import Observer

    place = f"{daemon.setup.path}: daemon.admin"
    with listen(daemon.setup.config.daemon.admin, place) as port, closing(Observer(daemon)) as observer:
        admin, publisher = AdminServer(observer), Publisher(observer)
        levels = Levels(observer, publisher.inbox)
        meters = LineMeters(daemon, publisher.inbox)
        observer.checks.append(meters.problem)
        daemon.start(calendar)
        async with admin.serving(port):
            await daemon.serve([admin.keep_token(), publisher.run(), levels.run(), meters.run(), *more_jobs()])


async def _stop_when_done(daemon: Daemon, slot: int, patience: float) -> None:
    while (now := daemon.driver.now()).wall < daemon.node.calendar.closes(slot):
        view = daemon.node.snapshot(now)
        differences = [neighbor.difference for neighbor in view.neighbors.values() if not neighbor.usable]
        hopeless = differences and all(differences)
        # A site that left while another still meant to call would turn that attempt into a partial one.
        concluded = slot not in view.slots or view.slots[slot].concluded
        if view.idle and (
            view.ledger_error or (concluded and (view.complete(slot) or hopeless or now.wall > patience))
        ):
            break
        await asyncio.sleep(0.02)
    daemon.driver.tick()
    daemon.stop()
