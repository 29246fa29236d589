import math
import os
import resource
import shutil
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from mgnode.daemon.ledger import schema
from mgnode.daemon.ledger.store import TRACES_KEPT, Ledger, Reader
from mgnode.errors import InputError
from mgnode.market.settlement import Deal
from mgnode.protocol.contract import Entry
from mgnode.protocol.records import LedgerError
from tests.ledgers import JUNE, agreement, contract, schedule

ENTRY = Entry("mill", contract(power="1E+2", price="-0.000000010"), "ours", JUNE - 1 / 3)


@pytest.fixture
def state(tmp_path):
    return tmp_path / "a state? #1 100%"


@pytest.fixture
def start(state):
    with ExitStack() as stack:
        yield lambda site="farm", folder=state: stack.enter_context(closing(Ledger.open(folder, site)))


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(state):
    return {file.name: file.read_bytes() for file in state.iterdir() if file.stat().st_size and "shm" not in file.name}


def test_records_come_back_equal_after_a_restart(start):
    records = ENTRY, agreement(), schedule(deals={"mill": Deal(-100.0, -1e-8)})
    first = start()
    first.write(records)
    first.remember({"mill": [b"one", b"two"]})
    first.remember({"mill": [b"two"]})
    first.close()
    ledger = start()
    assert (
        *ledger.entries(JUNE),
        *ledger.reader.agreements(JUNE, JUNE + 1),
        ledger.schedule_before(math.inf),
    ) == records
    assert ledger.entries(JUNE)[0].contract.text() == ENTRY.contract.text()
    assert ledger.known_certificates() == {"mill": [b"one", b"two"]}


def test_the_stored_form_is_the_released_one(start, state):
    start().write([ENTRY, agreement(), schedule()])
    with closing(sqlite3.connect(state / schema.FILE)) as db:
        tables = "contracts", "schedules", "agreements", "traces"
        checksums = [db.execute(f"SELECT checksum FROM {table}").fetchone()[0] for table in tables]
    assert checksums == [6569593917137075354, 3883532364363944895, 4687034245918693863, -3640231721879487917]


def test_lookups(start):
    ledger, hours = start(), [JUNE + 3600 * hour for hour in range(4)]
    states = {}, {"void": True}, {"countersignature": "theirs"}, {}
    ledger.write([replace(ENTRY, contract=contract(at), **how) for at, how in zip(hours, states, strict=True)])
    ledger.write([schedule(at) for at in hours])
    assert (ledger.unconfirmed_slots("mill"), ledger.unconfirmed_slots("town")) == ([hours[0], hours[3]], [])
    assert ledger.schedule_before(JUNE) is None
    assert ledger.schedule_before(hours[2]).start == ledger.schedule_before(hours[1] + 0.5).start == hours[1]
    assert [entry.contract.start for entry in ledger.reader.all_entries(hours[1], hours[3])] == hours[1:3]
    assert [found.start for found in ledger.reader.schedules(JUNE, hours[3], limit=2)] == hours[1:3]


def test_what_was_signed_never_changes(start):
    ledger, confirmed = start(), replace(ENTRY, countersignature="theirs")
    for entry in ENTRY, replace(ENTRY, void=True), confirmed:
        ledger.write([entry])
        assert ledger.entries(JUNE) == [entry]
    ledger.write([ENTRY, replace(ENTRY, void=True), replace(ENTRY, countersignature="other")])
    for other in replace(ENTRY, contract=contract(power="1")), replace(ENTRY, signature="other"):
        with pytest.raises(LedgerError, match="already signed"):
            ledger.write([schedule(), other])
    assert (ledger.entries(JUNE), ledger.schedule_before(math.inf)) == ([confirmed], None)


def test_only_the_latest_traces_are_kept(start):
    ledger = start()
    ledger.write([agreement(JUNE + slot) for slot in range(TRACES_KEPT + 3)])
    assert [bool(found.trace) for found in ledger.reader.agreements()] == [False] * 3 + [True] * TRACES_KEPT


def test_a_second_daemon_and_another_site_are_refused(start):
    first = start()
    with pytest.raises(InputError, match="another daemon"):
        start()
    first.write([ENTRY])
    first.close()
    with pytest.raises(InputError, match="ledger of 'farm', not of 'mill'"):
        start("mill")
    assert start().entries(JUNE) == [ENTRY]


def test_an_older_schema_is_migrated_and_a_newer_one_refused(start, state, monkeypatch):
    with closing(start()) as ledger:
        ledger.write([ENTRY])
    with monkeypatch.context() as later:
        later.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "CREATE TABLE notes (text)"])
        with Reader.open(state) as reader:
            assert reader.all_entries() == [ENTRY]
        with closing(start()) as ledger, ledger.reader.connection() as db:
            assert (ledger.entries(JUNE), db.execute("SELECT * FROM notes").fetchall()) == ([ENTRY], [])
    with pytest.raises(InputError, match="newer mgnode"):
        start()


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "cut to a stub": lambda data: data[:60],
    "zeroed": lambda data: bytes(len(data)),
    "one page zeroed": lambda data: data[:-8192] + bytes(4096) + data[-4096:],
    "another file": lambda data: b"not a database\n" * 100,
}


