"""What strangers can take of the peer port: a few unfinished handshakes, for a few seconds, and a few lines of log.

A full gate drops an older connection and never the newest. Otherwise strangers could fill it, and keep neighbors out.
"""

import asyncio
import ipaddress
import json
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mgnode.daemon.disk import replace_file
from mgnode.daemon.peer.connection import Connection

MOST_HANDSHAKES = 128
MOST_PER_ADDRESS = 16  # unless a neighbor has called from it
SILENCE = 3.0  # seconds for the first byte
PATIENCE = 10.0  # seconds for the whole handshake
SHARE = 0.25  # of the daemon's time, at most, for handshakes
LOG_LINES = 10  # an hour, about connections that failed
LOG_PERIOD = 3600.0


def origin_of(host: str) -> str:
    """Whom an address stands for. One subscriber has a whole /64 of IPv6 addresses."""
    address = ipaddress.ip_address(host.partition("%")[0])
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.IPv6Network((address, 64), strict=False))


class Origins:
    """Where each neighbor last called from. It is kept on disk, so that it holds from the first moment of a restart."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.by_neighbor: dict[str, str] = {}
        with suppress(OSError, ValueError, AttributeError):  # it is only a hint
            self.by_neighbor = {name: str(origin) for name, origin in json.loads(path.read_bytes()).items()}
        self._saved = self.by_neighbor.copy()

    @property
    def changed(self) -> bool:
        return self.by_neighbor != self._saved

    def save(self) -> None:
        """Blocks."""
        self._saved = self.by_neighbor.copy()
        with suppress(OSError):
            replace_file(self._path, json.dumps(self._saved).encode())


class _Entry(NamedTuple):
    origin: str
    timer: asyncio.TimerHandle


class Gate:
    def __init__(self, origins: Origins) -> None:
        self._origins, self._loop = origins, asyncio.get_running_loop()
        self._waiting: dict[Connection, _Entry] = {}  # oldest first
        self._work: dict[Connection, Callable[[], None]] = {}  # steps of handshakes that await their turn
        self._busy = False

    def enter(self, connection: Connection, origin: str) -> None:
        same = [other for other, entry in self._waiting.items() if entry.origin == origin]
        if len(same) >= MOST_PER_ADDRESS and origin not in self._origins.by_neighbor.values():
            self.drop(min(same, key=self._ranking()))
        elif len(self._waiting) >= MOST_HANDSHAKES:
            self.drop(min(self._waiting, key=self._ranking()))
        self._waiting[connection] = _Entry(origin, self._loop.call_later(SILENCE, self._age, connection))

    def _ranking(self) -> Callable[[Connection], tuple[bool, int, bool]]:
        """Lowest is a stranger's connection, from the most crowded address, that is silent."""
        known = set(self._origins.by_neighbor.values())
        crowd = Counter(entry.origin for entry in self._waiting.values())

        def rank(connection: Connection) -> tuple[bool, int, bool]:
            origin = self._waiting[connection].origin
            return origin in known and crowd[origin] <= MOST_HANDSHAKES // 2, -crowd[origin], connection.spoke

        return rank

    def queue(self, connection: Connection, step: Callable[[], None]) -> None:
        """A handshake takes milliseconds of cryptography. The best and newest go first, in a share of the time."""
        self._work[connection] = step
        if not self._busy:
            self._take_turn()

    def _take_turn(self) -> None:
        self._busy = bool(self._work)
        if self._work:
            step, began = self._work.pop(max(reversed(self._work), key=self._ranking())), time.thread_time()
            try:
                step()
            finally:
                self._loop.call_later((time.thread_time() - began) * (1 / SHARE - 1), self._take_turn)

    def _age(self, connection: Connection) -> None:
        if connection.spoke:
            timer = self._loop.call_later(PATIENCE - SILENCE, self.drop, connection)
            self._waiting[connection] = self._waiting[connection]._replace(timer=timer)
        else:
            self.drop(connection)

    def leave(self, connection: Connection) -> None:
        self._work.pop(connection, None)
        if entry := self._waiting.pop(connection, None):
            entry.timer.cancel()

    def drop(self, connection: Connection) -> None:
        self.leave(connection)
        connection.close()


class LogBudget:
    """Each subject gets one line in a period, and all of them together only a few."""

    def __init__(self) -> None:
        self._said: dict[object, float] = {}

    def allows(self, subject: object) -> bool:
        now = time.monotonic()
        self._said = {old: when for old, when in self._said.items() if now - when < LOG_PERIOD}
        if subject in self._said or len(self._said) >= LOG_LINES:
            return False
        self._said[subject] = now
        return True
