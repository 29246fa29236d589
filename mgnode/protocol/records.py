"""What a site stores, and how it reads it back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from mgnode.market.assets.base import LEVEL, Guidance, State
from mgnode.market.plant import Plant
from mgnode.market.settlement import Deal, Settlement
from mgnode.market.terms import PowerUnit, Rule
from mgnode.pricing.dialogue import TracePoint
from mgnode.protocol.contract import Entry
from mgnode.protocol.history.digest import Digest
from mgnode.protocol.history.reading import MeterReading

Status = Literal["cleared", "partial", "alone"]


@dataclass(frozen=True)
class Agreement:
    """An attempt that reached consensus. It is stored in one transaction with the entries that the site signs."""

    start: int
    attempt: int
    method: Rule
    sites: tuple[str, ...]
    rounds: int
    price: float
    gap: float  # of the whole group, per hour
    plant: Plant
    held: dict[str, Deal]  # the confirmed contracts on the lines that the attempt left out
    trace: tuple[TracePoint, ...]
    baseline: Plant | None = None  # the plant with only the held trades, if its units would then be switched otherwise


@dataclass(frozen=True)
class Effort:
    """What clearing a slot took at one site."""

    method: Rule | None = None  # of the latest attempt that got as far as rounds
    rounds: int = 0  # in the longest attempt
    messages: int = 0  # sent, not counting repeats
    seconds: float = 0.0  # from the first roll call to the last signature
    gap: float = 0.0  # the site's equal part of its group's duality gap, per hour
    plan_rounds: int = 0  # before the binding rounds, in the attempt that had the most


@dataclass(frozen=True)
class Schedule:
    """What the site does in one slot. Amounts are power, and costs are per hour."""

    start: int
    end: int
    power_unit: PowerUnit
    currency: str
    status: Status
    absent: tuple[str, ...]  # neighbors left out of the latest attempt that was confirmed
    unconfirmed: tuple[str, ...]  # neighbors that may hold a later contract than the one in `deals`
    plant: Plant
    fallbacks: tuple[str, ...]  # inputs that had no forecast, and what stood in
    deals: dict[str, Deal]  # the confirmed contracts, by neighbor
    settlement: Settlement
    alone_cost: float
    saving: float  # against not trading, with stored energy counted at its worth
    states: Mapping[str, State]  # of each asset that has one, at `end`
    effort: Effort
    opening: Mapping[str, State] = field(default_factory=dict)  # the same, `delivered` seconds into the slot
    delivered: int = 0  # up to the latest reading or change of dispatch; 0 if there was none during delivery
    guidance: Mapping[str, Guidance] = field(default_factory=dict)  # from the plan that `plant` follows

    @property
    def charges(self) -> dict[str, float]:
        """The energy in each store at `end`."""
        return {name: state[LEVEL] for name, state in self.states.items() if LEVEL in state}

    @property
    def reason(self) -> str | None:
        """Why the status is not `cleared`."""
        absent = [peer for peer in self.absent if peer not in self.unconfirmed]
        reasons = {
            "no agreement with": [peer for peer in absent if peer not in self.deals],
            "an earlier contract stands with": [peer for peer in absent if peer in self.deals],
            "signed, and no answer from": list(self.unconfirmed),
        }
        return "; ".join(f"{why} {', '.join(peers)}" for why, peers in reasons.items() if peers) or None


Record = Entry | Agreement | Schedule | MeterReading


def key_of(record: Record) -> tuple[object, ...]:
    """A record replaces the one with the same key."""
    if isinstance(record, Entry):
        return "entry", record.contract.start, record.peer, record.contract.attempt
    if isinstance(record, MeterReading):
        return "reading", record
    return ("agreement", record.start, record.attempt) if isinstance(record, Agreement) else ("schedule", record.start)


class LedgerError(Exception):
    """The stored records cannot be read or written. The message says why, and what to do."""


class LedgerView(Protocol):
    """Read access to everything that was reported as stored. Each method may raise `LedgerError`."""

    def entries(self, start: int) -> Sequence[Entry]: ...

    def unconfirmed_slots(self, peer: str) -> Sequence[int]: ...

    def readings(self, since: float, until: float) -> Sequence[MeterReading]: ...

    def shared(self, peer: str, since: int, until: int, limit: int) -> Sequence[Entry | MeterReading]:
        """The first so many of a line's confirmed contracts and readings in a period, by slot and in a fixed order."""

    def digests(self, peer: str, since: int, until: int, span: int) -> Mapping[int, Digest]:
        """Of those records, for each `span` of the period that has any, numbered from 0. All are whole hours."""

    def schedule_before(self, moment: float) -> Schedule | None:
        """The schedule with the latest `start` that is less than `moment`."""