@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_ledger_says_so_and_is_left_as_it_is(start, state, tmp_path, damage, crashed):
    with closing(start()) as ledger:
        ledger.write([schedule(JUNE + slot) for slot in range(100)])
    if crashed:  # with a write still in the log
        start().write([ENTRY])
        state = shutil.copytree(state, tmp_path / "crashed")
    (state / schema.FILE).write_bytes(DAMAGE[damage]((state / schema.FILE).read_bytes()))
    before, ledger = contents(state), start(folder=state)
    for use in lambda: ledger.entries(JUNE), lambda: ledger.write([ENTRY]), ledger.known_certificates:
        with pytest.raises(LedgerError, match=r"damaged .* restore the latest backup"):
            use()
    ledger.close()
    assert contents(state) == before


def test_a_flipped_bit_stops_all_writing(start, state):
    with closing(start()) as ledger:
        ledger.write([ENTRY])
    file = state / schema.FILE
    file.write_bytes(file.read_bytes().replace(b"-0.000000010", b"-0.000000011"))
    ledger = start()
    for use in lambda: ledger.entries(JUNE), lambda: ledger.write([]):
        with pytest.raises(LedgerError, match="a row of contracts was changed"):
            use()


def test_a_ledger_that_is_deleted_in_use_takes_no_more_writes(start, state):
    ledger = start()
    shutil.rmtree(state)
    with pytest.raises(LedgerError, match="removed"):
        ledger.write([ENTRY])


def test_a_full_disk_loses_nothing_and_the_ledger_recovers(start):
    ledger = start()
    ledger.write([ENTRY])
    for records in [], [schedule()]:
        with pytest.raises(LedgerError, match="free"), full_disk():
            ledger.write(records)
    assert (ledger.entries(JUNE), ledger.schedule_before(math.inf)) == ([ENTRY], None)
    ledger.write([schedule()])
    assert ledger.schedule_before(math.inf) == schedule()


@pytest.mark.parametrize("stored", [[], [ENTRY]])
def test_a_daemon_that_starts_on_a_full_disk_can_read_and_later_write(start, stored):
    if stored:
        with closing(start()) as ledger:
            ledger.write(stored)
    with pytest.raises(LedgerError, match="free"), full_disk():
        ledger = start()
        found = ledger.entries(JUNE)
        ledger.remember({"mill": [b"der"]})
    assert found == stored
    ledger.write([schedule()])
    assert (ledger.schedule_before(math.inf), ledger.known_certificates()) == (schedule(), {"mill": [b"der"]})


def test_a_migration_that_finds_the_disk_full_harms_nothing_and_is_tried_again(start, state):
    shutil.copytree(Path(__file__).parents[1] / "release" / "0.1.0" / "farm" / "state", state)
    with full_disk():
        ledger = start()
        before = ledger.shared("mill", 0, 2**36, 9), ledger.digests("mill", 0, 2**36, 2**36), ledger.readings(0, 2**36)
    ledger.write([])
    assert before == (ledger.shared("mill", 0, 2**36, 9), {}, [])
    assert ledger.digests("mill", 0, 2**36, 2**36)[0].records == len(before[0]) > 0


def test_a_state_folder_that_cannot_be_made_is_tried_again(start, state):
    state.write_text("in the way")
    ledger = start()
    with pytest.raises(LedgerError, match="check that the folder"):
        ledger.write([])
    state.unlink()
    ledger.write([ENTRY])
    assert ledger.entries(JUNE) == [ENTRY]


def test_a_backup_while_running_can_be_restored(start, state, tmp_path):
    ledger = start()
    ledger.write([ENTRY])
    (tmp_path / "restored").mkdir()
    with Reader.open(state) as reader:
        reader.back_up(tmp_path / "restored" / schema.FILE)
        ledger.write([schedule()])
        assert reader.schedules() == [schedule()]
    assert list(contents(tmp_path / "restored")) == [schema.FILE]
    restored = start(folder=tmp_path / "restored")
    restored.write([])
    assert (restored.entries(JUNE), restored.reader.schedules()) == ([ENTRY], [])


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_reading_under_sudo_leaves_only_files_of_the_daemons_user(start, state):
    start().close()
    os.chown(state / schema.FILE, 4321, 4321)
    with Reader.open(state) as reader:
        reader.all_entries()
    assert {file.stat().st_uid for file in state.iterdir()} == {4321}
