"""Digests of what both ends of a line keep: its confirmed contracts, and the meter readings of either end.

Digests add up. So a ledger keeps one for each line and hour, and gives any longer period's without reading a record.
They find what is missing, and prove nothing: a record is believed for its signatures alone.
"""

import zlib
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from pydantic import Field

from mgnode.protocol.contract import Entry
from mgnode.protocol.history.reading import MeterReading

HOUR = 3600


class Digest(NamedTuple):
    records: Annotated[int, Field(ge=0, lt=2**53)] = 0
    checksum: Annotated[int, Field(ge=0, lt=2**63)] = 0  # the sum of the CRC-32 of every signature on them


def digest_of(record: Entry | MeterReading) -> Digest:
    if isinstance(record, MeterReading):
        return Digest(1, zlib.crc32(record.signature.encode()))
    if record.countersignature is None:
        return Digest()
    return Digest(1, zlib.crc32(record.signature.encode()) + zlib.crc32(record.countersignature.encode()))


def total(digests: Iterable[Digest]) -> Digest:
    return Digest(*map(sum, zip(*digests, strict=True)))
