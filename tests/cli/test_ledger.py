import csv
import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from decimal import Decimal

import pytest
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.daemon.identity import keys
from mgnode.daemon.ledger import schema
from mgnode.spreadsheet import write_csv
from tests.ledgers import JUNE, Place, agreement, contract, neighbors, schedule, signed

HOUR = 3600


def run(*arguments):
    return CliRunner().invoke(mgnode, ["ledger", *map(str, arguments)], catch_exceptions=False)


def report(*arguments):
    return json.loads(run(*arguments, "--json").stdout, parse_float=Decimal)


def trade(one, other, *contracts):
    ours, theirs = zip(*(signed(terms, one, other) for terms in contracts), strict=True)
    one.write(*ours)
    other.write(*theirs)


def edit(place, statement, *, careful=False):
    """A careful forger also mends the checksums and the tallies."""
    with closing(sqlite3.connect(place.state / schema.FILE)) as db, db:
        db.execute(statement)
        for table in (schema.CONTRACTS, schema.SCHEDULES, schema.CERTIFICATES) if careful else ():
            for row in db.execute(f"SELECT * FROM {table.name}").fetchall():
                values = schema.checksum(row[:-1]), *row[: len(table.key)]
                db.execute(f"UPDATE {table.name} SET checksum = ? WHERE {table.by_key}", values)
            db.execute(f"UPDATE tallies SET rows = (SELECT count(*) FROM {table.name}) WHERE name = ?", (table.name,))


@pytest.fixture
def sites(tmp_path):
    """Three slots: one replaced by a second attempt, one the other way, and one that the farm has not heard back on."""
    farm, mill, _ = neighbors(tmp_path, "farm", "mill", "town")
    final = contract(attempt=2, power="10.000001", price="0.123456789012345678")
    trade(farm, mill, contract(), final, contract(JUNE + HOUR, seller="mill", buyer="farm", power="2", price="0.1"))
    ours, theirs = signed(contract(JUNE + 2 * HOUR, power="4", price="0.5"), farm, mill)
    void = replace(signed(contract(attempt=3), farm, mill)[0], countersignature=None, void=True)
    farm.write(replace(ours, countersignature=None), void, agreement(), schedule(deals={"mill": final.deal("farm")}))
    mill.write(theirs)
    return farm, mill


def test_json_has_the_standing_contracts_in_exact_digits(sites):
    first, second, third = report(sites[0].file)["contracts"]
    assert first == {
        "start": "2026-06-01T00:00:00Z",
        "end": "2026-06-01T01:00:00Z",
        "seller": "farm",
        "buyer": "mill",
        "power": Decimal("10.000001"),
        "power_unit": "kW",
        "price": Decimal("0.123456789012345678"),
        "currency": "EUR",
        "attempt": 2,
        "state": "confirmed",
        "fee": 0,
    }
    assert (second["seller"], third["state"]) == ("mill", "unconfirmed")
    assert report(sites[0].file, "--from", "2026-06-01T01:00Z", "--until", "2026-06-01T02:00Z")["contracts"] == [second]
    assert report("--neighbor", "town", sites[0].file)["contracts"] == []
    assert "10.000001 kW" in run(sites[0].file).stdout


def test_names_stay_text(tmp_path):
    one, other = neighbors(tmp_path, "=1+1", "[red]{mill}")
    trade(one, other, contract(seller=one.name, buyer=other.name, price="-0.00000001"))
    (row,) = csv.DictReader(io.StringIO(run(one.file, "--csv").stdout))
    assert (row["seller"], row["price"]) == ("'=1+1", "-0.00000001")
    assert other.name in run(one.file).stdout


def test_only_text_is_guarded_in_a_spreadsheet():
    file = io.StringIO()
    write_csv(file, ["@a"], [["-5", " +1", "\tx", "a;=1", -5, -0.5, Decimal("-1E-9")]])
    assert file.getvalue() == '"\'@a"\n"\'-5","\' +1","\'\tx","a;=1",-5,-0.5,-0.000000001\n'


def test_statements_match_and_show_unconfirmed_contracts_apart(sites):
    (farm,), (mill,) = (report("statement", site.file)["accounts"] for site in sites)
    assert farm["confirmed"]["amount"] == "1.034568013580245792345678"
    assert (farm["confirmed"]["debtor"], farm["confirmed"]["sold"]) == ("mill", {"farm": "10.000001", "mill": "2"})
    assert (len(farm["unconfirmed"]), mill["unconfirmed"]) == (1, [])
    assert farm["confirmed"]["digest"] != mill["confirmed"]["digest"]
    assert farm["if_confirmed"] == mill["confirmed"]
    assert "With those, mill owes farm 3.034568013580245792345678 EUR" in run("statement", sites[0].file).stdout


@pytest.mark.parametrize(
    ("slots", "price", "debt"),
    [
        (3, "1", "mill owes farm 0.25 "),
        (1, "1", "mill owes farm 0.083333333333333333 "),
        (3, "-2", "farm owes mill 0.5 "),
    ],
)
def test_a_statement_rounds_at_most_once(tmp_path, slots, price, debt):
    farm, mill = neighbors(tmp_path, "farm", "mill")
    trade(farm, mill, *(contract(JUNE + 300 * slot, power="1", price=price, seconds=300) for slot in range(slots)))
    assert debt in run("statement", farm.file).stdout
    assert debt in run("statement", mill.file).stdout


