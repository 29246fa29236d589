"""What a supervisor and its daemons tell each other, over their own pipes."""

import asyncio
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mgnode.config.faults import Fault
from mgnode.daemon.logs import Format, Level
from mgnode.daemon.modes import Mode


@dataclass(frozen=True)
class Brief:
    site: str
    path: Path
    mode: Mode
    faults: Sequence[Fault] = ()
    seed: int = 0
    record: bool = False
    log_format: Format = "auto"
    log_level: Level = "error"


@dataclass(frozen=True)
class Ready:
    """The daemon holds its port and its ledger, and waits for a `Timing`."""


@dataclass(frozen=True)
class Timing:
    number: int
    zero: float  # the real time from which the run's time counts; moving it back skips ahead
    origin: float  # what the daemons' wall clocks read at that moment
    starts: dict[int, float]  # of the faults, so that one daemon's trigger reaches the others


@dataclass(frozen=True)
class Started:
    starts: dict[int, float]


@dataclass(frozen=True)
class Mood:
    timing: int  # the number of the latest one that it has taken
    busy: bool  # with an attempt
    quiet: bool
    complete: bool


def frame(message: object) -> bytes:
    data = pickle.dumps(message)
    return len(data).to_bytes(4) + data


async def read_frame(pipe: asyncio.StreamReader) -> object:
    """None once the other end has gone."""
    try:
        return pickle.loads(await pipe.readexactly(int.from_bytes(await pipe.readexactly(4))))
    except asyncio.IncompleteReadError:
        return None
