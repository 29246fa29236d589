"""The ledger's tables. They are a released format: change them only by adding a migration."""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json

FILE = "ledger.sqlite3"
APPLICATION_ID = int.from_bytes(b"mgnd")

Row = tuple[Any, ...]

# Step n leads from schema version n to n + 1.
MIGRATIONS: list[str] = [
    """
    CREATE TABLE site (name TEXT NOT NULL);
    CREATE TABLE tallies (name TEXT PRIMARY KEY, rows INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE certificates (
        site TEXT NOT NULL, der TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (site, der)
    ) WITHOUT ROWID;
    CREATE TABLE contracts (
        start INTEGER NOT NULL, peer TEXT NOT NULL, attempt INTEGER NOT NULL,
        market TEXT NOT NULL, "end" INTEGER NOT NULL, seller TEXT NOT NULL, buyer TEXT NOT NULL,
        power TEXT NOT NULL, price TEXT NOT NULL, power_unit TEXT NOT NULL, currency TEXT NOT NULL,
        signature TEXT NOT NULL, signed_at REAL NOT NULL, countersignature TEXT, void INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        PRIMARY KEY (start, peer, attempt)
    ) WITHOUT ROWID;
    CREATE INDEX unconfirmed ON contracts (peer, start) WHERE countersignature IS NULL AND NOT void;
    CREATE TABLE schedules (start INTEGER PRIMARY KEY, body TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE agreements (
        start INTEGER NOT NULL, attempt INTEGER NOT NULL, body TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (start, attempt)
    );
    CREATE TABLE traces (
        start INTEGER NOT NULL, attempt INTEGER NOT NULL, body TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (start, attempt)
    );
    """,
    """
    CREATE TABLE contracts_with_fees (
        start INTEGER NOT NULL, peer TEXT NOT NULL, attempt INTEGER NOT NULL,
        market TEXT NOT NULL, "end" INTEGER NOT NULL, seller TEXT NOT NULL, buyer TEXT NOT NULL,
        power TEXT NOT NULL, price TEXT NOT NULL, power_unit TEXT NOT NULL, currency TEXT NOT NULL,
        signature TEXT NOT NULL, signed_at REAL NOT NULL, countersignature TEXT, void INTEGER NOT NULL,
        fee TEXT, recovered INTEGER,
        checksum INTEGER NOT NULL,
        PRIMARY KEY (start, peer, attempt)
    ) WITHOUT ROWID;
    INSERT INTO contracts_with_fees
        SELECT start, peer, attempt, market, "end", seller, buyer, power, price, power_unit, currency,
            signature, signed_at, countersignature, void, NULL, NULL, checksum
        FROM contracts;
    DROP TABLE contracts;
    ALTER TABLE contracts_with_fees RENAME TO contracts;
    CREATE INDEX unconfirmed ON contracts (peer, start) WHERE countersignature IS NULL AND NOT void;
    CREATE TABLE readings (
        start INTEGER NOT NULL, author TEXT NOT NULL, other TEXT NOT NULL, revision INTEGER NOT NULL,
        signature TEXT NOT NULL, market TEXT NOT NULL, "end" INTEGER NOT NULL,
        energy TEXT NOT NULL, power_unit TEXT NOT NULL, source TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (start, author, other, revision, signature)
    ) WITHOUT ROWID;
    CREATE TABLE digests (
        peer TEXT NOT NULL, hour INTEGER NOT NULL,
        records INTEGER NOT NULL CHECK (records >= 0), signatures INTEGER NOT NULL CHECK (signatures >= 0),
        PRIMARY KEY (peer, hour)
    ) WITHOUT ROWID;
    INSERT INTO digests
        SELECT peer, start / 3600, count(*), sum(crc32(CAST(signature AS BLOB)) + crc32(CAST(countersignature AS BLOB)))
        FROM contracts WHERE countersignature IS NOT NULL GROUP BY 1, 2;
    """,
]


class Table(NamedTuple):
    """A row holds its key, then its other columns, then their checksum."""

    name: str
    key: tuple[str, ...]
    since: int = 1  # the first schema version that has it

    @property
    def by_key(self) -> str:
        return " AND ".join(f"{column} = ?" for column in self.key)


CERTIFICATES = Table("certificates", ("site", "der"))
CONTRACTS = Table("contracts", ("start", "peer", "attempt"))
SCHEDULES = Table("schedules", ("start",))
AGREEMENTS = Table("agreements", ("start", "attempt"))
TRACES = Table("traces", ("start", "attempt"))
READINGS = Table("readings", ("start", "author", "other", "revision", "signature"), since=2)


def checksum(values: Sequence[object]) -> int:
    """SQLite does not notice a flipped bit inside a value, nor an edit by hand. This does, but it is no secret."""
    text = json.dumps(_filled(values), default=repr)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], signed=True)


def _filled(values: Sequence[object]) -> Sequence[object]:
    """Empty columns at the end do not count, so a migration can add one and leave every checksum as it was."""
    while values[-1] is None and len(values) > 1:
        values = values[:-1]
    return values


def intact(row: Row) -> bool:
    """Pydantic writes JSON much faster, and for plain values all that differs is the space after each comma."""
    values = row[:-1] if row[-2] is not None else _filled(row[:-1])
    quick = hashlib.sha256(to_json(values, bytes_mode="hex").replace(b",", b", ")).digest()
    return bool(row[-1] == int.from_bytes(quick[:8], signed=True) or row[-1] == checksum(values))


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Each step is one transaction, so a power cut leaves one version or the next."""
    db.create_function("crc32", 1, zlib.crc32, deterministic=True)
    for version in range(version_of(db), len(MIGRATIONS)):
        with db:
            db.executescript(f"BEGIN IMMEDIATE; {MIGRATIONS[version]}; PRAGMA user_version = {version + 1};")


def blank(site: str) -> sqlite3.Connection:
    """A ledger with no records, in memory."""
    db = sqlite3.connect(":memory:", isolation_level=None)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    migrate(db)
    db.execute("INSERT INTO site VALUES (?)", (site,))
    return db
