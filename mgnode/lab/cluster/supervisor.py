"""Starts real daemons, kills and freezes them as the faults say, and leaves none behind."""

import asyncio
import os
import random
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from mgnode.config.faults import Crash, Legacy, Pause, Wipe
from mgnode.errors import InputError
from mgnode.lab.cluster.control import Brief, Mood, Ready, Started, Timing, frame, read_frame
from mgnode.lab.run import Happening
from mgnode.lab.sim.injector import Injector

POLL = 0.02  # seconds
GRACE = 10  # seconds for a daemon to stop by itself


@dataclass
class Member:
    process: asyncio.subprocess.Process
    listening: asyncio.Task[None] = field(init=False)  # ends when the process has, and all that it said is heard
    ready: bool = False
    paused: bool = False
    mood: Mood | None = None

    def tell(self, message: object) -> None:
        if (pipe := self.process.stdin) and not pipe.is_closing():
            pipe.write(frame(message))

    def signal(self, number: int) -> None:
        if self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.process.pid, number)


class Supervisor:
    def __init__(self, briefs: Sequence[Brief]) -> None:
        if any(isinstance(fault, Wipe) for fault in briefs[0].faults):
            raise InputError("a wipe fault would delete a real ledger; use mgnode simulate, or a crash fault")
        if any(isinstance(fault, Legacy) for fault in briefs[0].faults):
            raise InputError("a legacy fault is only simulated; use mgnode simulate, or run a real 0.1.0 daemon")
        self._briefs = {brief.site: brief for brief in briefs}
        self.injector = Injector(briefs[0].faults, random.Random(0))
        self.members: dict[str, Member] = {}  # those that have not crashed
        self.history: list[Happening] = []
        self.timing: Timing | None = None
        self.last_fault = self.last_news = time.monotonic()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        members = list(self.members.values())
        for member in members:
            member.signal(signal.SIGKILL if failure or member.paused or not member.ready else signal.SIGTERM)
        try:
            if members:
                await asyncio.wait([member.listening for member in members], timeout=GRACE)
        finally:
            for member in members:
                member.signal(signal.SIGKILL)
            await asyncio.gather(*(member.process.wait() for member in members))
            await asyncio.gather(*(member.listening for member in members), return_exceptions=True)

    @property
    def elapsed(self) -> float:
        assert self.timing
        return time.time() - self.timing.zero

    async def begin(self, origin: float, zero: float | None = None) -> None:
        """Start the run once every daemon is up, so that the time they take to load does not count."""
        self._advance(0.0 if zero is None else time.time() - zero)
        for site in self._briefs:
            if not self.injector.suffers(site, Crash):
                await self._spawn(site)
        while not all(member.ready for member in self.members.values()):
            await asyncio.sleep(POLL)
            self._reap()
        self._retime(time.time() if zero is None else zero, origin)
        self.last_fault = self.last_news = time.monotonic()

    def reload(self) -> None:
        for member in self.members.values():
            if member.ready:
                member.signal(signal.SIGHUP)

    def skip(self, seconds: float) -> None:
        assert self.timing
        self._retime(self.timing.zero - seconds, self.timing.origin)

    def _retime(self, zero: float, origin: float) -> None:
        self.timing = Timing(self.timing.number + 1 if self.timing else 1, zero, origin, dict(self.injector.starts))
        for member in self.members.values():
            if member.ready:
                member.tell(self.timing)

    def _advance(self, elapsed: float) -> None:
        for text in self.injector.advance(elapsed):
            self.history.append(Happening(elapsed, None, text))
            self.last_fault = self.last_news = time.monotonic()

    async def step(self) -> bool:
        """Wait a moment, then make the processes match the faults. False once a daemon has finished by itself."""
        await asyncio.sleep(POLL)
        if not self._reap():
            return False
        self._advance(self.elapsed)
        for site in self._briefs:
            member = self.members.get(site)
            if self.injector.suffers(site, Crash):
                if member:
                    member.signal(signal.SIGKILL)
            elif not member:
                await self._spawn(site)
            elif member.paused != self.injector.suffers(site, Pause):
                member.paused = not member.paused
                member.signal(signal.SIGSTOP if member.paused else signal.SIGCONT)
        return True

    def _reap(self) -> bool:
        for site, member in list(self.members.items()):
            if member.listening.done():
                member.listening.result()
                code = member.process.returncode
                if code == 0 and self.timing:
                    return False
                if code != -signal.SIGKILL or not self.timing:
                    raise ChildProcessError(f"the daemon of {site} ended with exit code {code}")
                del self.members[site]
        return True

    async def _spawn(self, site: str) -> None:
        # In a group of its own, a daemon does not get the terminal's Ctrl-C. If we are killed, its standard input
        # closes, which stops it; and if it is frozen then, the kernel wakes it, as its group is orphaned.
        pipe = asyncio.subprocess.PIPE
        command = sys.executable, "-P", "-m", "mgnode.lab.cluster.member", str(self._briefs[site].path)
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, env=environment, process_group=0
        )
        member = self.members[site] = Member(process)
        member.listening = asyncio.create_task(self._listen(site, member))
        member.tell(self._briefs[site])

    async def _listen(self, site: str, member: Member) -> None:
        assert member.process.stdout
        while message := await read_frame(member.process.stdout):
            if isinstance(message, Happening):
                self.history.append(message)
            elif isinstance(message, Mood):
                member.mood, self.last_news = message, time.monotonic()
            elif isinstance(message, Ready):
                member.ready, self.last_fault = True, time.monotonic()
                if self.timing:
                    member.tell(self.timing)
            elif isinstance(message, Started):
                self.injector.starts = message.starts | self.injector.starts
                self._advance(max(message.starts.values()))
                member.paused |= self.injector.suffers(site, Pause)  # it freezes itself, to stop on the very step
                self.skip(0)
            elif isinstance(message, InputError):
                raise message
        await member.process.wait()