def test_a_fee_is_signed_stored_and_billed(tmp_path):
    farm, mill = neighbors(tmp_path, "farm", "mill")
    paid = replace(contract(seconds=900), fee=Decimal("1.5"))
    trade(farm, mill, paid, replace(contract(JUNE + HOUR, power="0"), fee=Decimal("-0.25")))
    farm.write(schedule(deals={"mill": paid.deal("farm")}))
    assert [each["fee"] for each in report(farm.file)["contracts"]] == [Decimal("1.5"), Decimal("-0.25")]
    assert report("statement", mill.file)["accounts"][0]["confirmed"]["amount"] == "2.03125"
    assert report("verify", farm.file)["ok"]
    edit(farm, "UPDATE contracts SET fee = NULL", careful=True)
    assert "does not verify" in run("verify", farm.file).stdout


def test_currencies_are_never_added_up(tmp_path):
    farm, mill = neighbors(tmp_path, "farm", "mill")
    trade(farm, mill, contract(), replace(contract(JUNE + HOUR, power="4"), currency="CHF"))
    accounts = report("statement", farm.file)["accounts"]
    assert [(each["currency"], each["confirmed"]["amount"]) for each in accounts] == [("CHF", "1"), ("EUR", "3.125")]


def test_contracts_verify_after_a_key_change(sites):
    farm, mill = sites
    assert report("verify", farm.file) == {"ok": True, "rows": 11, "signatures": 8, "problems": [], "unpinned": []}
    old = farm.identity().certificates["mill"]
    keys.prepare("mill", mill.key, mill.certificate)
    keys.switch(mill.key, mill.certificate)
    farm.pin(mill)
    assert farm.identity().certificates["mill"] != old
    found = report("verify", farm.file)
    assert found["ok"]
    assert [(each["site"], each["signatures"]) for each in found["unpinned"]] == [("mill", 3)]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE contracts SET signed_at = 5",
        "UPDATE contracts SET void = 1 WHERE countersignature IS NULL",
        "UPDATE contracts SET countersignature = NULL WHERE seller = 'mill'",
        "UPDATE contracts SET power = x'ff', start = 'noon' WHERE seller = 'mill'",
        "UPDATE contracts SET power = CAST(x'ff' AS TEXT)",
        "DELETE FROM contracts WHERE seller = 'mill'",
        "UPDATE schedules SET body = replace(body, 'partial', 'cleared')",
        "UPDATE schedules SET body = '[]'",
        "DELETE FROM schedules",
        "UPDATE agreements SET attempt = 7",
        "DELETE FROM certificates WHERE site = 'town'",
        "DELETE FROM site",
        "DROP TABLE traces",
    ],
)
def test_any_edit_by_hand_fails_verification(sites, statement):
    edit(sites[0], statement)
    result = run("verify", sites[0].file)
    assert (result.exit_code, "FAILED" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE contracts SET price = '0.9' WHERE seller = 'mill'", "the signature of mill does not verify"),
        ("UPDATE contracts SET attempt = 9 WHERE attempt = 3", "the signature of farm does not verify"),
        ("UPDATE contracts SET peer = 'town' WHERE countersignature IS NULL", "not between farm and town"),
        ("UPDATE contracts SET countersignature = signature WHERE NOT void", "no known certificate of mill"),
        ("UPDATE contracts SET void = 1", "both void and confirmed"),
        ("DELETE FROM contracts WHERE attempt = 2", "rests on no confirmed contract"),
        ("UPDATE schedules SET body = replace(body, '-10.000001', '-11')", "rests on no confirmed contract"),
        ("UPDATE certificates SET site = 'mill' WHERE site = 'town'", "it is the certificate of town"),
    ],
)
def test_mended_checksums_do_not_hide_these_edits(sites, statement, problem):
    edit(sites[0], statement, careful=True)
    result = run("verify", sites[0].file)
    assert (result.exit_code, problem in result.stdout, "was changed" in result.stdout) == (1, True, False)


def test_an_edited_ledger_gives_no_statement(sites):
    edit(sites[0], "UPDATE contracts SET price = '9'")
    result = run("statement", sites[0].file)
    assert (result.exit_code, result.stdout, "damaged" in result.stderr) == (1, "", True)


def test_a_backup_holds_the_ledger_and_overwrites_nothing(sites, tmp_path):
    farm, copy = sites[0], tmp_path / "copy.sqlite3"
    before = report(farm.file)
    assert run("backup", farm.file, copy).exit_code == 0
    assert [run("backup", farm.file, path).exit_code for path in (copy, tmp_path / "no" / "folder")] == [2, 2]
    farm.state.rename(tmp_path / "aside")
    farm.state.mkdir()
    copy.rename(farm.state / schema.FILE)
    assert (report(farm.file), report("verify", farm.file)["ok"]) == (before, True)


def test_a_site_that_never_ran_has_no_contracts_and_nothing_to_verify(tmp_path):
    farm = Place(tmp_path, "farm")
    assert report(farm.file) == {"contracts": []}
    assert (run("verify", farm.file).exit_code, farm.state.exists()) == (2, False)


@pytest.mark.parametrize(
    "options", [("--json", "--csv"), ("--neighbor", "mil"), ("--from", "2026-07-01", "--until", "2026-06-01")]
)
def test_bad_options_exit_with_2(sites, options):
    result = run(sites[0].file, *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
