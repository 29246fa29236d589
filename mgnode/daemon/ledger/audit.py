"""Checking a ledger from end to end.

Signatures prove contracts and readings against anyone. Checksums and row counts catch accidents and edits by hand in
all the rest, but not a forger who recomputes them: only the neighbor's own ledger shows that.
"""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from mgnode.daemon.identity.certificates import Certificate
from mgnode.daemon.identity.signatures import Keyring
from mgnode.daemon.ledger import database, rows, schema
from mgnode.daemon.ledger.reader import Reader
from mgnode.daemon.ledger.schema import Row, Table
from mgnode.protocol.contract import Entry
from mgnode.protocol.history.digest import HOUR, Digest, digest_of, total
from mgnode.protocol.history.reading import MeterReading, start_of
from mgnode.protocol.records import LedgerError
from mgnode.times import iso


@dataclass
class Findings:
    rows: int = 0
    signatures: int = 0  # that verify
    problems: list[str] = field(default_factory=list)
    # Signatures by site and fingerprint, for certificates that only the ledger itself vouches for.
    unpinned: Counter[tuple[str, str]] = field(default_factory=Counter)


def audit(reader: Reader, site: str, pinned: Iterable[Certificate]) -> Findings:
    findings = Findings()
    try:
        with reader.connection() as db, db:
            db.execute("BEGIN")  # one snapshot, while the daemon writes on
            database.check_pages(db, reader.path, "integrity_check")
            _Audit(db, site, list(pinned), findings).run()
    except LedgerError as error:
        findings.problems.append(str(error))
    return findings


class _Audit:
    def __init__(self, db: sqlite3.Connection, site: str, pinned: list[Certificate], findings: Findings) -> None:
        self._db, self._site, self._findings = db, site, findings
        self._pinned, self._remembered = pinned, list[Certificate]()
        self._digests: dict[tuple[str, int], Digest] = {}  # by neighbor and hour, as the rows give them

    def run(self) -> None:
        for row in self._rows(schema.CERTIFICATES):
            self._check(schema.CERTIFICATES, row, self._certificate(row))
        keyring = Keyring([*self._remembered, *self._pinned])
        for row in self._rows(schema.CONTRACTS):
            self._check(schema.CONTRACTS, row, self._contract(row, keyring))
        if schema.version_of(self._db) >= schema.READINGS.since:
            for row in self._rows(schema.READINGS):
                self._check(schema.READINGS, row, self._reading(row, keyring))
            self._compare_digests()
        for row in self._rows(schema.SCHEDULES):
            self._check(schema.SCHEDULES, row, self._schedule(row))
        for table in schema.AGREEMENTS, schema.TRACES:
            for row in self._rows(table):
                self._check(table, row, ())

    def _rows(self, table: Table) -> Iterator[Row]:
        found = 0
        for row in self._db.execute(f"SELECT * FROM {table.name}"):
            found += 1
            yield row
        self._findings.rows += found
        (written,) = self._db.execute("SELECT rows FROM tallies WHERE name = ?", (table.name,)).fetchone() or (0,)
        if found != written:
            self._findings.problems.append(f"{table.name}: {written} rows were written, but there are {found}")

    def _check(self, table: Table, row: Row, faults: Iterable[str]) -> None:
        found = [] if schema.intact(row) else ["the row was changed after it was written"]
        try:
            found.extend(faults)
        except rows.UNREADABLE:
            found.append("the row cannot be read")
        if found:
            self._findings.problems.append(f"{table.name}, {_place(table, row)}: {'; '.join(found)}")

    def _certificate(self, row: Row) -> Iterator[str]:
        certificate = Certificate.parse(bytes.fromhex(row[1]))
        if certificate.site == row[0]:
            self._remembered.append(certificate)
        else:
            yield f"it is the certificate of {certificate.site}"

    def _contract(self, row: Row, keyring: Keyring) -> Iterator[str]:
        entry = rows.entry(row)
        contract = entry.contract
        if sorted((contract.seller, contract.buyer)) != sorted((self._site, entry.peer)):
            yield f"it is not between {self._site} and {entry.peer}"
        if entry.void and entry.countersignature:
            yield "it is both void and confirmed"
        yield from self._signature(keyring, self._site, contract.text(), entry.signature)
        if entry.countersignature is not None:
            yield from self._signature(keyring, entry.peer, contract.text(), entry.countersignature)
            self._add_digest(entry.peer, entry)

    def _reading(self, row: Row, keyring: Keyring) -> Iterator[str]:
        reading = rows.reading(row)
        if self._site not in (reading.author, reading.other):
            yield f"it is not of a line of {self._site}"
        yield from self._signature(keyring, reading.author, reading.text(), reading.signature)
        self._add_digest(reading.peer_of(self._site), reading)

    def _signature(self, keyring: Keyring, signer: str, text: bytes, signature: str) -> Iterator[str]:
        certificate = keyring.certificate(signer, signature)
        if certificate is None:
            yield f"no known certificate of {signer} has the key that signed it"
        elif not keyring.verify(signer, text, signature):
            yield f"the signature of {signer} does not verify"
        else:
            self._findings.signatures += 1
            if certificate not in self._pinned:
                self._findings.unpinned[signer, certificate.fingerprint] += 1

    def _add_digest(self, peer: str, record: Entry | MeterReading) -> None:
        key = peer, start_of(record) // HOUR
        self._digests[key] = total([self._digests.get(key, Digest()), digest_of(record)])

    def _compare_digests(self) -> None:
        stored = {(peer, hour): Digest(*sums) for peer, hour, *sums in self._db.execute("SELECT * FROM digests")}
        if wrong := {key for key, _ in stored.items() ^ self._digests.items()}:
            self._findings.problems.append(f"digests: {len(wrong)} of them do not match the contracts and readings")

    def _schedule(self, row: Row) -> Iterator[str]:
        # Any confirmed attempt will do: a later one may have been confirmed only after delivery.
        query = "SELECT * FROM contracts WHERE start = ? AND peer = ? AND countersignature IS NOT NULL"
        for peer, deal in rows.schedule(row).deals.items():
            confirmed = map(rows.entry, self._db.execute(query, (row[0], peer)).fetchall())
            if deal not in (entry.contract.deal(self._site) for entry in confirmed):
                yield f"its trade with {peer} rests on no confirmed contract"


def _place(table: Table, row: Row) -> str:
    def part(column: str, value: object) -> str:
        is_moment = column == "start" and isinstance(value, int) and 0 <= value < 2**37
        return f"slot {iso(row[0])}" if is_moment else f"{column} {str(value)[:64]}"

    return ", ".join(
        part(column, value) for column, value in zip(table.key, row, strict=False) if column not in ("der", "signature")
    )
