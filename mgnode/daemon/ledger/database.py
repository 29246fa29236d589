"""Opening the ledger's file, and saying in plain words why that or anything after it failed."""

import errno
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mgnode.daemon.disk import sync_folder
from mgnode.daemon.ledger import schema
from mgnode.errors import InputError
from mgnode.protocol.records import LedgerError

SMALLEST = 512  # bytes in a page
CACHE_KIB = 512
BUSY_SECONDS = 2.0


class Damaged(LedgerError):
    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(
            f"{path}: the ledger is damaged ({reason}); stop the daemon, move the state folder aside, "
            "restore the latest backup if there is one, and start again: the neighbors give back what it lacks"
        )


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Exchange every failure of SQLite or of the disk into an LedgerError with its cure."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF  # text that is not UTF-8 has no code
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise Damaged(path, ascii(str(error)[:100])[1:-1]) from error
        cure = {
            sqlite3.SQLITE_FULL: "free some space on that disk",
            sqlite3.SQLITE_IOERR: "check that the disk has free space, and the kernel log for disk errors",
            sqlite3.SQLITE_BUSY: "close the other program that is writing to it",
        }.get(code, _PERMISSIONS)
        raise LedgerError(f"{path}: {error}; {cure}") from error
    except UnicodeError as error:
        raise Damaged(path, "it holds text that is not UTF-8") from error
    except OSError as error:
        cure = "free some space on that disk" if error.errno in (errno.ENOSPC, errno.EDQUOT) else _PERMISSIONS
        raise LedgerError(f"{path}: {error.strerror}; {cure}") from error


_PERMISSIONS = "check that the folder and its files belong to this user, on a disk that can be written"


def exists(path: Path) -> bool:
    """False only if there is no sign of a ledger. SQLite would take an emptied one for new, and delete its log."""
    try:
        size = path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        if path.is_symlink() or has_log(path):
            raise Damaged(path, "the file is missing") from None
        return False
    if size < SMALLEST:
        raise Damaged(path, f"the file is cut off after {size} bytes")
    return True


def has_log(path: Path) -> bool:
    log = path.with_name(f"{path.name}-wal")
    return log.exists() and log.stat().st_size > 0


def connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    db = sqlite3.connect(uri, timeout=BUSY_SECONDS, uri=True, isolation_level=None, check_same_thread=False)
    try:
        db.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
        db.execute("PRAGMA synchronous = FULL")
        version = schema.version_of(db)
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID or version < 1:
            raise Damaged(path, "the file is some other database")
        if version > len(schema.MIGRATIONS):
            raise InputError(f"{path}: was written by a newer mgnode (schema {version}); upgrade mgnode")
    except BaseException:
        db.close()
        raise
    return db


def check_pages(db: sqlite3.Connection, path: Path, pragma: str = "quick_check") -> None:
    (verdict,) = db.execute(f"PRAGMA {pragma}(1)").fetchone()
    if verdict != "ok":
        raise Damaged(path, verdict.splitlines()[-1])


def copy(db: sqlite3.Connection, path: Path) -> None:
    """Write a snapshot of `db` to a new file, which appears whole or not at all."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o640, exist_ok=False)
        with closing(sqlite3.connect(draft, isolation_level=None)) as target:
            target.execute("PRAGMA journal_mode = OFF")
            db.backup(target)
            target.execute("PRAGMA journal_mode = DELETE")  # one file, which can be read from a read-only disk
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)
