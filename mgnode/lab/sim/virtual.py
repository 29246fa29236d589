"""A simulated site's disk and key."""

import hashlib
from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence

from mgnode.lab.run import Books
from mgnode.protocol.contract import Entry
from mgnode.protocol.records import Agreement, Record, Schedule


class VirtualDisk:
    """All that outlives a simulated crash."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._entries: dict[int, dict[tuple[str, int], Entry]] = {}
        self._schedules: dict[int, Schedule] = {}
        self._starts: list[int] = []
        self._agreements: list[Agreement] = []
        self.write(records)

    def write(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Entry):
                self._entries.setdefault(record.contract.start, {})[record.peer, record.contract.attempt] = record
            elif isinstance(record, Agreement):
                self._agreements.append(record)
            else:
                if record.start not in self._schedules:
                    insort(self._starts, record.start)
                self._schedules[record.start] = record

    def entries(self, start: int) -> Sequence[Entry]:
        return list(self._entries.get(start, {}).values())

    def unconfirmed_slots(self, peer: str) -> Sequence[int]:
        return [e.contract.start for e in self.books().entries if e.peer == peer and e.state == "unconfirmed"]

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
