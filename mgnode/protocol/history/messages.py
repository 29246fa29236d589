"""The messages of the feature `history`, by which both ends of a line come to hold the same signed records."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from mgnode.protocol.contract import Contract, Moment, SignatureText
from mgnode.protocol.history.digest import Digest
from mgnode.protocol.history.reading import MeterReading

PARTS = 16  # into which a period is divided
PAGE = 64  # records in one message, which is at most about 35 kB
MOST_SKIPPED = 100_000


@dataclass(frozen=True, slots=True)
class Compare:
    """Asks how the receiver's records of the slots that start in a period differ from the sender's."""

    since: Moment
    until: Moment
    digest: Digest
    kind: Literal["compare"] = "compare"


@dataclass(frozen=True, slots=True)
class Digests:
    """The answer to `Compare`: a digest for each equal part of the period, or none if the whole is the same."""

    since: Moment
    until: Moment
    parts: Annotated[tuple[Digest, ...], Field(max_length=PARTS)]
    kind: Literal["digests"] = "digests"


@dataclass(frozen=True, slots=True)
class Fetch:
    """Asks for a page of a period's records, in order of time and without the first `skip`."""

    since: Moment
    until: Moment
    skip: Annotated[int, Field(ge=0, le=MOST_SKIPPED)] = 0
    kind: Literal["fetch"] = "fetch"


@dataclass(frozen=True, slots=True)
class Copy:
    """A confirmed contract."""

    contract: Contract
    signature: SignatureText  # the sender's
    countersignature: SignatureText  # the receiver's


@dataclass(frozen=True, slots=True)
class Copies:
    """Signed records of the line.

    `open` follows `hello`, with the contracts that are still to be delivered. `page` and `last_page` answer a `Fetch`.
    `news` comes unasked.
    """

    occasion: Literal["open", "page", "last_page", "news"]
    contracts: Annotated[tuple[Copy, ...], Field(max_length=PAGE)] = ()
    readings: Annotated[tuple[MeterReading, ...], Field(max_length=PAGE)] = ()
    kind: Literal["copies"] = "copies"


HistoryMessage = Compare | Digests | Fetch | Copies
