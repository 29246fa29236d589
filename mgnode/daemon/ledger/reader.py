"""Reading a ledger, whether its daemon runs or not."""

import math
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

from mgnode.daemon.ledger import database, rows, schema
from mgnode.daemon.ledger.database import Damaged, explained
from mgnode.daemon.ledger.schema import Row, Table
from mgnode.errors import InputError
from mgnode.protocol.contract import Entry
from mgnode.protocol.history.digest import Digest
from mgnode.protocol.history.reading import MeterReading, start_of
from mgnode.protocol.records import Agreement, Schedule

T = TypeVar("T")

PERIOD = "WHERE start >= ? AND start < ?"
DAY = 86400


class Reader:
    """A period takes the slots that start at `since` or later and before `until`, in order.

    A ledger that does not exist yet reads as empty, and one with an older schema is read as it is.
    Every read may raise `LedgerError`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage: Damaged | None = None  # once set, every read raises it
        self._db: sqlite3.Connection | None = None
        self._turn = threading.RLock()

    @classmethod
    def open(cls, state: Path) -> Self:
        return cls(state / schema.FILE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._turn:
            if self._db:
                self._db.close()
            self._db = None

    def entries(self, start: int) -> list[Entry]:
        return self._select(rows.entry, "contracts WHERE start = ? ORDER BY peer, attempt", start)

    def unconfirmed_slots(self, peer: str) -> list[int]:
        query = "contracts INDEXED BY unconfirmed WHERE peer = ? AND countersignature IS NULL AND NOT void"
        return sorted(set(self._select(lambda row: int(row[0]), query, peer)))

    def schedule_before(self, moment: float) -> Schedule | None:
        found = self._select(rows.schedule, "schedules WHERE start < ? ORDER BY start DESC LIMIT 1", moment)
        return found[0] if found else None

    def all_entries(self, since: float = -math.inf, until: float = math.inf) -> list[Entry]:
        return self._select(rows.entry, f"contracts {PERIOD} ORDER BY start, peer, attempt", since, until)

    def readings(self, since: float = -math.inf, until: float = math.inf) -> list[MeterReading]:
        """Of every line and both its ends, superseded ones too."""
        return self._select(rows.reading, f"readings {PERIOD}", since, until) if self._has(schema.READINGS) else []

    def peers(self) -> set[str]:
        """The sites that it has contracts with, former neighbors too."""
        with self.connection() as db:
            return {peer for (peer,) in db.execute("SELECT DISTINCT peer FROM contracts")}

    def contracted_since(self, peer: str, since: int, length: int) -> float:
        """The line's first contract from `since` on that no slot of another `length` follows. Infinite if none."""
        query = """SELECT min(start) FROM contracts WHERE peer = ?1 AND start >= coalesce(
            (SELECT max("end") FROM contracts WHERE peer = ?1 AND start >= ?2 AND "end" - start != ?3), ?2)"""
        with self.connection() as db:
            (first,) = db.execute(query, (peer, since, length)).fetchone()
        return math.inf if first is None else float(first)

    def count(self, table: Table) -> int:
        with self.connection() as db:
            (found,) = db.execute("SELECT rows FROM tallies WHERE name = ?", (table.name,)).fetchone() or (0,)
        return int(found)

    def by_day(self, since: float, until: float) -> Iterator[tuple[list[Entry], list[MeterReading]]]:
        """A period's contracts and readings as they stand at one moment, in portions that take little memory."""
        tables = [table.name for table in (schema.CONTRACTS, schema.READINGS) if self._has(table)]
        first = " UNION ALL ".join(f"SELECT min(start) AS start FROM {table} WHERE start >= ?1" for table in tables)
        with self.connection() as db, db:
            db.execute("BEGIN")
            while isinstance(start := db.execute(f"SELECT min(start) FROM ({first})", (since,)).fetchone()[0], int):
                if start >= until:
                    break
                since = min(start + DAY, until)
                yield self.all_entries(start, since), self.readings(start, since)

    def shared(self, peer: str, since: int, until: int, limit: int) -> list[Entry | MeterReading]:
        query = (
            f"contracts {PERIOD} AND peer = ? AND countersignature IS NOT NULL ORDER BY start, peer, attempt LIMIT ?"
        )
        entries = self._select(rows.entry, query, since, until, peer, limit)
        until = entries[-1].contract.start if len(entries) == limit else until  # no later reading would be kept
        if not self._has(schema.READINGS):
            return list(entries)
        query = f"readings {PERIOD} AND ? IN (author, other) ORDER BY {', '.join(schema.READINGS.key)} LIMIT ?"
        found: list[Entry | MeterReading] = [*entries, *self._select(rows.reading, query, since, until, peer, limit)]
        return sorted(found, key=start_of)[:limit]

    def digests(self, peer: str, since: int, until: int, span: int) -> dict[int, Digest]:
        query = """SELECT (hour * 3600 - ?2) / ?4, sum(records), sum(signatures) FROM digests
            WHERE peer = ?1 AND hour >= ?2 / 3600 AND hour < ?3 / 3600 GROUP BY 1"""
        if not self._has(schema.READINGS):  # the migration is waiting for room on the disk
            return {}
        with self.connection() as db:
            return {part: Digest(*sums) for part, *sums in db.execute(query, (peer, since, until, span))}

    def _has(self, table: Table) -> bool:
        with self.connection() as db:
            return schema.version_of(db) >= table.since

    def schedules(self, since: float = -math.inf, until: float = math.inf, limit: int | None = None) -> list[Schedule]:
        """With a `limit`, the latest so many of the period."""
        query = f"schedules {PERIOD} ORDER BY start DESC LIMIT ?"
        return self._select(rows.schedule, query, since, until, -1 if limit is None else limit)[::-1]

    def agreements(self, since: float = -math.inf, until: float = math.inf) -> list[Agreement]:
        """Only the latest ones still have their trace."""
        found = self._select(rows.agreement, f"agreements {PERIOD} ORDER BY start, attempt", since, until)
        traces = dict(self._select(lambda row: (row[:2], rows.trace(row)), f"traces {PERIOD}", since, until))
        return [replace(each, trace=traces.get((each.start, each.attempt), ())) for each in found]

    def known_certificates(self) -> dict[str, list[bytes]]:
        known: dict[str, list[bytes]] = {}
        for site, der in self._select(lambda row: (row[0], bytes.fromhex(row[1])), "certificates"):
            known.setdefault(site, []).append(der)
        return known

    def belongs_to(self, site: str) -> bool:
        """False if there is no ledger yet. Another site's ledger is an InputError."""
        with self.connection() as db:
            names = db.execute("SELECT name FROM site").fetchall()
            if len(names) != 1:
                raise Damaged(self.path, "it does not say whose it is")
        (owner,) = names[0]
        if owner not in ("", site):
            raise InputError(
                f"{self.path}: is the ledger of {owner!r}, not of {site!r}; "
                "give each site a daemon.state folder of its own"
            )
        return bool(owner)

    def back_up(self, target: Path) -> None:
        """Copy one consistent state to a new file. A copy of a damaged ledger would only give false comfort."""
        with self.connection() as db:
            database.check_pages(db, self.path)
            try:
                database.copy(db, target)
            except (OSError, sqlite3.OperationalError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                raise InputError(f"{target}: cannot be written: {reason}; choose another place") from None

    def _select(self, decode: Callable[[Row], T], query: str, *values: object) -> list[T]:
        with self.connection() as db:
            found = db.execute(f"SELECT * FROM {query}", values).fetchall()
            if not all(map(schema.intact, found)):
                raise Damaged(self.path, f"a row of {query.split()[0]} was changed, as mgnode ledger verify will show")
            try:
                return list(map(decode, found))
            except rows.UNREADABLE as error:
                raise Damaged(self.path, f"a row of {query.split()[0]} cannot be read") from error

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        with self._turn:
            if self.damage:
                raise self.damage.with_traceback(None)
            try:
                with explained(self.path):
                    db = self._db or self._connect()
                    try:
                        yield db
                    finally:
                        if db is not self._db:
                            db.close()
            except Damaged as damage:
                self.damage = damage
                raise

    def _connect(self) -> sqlite3.Connection:
        """Only a true connection is kept. A stand-in serves one read, as it would not see later writes."""
        if not database.exists(self.path):
            return schema.blank("")
        try:
            self._db = database.connect(self.path, "mode=ro")
        except sqlite3.OperationalError:
            # Even reading needs room for SQLite's shared index. With no log to read, the file alone will do.
            if database.has_log(self.path):
                raise
            return database.connect(self.path, "immutable=1")
        return self._db
