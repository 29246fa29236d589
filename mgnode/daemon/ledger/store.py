"""The one writer of a site's ledger."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Self

from mgnode.daemon.disk import sync_folder
from mgnode.daemon.ledger import database, rows, schema
from mgnode.daemon.ledger.database import Damaged, explained
from mgnode.daemon.ledger.reader import Reader
from mgnode.daemon.ledger.schema import Row, Table
from mgnode.errors import InputError
from mgnode.protocol.contract import Entry
from mgnode.protocol.history.digest import HOUR, Digest, digest_of
from mgnode.protocol.history.reading import MeterReading, start_of
from mgnode.protocol.records import Agreement, LedgerError, Record, Schedule

__all__ = ["Ledger", "Reader"]

TRACES_KEPT = 200
LOG_BYTES = 4 * 2**20  # the write-ahead log shrinks back to this after a long read held it up
PROBE = f"PRAGMA application_id = {schema.APPLICATION_ID}"  # it changes nothing, yet SQLite writes the page


class Ledger:
    """A ledger that cannot be opened is tried again at each write. One that is damaged is never written again."""

    def __init__(self, state: Path, site: str) -> None:
        self._path, self._site = state / schema.FILE, site
        self.reader = Reader(self._path)  # for reports, which must not keep the state machine waiting
        self._ledger = Reader(self._path)
        self._turn = threading.Lock()
        self._lock: int | None = None
        self._db: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._checked = self._closed = False
        self._unremembered: set[Row] = set()

    @classmethod
    def open(cls, state: Path, site: str) -> Self:
        ledger = cls(state, site)
        try:
            with suppress(LedgerError), ledger._guarded():
                ledger._connect()
        except InputError:
            ledger.close()
            raise
        return ledger

    def entries(self, start: int) -> Sequence[Entry]:
        return self._ledger.entries(start)

    def unconfirmed_slots(self, peer: str) -> Sequence[int]:
        return self._ledger.unconfirmed_slots(peer)

    def schedule_before(self, moment: float) -> Schedule | None:
        return self._ledger.schedule_before(moment)

    def readings(self, since: float, until: float) -> Sequence[MeterReading]:
        return self._ledger.readings(since, until)

    def shared(self, peer: str, since: int, until: int, limit: int) -> Sequence[Entry | MeterReading]:
        return self._ledger.shared(peer, since, until, limit)

    def digests(self, peer: str, since: int, until: int, span: int) -> Mapping[int, Digest]:
        return self._ledger.digests(peer, since, until, span)

    def known_certificates(self) -> dict[str, list[bytes]]:
        return self.reader.known_certificates()

    def remember(self, certificates: Mapping[str, Sequence[bytes]]) -> None:
        """If this fails they go with the next write, so no signature is stored without its certificate."""
        with self._turn:
            self._unremembered |= {(site, der.hex()) for site, found in certificates.items() for der in found}
        self.write(())

    def write(self, records: Sequence[Record]) -> None:
        """All of the records are on disk when this returns, or none if it raises."""
        with self._turn, self._guarded():
            try:
                db = self._db or self._connect()
            except InputError as error:
                raise LedgerError(str(error)) from None
            if not database.exists(self._path) or self._path.stat().st_ino != self._inode:
                raise Damaged(self._path, "the file was removed or replaced while in use")
            with db:
                db.execute("BEGIN IMMEDIATE")
                db.execute(PROBE)
                for row in sorted(self._unremembered):
                    self._put(db, schema.CERTIFICATES, row)
                for record in records:
                    self._store(db, record)
            self._unremembered.clear()

    def close(self) -> None:
        with self._turn:
            self._closed = True
            # The last connection to close folds the log into the file, unless it is read-only.
            order = [self.reader, self._ledger, self._db]
            for connection in reversed(order) if self._ledger.damage or self.reader.damage else order:
                if connection:
                    connection.close()
            if self._lock is not None:
                os.close(self._lock)
            self._db = self._lock = None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self._closed:
            raise LedgerError(f"{self._path}: the ledger is closed")
        try:
            if damage := self._ledger.damage or self.reader.damage:
                raise damage.with_traceback(None)
            with explained(self._path):
                yield
        except Damaged as found:
            self._ledger.damage = self.reader.damage = found
            raise

    def _connect(self) -> sqlite3.Connection:
        self._take_folder()
        if not database.exists(self._path):
            with closing(schema.blank(self._site)) as blank:
                database.copy(blank, self._path)
            sync_folder(self._path.absolute().parent.parent)
        # Look through a read-only connection first: merely closing any other would write to a damaged file.
        if not self.reader.belongs_to(self._site):
            raise Damaged(self._path, "it does not say whose it is")
        if not self._checked:
            with self.reader.connection() as looking:
                database.check_pages(looking, self._path)
            self._checked = True
        db = database.connect(self._path, "mode=rw")
        try:
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")
            schema.migrate(db)
            db.execute(PROBE)  # SQLite opens a read-only file without a word
        except BaseException:
            db.close()
            raise
        self._db, self._inode = db, self._path.stat().st_ino
        return db

    def _take_folder(self) -> None:
        """The lock is on the folder itself: it needs no room on the disk, and ends with the process."""
        if self._lock is not None:
            return
        state = self._path.parent
        state.mkdir(0o750, parents=True, exist_ok=True)
        handle = os.open(state, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._lock = handle
        except BlockingIOError:
            raise InputError(
                f"{state}: another daemon is using this state folder; stop it, or set daemon.state to another folder"
            ) from None
        finally:
            if self._lock is None:
                os.close(handle)

    def _store(self, db: sqlite3.Connection, record: Record) -> None:
        if isinstance(record, Schedule):
            self._put(db, schema.SCHEDULES, rows.schedule_row(record))
        elif isinstance(record, Agreement):
            self._put(db, schema.AGREEMENTS, rows.agreement_row(record))
            self._put(db, schema.TRACES, rows.trace_row(record))
            old = "SELECT rowid FROM traces ORDER BY rowid DESC LIMIT -1 OFFSET ?"
            _tally(
                db, schema.TRACES, -db.execute(f"DELETE FROM traces WHERE rowid IN ({old})", (TRACES_KEPT,)).rowcount
            )
        elif isinstance(record, MeterReading):
            if self._get(db, schema.READINGS, row := rows.reading_row(record)) is None:
                self._put(db, schema.READINGS, row)
                _add_digest(db, record.peer_of(self._site), record)
        else:
            self._store_entry(db, record)

    def _store_entry(self, db: sqlite3.Connection, entry: Entry) -> None:
        """What was signed stays, unless it lacks the neighbor's signature and a recovered contract has both."""
        row = rows.entry_row(entry)
        stored = self._get(db, schema.CONTRACTS, row)
        signed = rows.entry(stored) if stored else None
        conflict = signed and (signed.contract.text(), signed.signature) != (entry.contract.text(), entry.signature)
        if conflict and not entry.recovered:
            raise LedgerError(
                f"{self._path}: attempt {entry.contract.attempt} with {entry.peer} is already signed "
                "on other terms, which stay; restart the daemon"
            )
        if not (signed and signed.countersignature):
            self._put(db, schema.CONTRACTS, row)
            if entry.countersignature:
                _add_digest(db, entry.peer, entry)

    def _get(self, db: sqlite3.Connection, table: Table, row: Row) -> Row | None:
        query = f"SELECT * FROM {table.name} WHERE {table.by_key}"
        stored: Row | None = db.execute(query, row[: len(table.key)]).fetchone()
        if stored and not schema.intact(stored):
            raise Damaged(self._path, f"a row of {table.name} was changed, as mgnode ledger verify will show")
        return stored

    def _put(self, db: sqlite3.Connection, table: Table, row: Row) -> None:
        if self._get(db, table, row) is None:
            _tally(db, table, 1)
        db.execute(f"REPLACE INTO {table.name} VALUES ({'?, ' * len(row)}?)", (*row, schema.checksum(row)))


def _add_digest(db: sqlite3.Connection, peer: str, record: Entry | MeterReading) -> None:
    query = """INSERT INTO digests VALUES (?, ?, ?, ?) ON CONFLICT (peer, hour)
        DO UPDATE SET records = records + excluded.records, signatures = signatures + excluded.signatures"""
    db.execute(query, (peer, start_of(record) // HOUR, *digest_of(record)))


def _tally(db: sqlite3.Connection, table: Table, change: int) -> None:
    """Rows are counted as they are written, so that an audit notices when one is gone."""
    query = "INSERT INTO tallies VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET rows = rows + excluded.rows"
    db.execute(query, (table.name, change))
