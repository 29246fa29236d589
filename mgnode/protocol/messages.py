"""What neighbors say to each other, and the limits on it. docs/protocol.md describes the exchange."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from mgnode.protocol.contract import AttemptNumber, Contract, Moment, Name
from mgnode.protocol.history.messages import HistoryMessage

WIRE_VERSION = 1
MAX_SITES = 1000
MAX_NEIGHBORS = 64
MAX_MESSAGES = 64  # in one packet
MAX_HELD_STEPS = 8  # from one neighbor, ahead of their turn
MAX_PACKET_BYTES = 4 * 2**20

Count = Annotated[int, Field(ge=0, lt=2**53)]
Number = Annotated[float, Field(ge=-1e100, le=1e100, allow_inf_nan=False)]
Text = Annotated[str, Field(max_length=512, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]
Links = Annotated[
    tuple[tuple[Name, Annotated[tuple[Name, ...], Field(max_length=MAX_NEIGHBORS)]], ...], Field(max_length=MAX_SITES)
]
FeatureNames = Annotated[tuple[Name, ...], Field(max_length=64)]
Seconds = Annotated[float, Field(ge=0, le=1e9, allow_inf_nan=False)]
RoundTrips = Annotated[tuple[tuple[Name, Name, Seconds], ...], Field(max_length=MAX_SITES * MAX_NEIGHBORS)]


@dataclass(frozen=True, slots=True)
class Hello:
    """The first message of a session: the terms and the line, as the sender has them."""

    terms: Annotated[dict[Text, Text], Field(max_length=64)]
    features: FeatureNames = ()  # what the sender can do
    kind: Literal["hello"] = "hello"


@dataclass(frozen=True, slots=True)
class Call:
    """The sender has joined the roll call that `caller` began, and asks the receiver in."""

    slot: Moment
    attempt: AttemptNumber
    caller: Name
    kind: Literal["call"] = "call"


@dataclass(frozen=True, slots=True)
class Answer:
    """To the neighbor whose call the sender took: everyone that the call reached through the sender."""

    slot: Moment
    attempt: AttemptNumber
    caller: Name
    links: Links
    complete: bool  # none of them misses a neighbor
    preview: bool = False  # one of them runs 0.1.0, and asks for previews
    plan: bool = False  # one of them asks for a joint plan
    features: FeatureNames = ()  # what all of them can do
    round_trips: RoundTrips = ()  # a site, its neighbor, and the seconds that the site has measured
    exhausted: Count = 0  # the most attempts at this slot that one of them saw run out of rounds
    kind: Literal["answer"] = "answer"


@dataclass(frozen=True, slots=True)
class Roster:
    """The whole group, passed back the way the answers came."""

    slot: Moment
    attempt: AttemptNumber
    caller: Name
    links: Links
    complete: bool
    preview: bool = False
    plan: bool = False
    features: FeatureNames = ()  # what the whole group can do
    affordable_rounds: Count = 0  # with the feature `pace`: how many rounds fit in the time left
    slowest: tuple[Name, Name, Seconds] | None = None  # the longest of the round trips
    exhausted: Count = 0
    kind: Literal["roster"] = "roster"


@dataclass(frozen=True, slots=True)
class Leave:
    """Do not count on the sender in this attempt."""

    slot: Moment
    attempt: AttemptNumber
    caller: Name
    kind: Literal["leave"] = "leave"


@dataclass(frozen=True, slots=True)
class Step:
    """The price rule's next numbers: a bid, a report, or the result of a round."""

    slot: Moment
    attempt: AttemptNumber
    round: Count
    numbers: tuple[Number, ...]
    packed: str = ""  # in a plan, the numbers are here instead: little-endian doubles, in base64
    kind: Literal["step"] = "step"


@dataclass(frozen=True, slots=True)
class Signature:
    contract: Contract
    signature: Text
    asking: bool = False  # the sender lacks the receiver's signature from an earlier session
    kind: Literal["signature"] = "signature"


@dataclass(frozen=True, slots=True)
class Void:
    """The sender holds no signature of its own on what the receiver signed in this attempt, and will make none."""

    slot: Moment
    attempt: AttemptNumber
    kind: Literal["void"] = "void"


@dataclass(frozen=True, slots=True)
class Settled:
    """The sender, and every site beyond it on the spanning tree, is content with this attempt."""

    slot: Moment
    attempt: AttemptNumber
    kind: Literal["settled"] = "settled"


@dataclass(frozen=True, slots=True)
class Probe:
    """The sender begins a probe of the line. Its steps have slot 0, and this number as their attempt."""

    number: Annotated[int, Field(ge=1, lt=2**31)]
    kind: Literal["probe"] = "probe"


@dataclass(frozen=True, slots=True)
class Suspension:
    """The sender leaves the receiver out of its attempts, or with no reason, no longer does."""

    reason: Text | None
    kind: Literal["suspension"] = "suspension"


@dataclass(frozen=True, slots=True)
class Unknown:
    """Stands for a kind of message from a later release. It is counted and acknowledged, and otherwise ignored."""

    kind: Literal["unknown"] = "unknown"


Message = (
    Hello
    | Call
    | Answer
    | Roster
    | Leave
    | Step
    | Signature
    | Void
    | Settled
    | Probe
    | Suspension
    | HistoryMessage
    | Unknown
)


@dataclass(frozen=True, slots=True)
class Packet:
    """The body of a request or of a reply. Without messages, it is a heartbeat or an acknowledgement."""

    sender: Name
    receiver: Name
    session: tuple[Count, Count]  # the sender's epoch, and the receiver's as far as it knows, else 0
    first: Count  # how many messages came before these in the session
    clock: Number
    messages: Annotated[tuple[Annotated[Message, Field(discriminator="kind")], ...], Field(max_length=MAX_MESSAGES)]
    # Version 0.1.0 sends none of the following.
    received: Count | None = None  # how many of the receiver's messages the sender has taken in the session
    wait: Seconds | None = None  # the sender wants to hear from the receiver this often; 0 asks for an answer at once
    echo: Number | None = None  # the clock of the receiver's latest packet, plus the time since that arrived


@dataclass(frozen=True, slots=True)
class Receipt:
    """The reply to a packet that is out of date, and to any packet to or from version 0.1.0."""

    received: Count | None  # messages taken in the packet's session, or None if that session is not the current one
    clock: Number
    replay: bool = False  # the packet was old, and changed nothing
