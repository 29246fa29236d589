import csv
import io
import random
import shutil
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from mgnode.daemon.ledger import schema
from mgnode.daemon.ledger.store import Ledger
from tests.cli.test_ledger import HOUR, edit, report, run, trade
from tests.ledgers import JUNE, contract, neighbors, reading


@pytest.fixture
def pair(tmp_path):
    return neighbors(tmp_path, "farm", "mill")


def share(pair, *readings):
    """Each end gets them in another order."""
    pair[0].write(*readings)
    pair[1].write(*reversed(readings))


def account(pair, *options):
    """The farm's, which must bill as the mill's does."""
    (ours,), (theirs,) = (report("statement", site.file, *options)["accounts"] for site in pair)
    assert (ours["metered"], ours["rounded"]) == (theirs["metered"], theirs["rounded"])
    return ours


@pytest.mark.parametrize(
    ("at_farm", "at_mill", "debtor", "amount", "disputed"),
    [
        pytest.param("-10", "9.8", "mill", "3.5", False, id="the sending end counts"),
        pytest.param("-10", None, "mill", "3.5", False, id="it alone"),
        pytest.param(None, "9.8", "mill", "3.45", False, id="the other end stands in"),
        pytest.param(None, None, "mill", "4.125", False, id="the contract stands in"),
        pytest.param("0", "0.01", "mill", "1", False, id="the plant was down"),
        pytest.param("7.9", "-8", "farm", "1", False, id="it flowed the other way"),
        pytest.param("-10", "-10", "mill", "3.5", True, id="both claim to have sent"),
        pytest.param("-10", "9.4", "mill", "3.5", True, id="the meters disagree"),
    ],
)
def test_the_billing_rule(pair, at_farm, at_mill, debtor, amount, disputed):
    farm, mill = pair
    trade(farm, mill, replace(contract(), fee=Decimal(1)))  # the farm sells 12.5 kWh at 0.25
    before = account(pair)
    share(pair, *(reading(a, b, energy) for a, b, energy in ((farm, mill, at_farm), (mill, farm, at_mill)) if energy))
    found = account(pair)
    assert (found["metered"]["debtor"], found["metered"]["amount"]) == (debtor, amount)
    assert found["confirmed"] == before["confirmed"]
    assert bool(found["disputed"]) == disputed
    estimated = not (at_farm or at_mill)
    assert found["metered"]["estimated"] == estimated == (found["metered"]["digest"] == before["metered"]["digest"])


def test_a_correction_supersedes_a_reading_and_both_are_kept(pair):
    farm, mill = pair
    trade(farm, mill, contract())
    share(pair, reading(farm, mill, "-100"), reading(farm, mill, "-10", revision=2), reading(farm, mill, "-100"))
    assert account(pair)["metered"]["amount"] == "2.5"
    assert report("verify", mill.file).items() >= {"ok": True, "signatures": 4}.items()


def test_energy_with_no_contract_is_listed_and_not_billed(pair):
    farm, mill = pair
    share(pair, reading(farm, mill, "2.9"), reading(mill, farm, "-3"), reading(farm, mill, "0", JUNE + HOUR))
    metered = account(pair)["metered"]
    (listed,) = metered["unpriced"]
    assert (metered["amount"], listed["sender"], listed["energy"]) == ("0", "mill", "3")
    assert "3.000 kWh from mill to farm" in run("statement", farm.file).stdout


def test_a_reading_counts_in_its_own_unit_and_only_for_its_own_period(pair):
    farm, mill = pair
    trade(farm, mill, contract(), contract(JUNE + HOUR))
    share(pair, reading(farm, mill, "-0.004", unit="MW"), reading(farm, mill, "-1", JUNE + HOUR, seconds=900))
    metered = account(pair)["metered"]
    assert (metered["amount"], metered["estimated"], len(metered["unpriced"])) == ("4.125", 1, 1)


def test_a_silent_neighbor_is_billed_by_our_meter_with_a_note(pair):
    farm, mill = pair
    trade(farm, mill, contract(seller="mill", buyer="farm"))
    farm.write(reading(farm, mill, "8"))
    text = run("statement", farm.file).stdout
    assert "farm owes mill 2.00 EUR" in text
    assert "by the meter of farm alone" in text
    assert "0.1.0" in text
    farm.write(reading(mill, farm, "-8"))
    assert report("statement", farm.file)["accounts"][0]["notes"] == []


