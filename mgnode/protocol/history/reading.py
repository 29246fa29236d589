"""A meter reading: the energy over one line in one slot, as one end measured and signed it."""

import json
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from mgnode.market.terms import PowerUnit
from mgnode.protocol.contract import Amount, Entry, Moment, Name, SignatureText

Source = Literal["api", "import", "meter"]  # POST /v1/meter, mgnode ledger import, or the site file's `meter`
Outcome = Literal["new", "correction", "unchanged", "exhausted"]  # exhausted: it has been corrected too often

MOST_REVISIONS = 32  # of one end's reading of one slot
MOST_ENERGY = 10**12


class Measurement(NamedTuple):
    """A reading before it is signed."""

    start: int
    end: int
    energy: Decimal


class MeterReading(NamedTuple):
    market: Name
    start: Moment
    end: Moment
    author: Name
    other: Name  # the line's other end
    energy: Amount  # into the author's site, negative if it went out
    power_unit: PowerUnit  # the energy is in this unit times hours
    source: Source
    # The author's clock in milliseconds, and above any earlier revision. A count would restart with a lost ledger.
    revision: Annotated[int, Field(ge=0, lt=2**53)]
    signature: SignatureText = ""

    def text(self) -> bytes:
        """What the author signs. Stored signatures depend on every byte of this."""
        terms = [self.market, self.start, self.end, self.author, self.other, f"{self.energy:f}", self.power_unit]
        return json.dumps(["mgnode reading", 1, *terms, self.source, self.revision], separators=(",", ":")).encode()

    def peer_of(self, site: str) -> str:
        return self.other if self.author == site else self.author


def start_of(record: Entry | MeterReading) -> int:
    return record.contract.start if isinstance(record, Entry) else record.start


def in_digits(energy: float) -> Decimal:
    """To nine places: a milliwatt-hour even where the unit is MWh, and clear of a float's rounding errors."""
    return Decimal(f"{energy:.9f}").normalize() + 0


def latest(readings: Iterable[MeterReading]) -> dict[tuple[int, str, str], MeterReading]:
    """By slot, author and other end, the reading that supersedes the rest. The signature only breaks ties."""
    found: dict[tuple[int, str, str], MeterReading] = {}
    for reading in readings:
        known = found.setdefault(key := (reading.start, reading.author, reading.other), reading)
        if known is not reading and (reading.revision, reading.signature) > (known.revision, known.signature):
            found[key] = reading
    return found
