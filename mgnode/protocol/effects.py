"""What the state machine is given, and what it asks its driver to do."""

from typing import Literal, NamedTuple

from mgnode.protocol.messages import Packet
from mgnode.protocol.records import Record


class Now(NamedTuple):
    wall: float  # seconds since 1970: it places slots and gates, and may jump
    steady: float  # it times everything else, and never goes back


class Send(NamedTuple):
    """Send the packet once; the node does its own repeating.

    A request's reply goes to `Node.receive` if it is a packet, and to `Node.acknowledged` if it is a receipt.
    """

    packet: Packet
    reply: bool = False  # answer the receiver's waiting request with it, in place of making a request


class Store(NamedTuple):
    """Write all of the records durably, or none, then call `Node.stored`. With no records, test the disk."""

    records: tuple[Record, ...]


EventKind = Literal[
    "neighbor_up",
    "neighbor_down",
    "terms_differ",
    "bad_signature",
    "suspended",
    "reinstated",
    "roll_call",
    "rounds",
    "attempt_failed",
    "agreed",
    "stored",
    "confirmed",
    "recovered",
    "void",
    "scheduled",
    "fallback",
    "gate",
    "at_risk",
    "ledger_failed",
    "ledger_recovered",
    "clock_behind",
]
WARNINGS = {
    "clock_behind",
    "neighbor_down",
    "terms_differ",
    "bad_signature",
    "attempt_failed",
    "void",
    "fallback",
    "ledger_failed",
    "suspended",
    "at_risk",
}


class Event(NamedTuple):
    """Something that the site noticed, for logs and timelines."""

    kind: EventKind
    text: str
    slot: int | None = None
    peer: str | None = None


Effect = Send | Store | Event
