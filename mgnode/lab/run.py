"""What a run leaves behind, simulated or real."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mgnode.config.faults import Fault
from mgnode.lab.study import Study
from mgnode.protocol.contract import Entry
from mgnode.protocol.effects import Event, Send, Store
from mgnode.protocol.records import Agreement, Schedule


class Books(NamedTuple):
    """One site's ledger at the end."""

    entries: Sequence[Entry]
    schedules: Sequence[Schedule]
    agreements: Sequence[Agreement]


class Loss(NamedTuple):
    """A site's ledger was deleted, or put back to a backup."""

    site: str
    time: float  # true seconds from the opening of the first slot
    before: Books
    after: Books


class Happening(NamedTuple):
    time: float  # true seconds from the opening of the first slot
    site: str | None  # None for a change in the faults, which `what` then describes
    what: Event | Send | Store | str  # a Send as it leaves the site, and a Store once it is on disk
    wall: float = 0.0  # what the site's own clock read


@dataclass(frozen=True)
class Run:
    study: Study
    faults: Sequence[Fault]
    starts: dict[int, float]  # when each fault first began, by its index; one that was never reached is missing
    books: dict[str, Books]
    history: list[Happening]  # in order at each site; it holds Sends and Stores only if they were asked for
    ended: float
    verify: Callable[[str, bytes, str], bool]  # signer, text, signature
    losses: Sequence[Loss] = ()  # in order of time
