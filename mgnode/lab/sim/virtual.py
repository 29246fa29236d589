"""A simulated site's disk and key."""

import hashlib
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from mgnode.lab.run import Books
from mgnode.protocol.contract import Entry
from mgnode.protocol.history.digest import HOUR, Digest, digest_of, total
from mgnode.protocol.history.reading import MeterReading, start_of
from mgnode.protocol.records import Agreement, Record, Schedule


class VirtualDisk:
    """All that outlives a simulated crash."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._entries: dict[int, dict[tuple[str, int], Entry]] = {}
        self._schedules: dict[int, Schedule] = {}
        self._starts: list[int] = []
        self._agreements: list[Agreement] = []
        self._readings: dict[MeterReading, None] = {}
        self._digests: defaultdict[str, dict[int, Digest]] = defaultdict(dict)  # by neighbor and hour
        self.write(records)

    def write(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Entry):
                slot, key = self._entries.setdefault(record.contract.start, {}), (record.peer, record.contract.attempt)
                if key not in slot or not slot[key].countersignature:
                    slot[key] = record
                    self._add_digest(record.peer, record)
            elif isinstance(record, MeterReading):
                for end in () if record in self._readings else (record.author, record.other):
                    self._add_digest(end, record)  # the disk does not know which end it is at
                self._readings[record] = None
            elif isinstance(record, Agreement):
                self._agreements.append(record)
            else:
                if record.start not in self._schedules:
                    insort(self._starts, record.start)
                self._schedules[record.start] = record

    def _add_digest(self, peer: str, record: Entry | MeterReading) -> None:
        hours, hour = self._digests[peer], start_of(record) // HOUR
        hours[hour] = total([hours.get(hour, Digest()), digest_of(record)])

    def entries(self, start: int) -> Sequence[Entry]:
        return list(self._entries.get(start, {}).values())

    def unconfirmed_slots(self, peer: str) -> Sequence[int]:
        return [e.contract.start for e in self.books().entries if e.peer == peer and e.state == "unconfirmed"]

    def readings(self, since: float, until: float) -> Sequence[MeterReading]:
        return [reading for reading in self._readings if since <= reading.start < until]

    def shared(self, peer: str, since: int, until: int, limit: int) -> Sequence[Entry | MeterReading]:
        slots = (slot for start, slot in self._entries.items() if since <= start < until)
        entries = [entry for slot in slots for entry in slot.values() if entry.peer == peer and entry.countersignature]
        readings = [reading for reading in self.readings(since, until) if peer in (reading.author, reading.other)]
        found: list[Entry | MeterReading] = [*entries, *readings]
        return sorted(found, key=start_of)[:limit]

    def digests(self, peer: str, since: int, until: int, span: int) -> Mapping[int, Digest]:
        parts = defaultdict(list)
        for hour, digest in self._digests[peer].items():
            if since <= hour * HOUR < until:
                parts[(hour * HOUR - since) // span].append(digest)
        return {part: total(digests) for part, digests in parts.items()}

    def schedule_before(self, moment: float) -> Schedule | None:
        index = bisect_left(self._starts, moment)
        return self._schedules[self._starts[index - 1]] if index else None

    def books(self) -> Books:
        entries = [entry for slot in self._entries.values() for entry in slot.values()]
        return Books(entries, [self._schedules[start] for start in self._starts], self._agreements)


class VirtualSigner:
    """A hash stands in for a signature: it binds the signer to the text, costs nothing, and needs no random key."""

    def __init__(self, site: str) -> None:
        self._site = site

    def sign(self, text: bytes) -> str:
        return hashlib.blake2b(self._site.encode() + b"\0" + text, digest_size=16).hexdigest()

    @staticmethod
    def verify(signer: str, text: bytes, signature: str) -> bool:
        return VirtualSigner(signer).sign(text) == signature