def test_sums_are_exact_over_many_weeks(pair):
    farm, mill = pair
    draw, owed, contracts, readings = random.Random(1), Fraction(0), [], []
    for start in range(JUNE, JUNE + 40 * 86400, 86400 - 300):
        power, price, energy = (f"{draw.uniform(0, 9):.{places}f}" for places in (15, 20, 15))
        contracts.append(contract(start, power=power, price=price, seconds=300))
        metered = draw.random() < 0.7
        readings += [reading(mill, farm, energy, start, seconds=300)] * metered
        owed += (Fraction(energy) if metered else Fraction(power) / 12) * Fraction(price)
    trade(farm, mill, *contracts)
    share(pair, *readings)
    assert abs(Fraction(account(pair)["metered"]["amount"]) - owed) <= Fraction(1, 2 * 10**18)
    rows = list(csv.DictReader(io.StringIO(run("statement", farm.file, "--csv").stdout)))
    assert abs(sum(Fraction(row["amount"]) for row in rows) - owed) < Fraction(1, 10**16)
    assert [row["basis"] for row in rows].count("buyer_meter") == len(readings)


@pytest.mark.parametrize(
    ("currency", "total"), [("EUR", "12.35"), ("JPY", "12"), ("KWD", "12.345"), ("shells", "12.35")]
)
def test_totals_are_rounded_to_the_currencys_smallest_unit(pair, currency, total):
    trade(*pair, replace(contract(power="1", price="12.345"), currency=currency))
    assert set(account(pair)["rounded"].values()) == {total}
    assert f"mill owes farm {total} {currency}\n  exactly 12.345 {currency}" in run("statement", pair[0].file).stdout


def test_a_month_begins_in_its_time_zone(pair):
    trade(*pair, *(contract(JUNE + hours * HOUR) for hours in (-3, -2, 0, 717, 718)))
    options = "--month", "2026-06", "--timezone", "Europe/Berlin"
    found = report("statement", pair[0].file, *options)
    assert (found["from"], found["until"]) == ("2026-05-31T22:00:00Z", "2026-06-30T22:00:00Z")
    assert account(pair, *options)["metered"]["contracts"] == 3
    assert report("statement", pair[0].file, "--month", "2026-12")["until"] == "2027-01-01T00:00:00Z"


@pytest.mark.parametrize(
    "options",
    [
        ("--month", "2026-13"),
        ("--month", "0001-01"),
        ("--month", "2026-06", "--from", "2026-06-02"),
        ("--timezone", "Europe/Berlinn"),
        ("--timezone", "../../etc/passwd"),
        ("--html", "site.yaml"),
        ("--html", "no/such/folder.html"),
    ],
)
def test_bad_options_get_one_line(pair, options):
    trade(*pair, contract())
    result = run("statement", pair[0].file, *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)


def test_the_page_has_days_deviations_and_digests_and_names_stay_text(tmp_path):
    pair = one, other = neighbors(tmp_path, "<script>", "mill")
    trade(one, other, *(contract(JUNE + hours * HOUR, seller=one.name) for hours in (0, 22)))
    share(pair, reading(one, other, "-2"))
    run("statement", one.file, "--timezone", "Europe/Berlin", "--html", tmp_path / "june.html")
    page = (tmp_path / "june.html").read_text()
    assert "<script>" not in page
    assert "mill owes &lt;script&gt; 3.63 EUR" in page
    assert "<td>2026-06-01</td><td>12.500</td><td>2.000</td>" in page
    assert "<td>2026-06-02</td><td>12.500</td><td>12.500</td>" in page
    assert "<td>none</td><td>-10.500</td>" in page
    assert account(pair)["metered"]["digest"] in page


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE readings SET energy = '-1'", "the signature of farm does not verify"),
        ("DELETE FROM readings", "readings: 1 rows were written"),
        ("UPDATE digests SET records = 7", "digests: 1 of them"),
    ],
)
def test_verification_covers_readings_and_digests(pair, statement, problem):
    share(pair, reading(*pair, "-2"))
    edit(pair[1], statement)
    assert problem in run("verify", pair[1].file).stdout


def test_a_ledger_of_the_first_release_gives_the_same_statement_before_and_after_its_migration(tmp_path):
    farm = shutil.copytree(Path(__file__).parents[1] / "release" / "0.1.0" / "farm", tmp_path / "farm")
    before = report("statement", farm / "site.yaml"), report("verify", farm / "site.yaml")
    ledger = Ledger.open(farm / "state", "farm")
    with ledger.reader.connection() as db:
        assert schema.version_of(db) == 2
    assert ledger.digests("mill", 0, 2**36, 2**36)[0].records == 3  # two slots, and one attempt that was replaced
    ledger.close()
    assert (report("statement", farm / "site.yaml"), report("verify", farm / "site.yaml")) == before
    assert before[1]["ok"]
