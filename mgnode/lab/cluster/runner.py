"""A whole market as real daemons on 127.0.0.1: one process per site, with its own key, ledger and TLS.

The daemons share a clock that is set to the opening of the first slot. It runs at the real rate while anything
happens, and skips the stretches in which nothing can.
"""

import asyncio
import math
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mgnode.config.faults import Delay, Drop, Fault, Lie
from mgnode.daemon.identity.certificates import read_certificates
from mgnode.daemon.identity.signatures import Keyring
from mgnode.daemon.ledger.store import Reader
from mgnode.daemon.modes import Mode
from mgnode.errors import InputError
from mgnode.lab.cluster.control import Brief
from mgnode.lab.cluster.split import split
from mgnode.lab.cluster.supervisor import Supervisor
from mgnode.lab.run import Books, Run
from mgnode.lab.sim.simulator import AFTERMATH, Progress
from mgnode.lab.study import Study
from mgnode.protocol.line.conduct import LONGEST_SUSPENSION

MOST_DAEMONS = 128
NOTICE = 2.5  # timeouts in which a daemon notices that a neighbor has gone or come back
RUN_UP = 0.05  # seconds before its target that a skip ends, so that every daemon has made the skip by then


def cluster(
    study: Study, faults: Sequence[Fault] = (), seed: int = 0, *, record: bool = False, progress: Progress | None = None
) -> Run:
    with local_sites(study) as paths:
        mode = Mode(study.slots[0], study.slots[-1])
        supervisor = Supervisor([Brief(site, path, mode, faults, seed, record) for site, path in paths.items()])
        with stopping_like_ctrl_c():
            ended = asyncio.run(_conduct(supervisor, study, progress))
        books = {site: read_books(path.parent / "state") for site, path in paths.items()}
        keys = Keyring(pin for path in paths.values() for pin in read_certificates(path.with_name("site.crt"), ""))
    history = sorted(supervisor.history, key=lambda happening: happening.time)
    return Run(study, faults, supervisor.injector.starts, books, history, ended, keys.verify)


@contextmanager
def local_sites(study: Study) -> Iterator[dict[str, Path]]:
    """Site files in a temporary folder, on free ports."""
    if len(study.sites) > MOST_DAEMONS:
        raise InputError(
            f"{len(study.sites)} sites are too many for one machine (at most {MOST_DAEMONS}); use simulate"
        )
    with tempfile.TemporaryDirectory(prefix="mgnode-") as folder, free_ports(2 * len(study.sites)) as ports:
        yield split(study.file, study.folder, Path(folder), ports)


@contextmanager
def free_ports(count: int) -> Iterator[list[int]]:
    """On Linux they stay reserved: a daemon may listen on a port that we have bound and do not listen on."""
    with ExitStack() as stack:
        ports = []
        for _ in range(count):
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            ports.append(holder.getsockname()[1])
        if sys.platform != "linux":
            stack.close()
        yield ports


@contextmanager
def stopping_like_ctrl_c() -> Iterator[None]:
    """SIGTERM and a closed terminal get the same orderly end."""
    numbers = (signal.SIGTERM, signal.SIGHUP) if threading.current_thread() is threading.main_thread() else ()

    def interrupt(*_: object) -> None:
        handler = signal.getsignal(signal.SIGINT)  # asyncio's, which cancels the main task
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, None)

    former = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)


def read_books(state: Path, since: float = -math.inf, until: float = math.inf) -> Books:
    if not state.exists():  # the site never started
        return Books([], [], [])
    with Reader.open(state) as reader:
        return Books(reader.all_entries(since, until), reader.schedules(since, until), reader.agreements(since, until))


async def _conduct(supervisor: Supervisor, study: Study, progress: Progress | None) -> float:
    terms, first, last = study.terms, study.slots[0], study.slots[-1]
    horizon = last + terms.slot + AFTERMATH * terms.timeout - study.origin
    report = progress or (lambda done, note: None)
    async with supervisor:
        report(0, f"starting {len(study.sites)} daemons")
        await supervisor.begin(study.origin)
        opened, opened_at = 0, time.monotonic()
        while (elapsed := supervisor.elapsed) < horizon:
            if not await supervisor.step():
                raise ChildProcessError("a daemon was stopped from outside")
            if opened < len(study.slots) and elapsed >= opened * terms.slot:
                opened, opened_at = opened + 1, time.monotonic()
                supervisor.skip(0)  # what the daemons said before this opening no longer counts
            report(opened - 1, f"{len(supervisor.members)} daemons")
            next_opening = opened * terms.slot if first + opened * terms.slot <= last else math.inf
            target = min(next_opening, supervisor.injector.next_change)
            if _nothing_can_happen(supervisor, study, opened_at):
                if target >= horizon:
                    break
                if (ahead := target - supervisor.elapsed - RUN_UP) > RUN_UP:
                    supervisor.skip(ahead)
        return supervisor.elapsed


def _nothing_can_happen(supervisor: Supervisor, study: Study, opened_at: float) -> bool:
    assert supervisor.timing
    awake = [member for member in supervisor.members.values() if not member.paused]
    moods = [member.mood for member in awake if member.mood and member.mood.timing == supervisor.timing.number]
    if len(moods) < len(awake) or any(mood.busy for mood in moods):
        return False
    now, timeout = time.monotonic(), study.terms.timeout
    if not all(mood.quiet for mood in moods):  # attempts that keep failing would go on until the gate
        # A suspension runs on the steady clock, which no skip moves. Wait for it, unless its cause is still there.
        troubled = any(isinstance(fault, Delay | Drop | Lie) for fault in supervisor.injector.active.values())
        suspension = LONGEST_SUSPENSION if supervisor.injector.starts and not troubled else 0
        return now - max(supervisor.last_fault, opened_at) > (AFTERMATH + suspension) * timeout
    if len(awake) == len(study.sites) and all(mood.complete for mood in moods):
        passing = any(fault.lasts is not None for fault in supervisor.injector.active.values())
        return not passing or now - supervisor.last_fault > NOTICE * timeout
    return now - max(supervisor.last_fault, supervisor.last_news) > NOTICE * timeout
