"""Real daemons: meter readings from end to end, and getting a lost ledger back."""

import json
import shutil
import time
from contextlib import closing
from decimal import Decimal

import pytest

from mgnode.daemon.ledger.store import Ledger, Reader
from mgnode.daemon.setup import Setup
from mgnode.protocol.contract import Contract, Entry
from mgnode.times import iso, parse_moment
from tests.daemons import mgnode, pair, sites, until
from tests.watching import CALM, ask, calm_pair, problems, status_when, write

QUICK = {"slot": "1s", "lead": "4s", "gate": "0s", "timeout": "3s", "method": "newton"}
DAY = 86400


def ledger(*words):
    return json.loads(mgnode("ledger", *words, "--json").stdout, parse_float=Decimal)


def running(found):
    for site in found.values():
        site.start()
    for site in found.values():
        status_when(site)
    return found["farm"], found["mill"]


def delivered(site, count, after=0):
    """Waits for so many confirmed contracts of slots that are over."""

    def look():
        entries = {e.contract.start: e.contract for e in site.books().entries if e.countersignature}
        over = [contract for start, contract in sorted(entries.items()) if after <= start < time.time() - 1]
        return len(over) >= count and over[:count]

    return until(look)


def meter(site, line, contract, energy):
    reply = write(site, "/v1/meter", {"line": line, "start": iso(contract.start), "energy": energy})
    assert reply.status == 200, reply.text


def matching(farm, mill, *options, condition=lambda account: True):
    """Waits until both statements have the same digits and digests, and gives the farm's."""

    def look():
        ours, theirs = (ledger("statement", site.path, *options)["accounts"] for site in (farm, mill))
        parts = "confirmed", "metered", "rounded", "disputed"
        same = ours and theirs and all(ours[0][part] == theirs[0][part] for part in parts)
        return same and condition(ours[0]) and ours[0]

    return until(look)


def verified(site):
    found = ledger("verify", site.path)
    assert found["ok"], found
    return found


def test_readings_late_twice_corrected_from_one_end_and_during_a_cut(tmp_path):
    with sites(pair(**QUICK), tmp_path) as found:
        farm, mill = running(found)
        twice, corrected, one_end, unread, during_cut, late = slots = delivered(farm, 6)
        period = "--from", iso(twice.start), "--until", iso(late.end)
        for _ in range(2):
            meter(mill, "farm", twice, -0.011)
            meter(farm, "mill", twice, 0.0108)
        meter(mill, "farm", corrected, -9)
        meter(farm, "mill", corrected, 0.007)
        status_when(farm, lambda status: problems(status, "meter"))
        meter(mill, "farm", corrected, -0.009)
        status_when(farm, lambda status: not problems(status, "meter"))
        meter(farm, "mill", one_end, 0.005)
        assert farm.stop() == 0
        meter(mill, "farm", during_cut, 0)
        assert mill.stop() == 0
        status_when(farm.start())
        meter(farm, "mill", during_cut, 0.0001)
        meter(farm, "mill", late, 0.004)
        status_when(mill.start())
        meter(mill, "farm", late, -0.003)

        counted = Decimal("0.011"), Decimal("0.009"), Decimal("0.005"), unread.power / 3600, 0, Decimal("0.003")
        owed = sum(energy * contract.price for energy, contract in zip(counted, slots, strict=True))
        account = matching(farm, mill, *period, condition=lambda a: abs(Decimal(a["metered"]["amount"]) - owed) < 1e-17)
        assert (account["metered"]["debtor"], account["metered"]["estimated"]) == ("farm", 1)
        for site in farm, mill:
            verified(site)
        (published,) = ask(farm, f"/v1/accounts?from={iso(twice.start)}&timezone=Asia/Tokyo").json["accounts"]
        assert published["slots"] - published["estimated"] == 5


@pytest.mark.parametrize("backup", [False, True], ids=["deleted", "restored"])
@pytest.mark.slow
def test_a_lost_ledger_comes_back_from_the_neighbor(tmp_path, backup):
    with sites(pair(**QUICK), tmp_path) as found:
        farm, mill = running(found)
        state = farm.folder / "state"
        assert mgnode("ledger", "backup", farm.path, tmp_path / "backup").returncode == 0
        saved = delivered(farm, 1)[0]
        contract = delivered(farm, 1, after=saved.start + 1)[0]
        meter(farm, "mill", saved, 0.004)
        meter(mill, "farm", contract, -0.002)
        before = matching(
            farm,
            mill,
            "--until",
            iso(contract.end),
            condition=lambda a: a["metered"]["contracts"] - a["metered"]["estimated"] == 2,
        )
        shutil.rmtree(state)  # under the running daemon, which notices at its next write
        status_when(farm, lambda status: problems(status, "ledger"))
        farm.stop()
        if backup:
            state.mkdir(exist_ok=True)
            shutil.copy(tmp_path / "backup", state / "ledger.sqlite3")
        lost = time.time()
        status_when(farm.start(), lambda status: (status["neighbors"]["mill"]["ledgers"] or {}).get("state") == "same")
        assert matching(farm, mill, "--until", iso(contract.end))["metered"] == before["metered"]
        following = delivered(farm, 2, after=lost)[-1]
        assert matching(farm, mill, "--until", iso(following.end))["unconfirmed"] == []
        assert verified(farm)["unpinned"] == []
        assert farm.logs("recovered")
        assert "ledgers matched" in until(
            lambda: (shown := mgnode("status", farm.path).stdout).count("matched") and shown
        )


def test_a_neighbor_can_neither_change_our_reading_nor_plant_a_contract(tmp_path):
    with sites(pair(**CALM | {"timeout": "1s"}), tmp_path) as found:
        farm, mill = found["farm"], found["mill"]
        planted = Contract("pair", midnight(3), midnight(2), 1, "mill", "farm", Decimal(80), Decimal(9), "kW", "EUR")
        status_when(farm.start())
        meter(farm, "mill", planted, 5)
        with Reader.open(farm.folder / "state") as reader:
            (genuine,) = reader.readings()
        sign = Setup.load(mill.path).identity.signer({}).sign
        changed = genuine._replace(energy=Decimal(1900), revision=genuine.revision + 1)
        forged = [changed, changed._replace(signature=sign(changed.text()))]
        with closing(Ledger.open(mill.folder / "state", "mill")) as store:
            store.write([*forged, Entry("farm", planted, sign(planted.text()), 0.0, genuine.signature)])
        mill.start()
        status_when(farm, lambda status: problems(status, "ledgers_differ"))
        assert "refused 3 of the records" in farm.logs("bad_signature")[0]["event"]
        (account,) = ledger("statement", farm.path, "--until", iso(midnight(1)))["accounts"]
        assert (account["metered"]["contracts"], account["metered"]["unpriced"][0]["energy"]) == (0, "5")
        verified(farm)


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    with sites(calm_pair(), tmp_path_factory.mktemp("calm")) as found:
        yield running(found)


def midnight(days_ago):
    return int(time.time()) // DAY * DAY - days_ago * DAY


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"line": "town"}, "mill"),
        ({"start": iso(midnight(-2))}, "has not begun"),
        ({"start": iso(midnight(2) + 60)}, "no slot starts"),
        ({"start": "2026-06-01T10:00"}, "time zone"),
        ({"start": 5}, "cannot read the time"),
        ({"energy": 5e6}, "check the unit"),
        ({"energy": "5"}, "energy"),
        ({"battery": "shed"}, "battery"),
    ],
)
def test_what_cannot_be_a_reading_is_refused(calm, change, words):
    reply = write(calm[0], "/v1/meter", {"line": "mill", "start": iso(midnight(2)), "energy": 5} | change)
    assert (reply.status, words in reply.text) == (400, True), reply.text


def test_an_export_with_two_counters_is_imported_and_corrected(calm, tmp_path):
    farm, mill = calm
    export = tmp_path / "export.csv"

    def run(last, *options):
        rows = zip(range(30, 26, -1), (1000, 1100, 1300, last), (50, 50, 80, 80), strict=True)
        export.write_text(
            "time;Bezug (kWh);Einspeisung (kWh)\n" + "".join(f"{iso(midnight(d))};{i};{o}\n" for d, i, o in rows)
        )
        columns = "--imports", "Bezug (kWh)", "--exports", "3", "--cumulative"
        return mgnode("ledger", "import", farm.path, export, "--neighbor", "mill", *columns, *options)

    assert (run(1400).returncode, "--from" in run(1400).stderr) == (2, True)
    since = "--from", iso(midnight(40))
    assert "Signed" not in run(1400, *since, "--dry-run").stdout
    assert "3 new readings" in run(1400, *since).stdout
    assert "1 corrections; 2 are unchanged" in run(1450, *since).stdout
    wanted = [(midnight(30), "100"), (midnight(29), "170"), (midnight(28), "150")]

    def listed(account):
        return [(parse_moment(each["start"]), each["energy"]) for each in account["metered"]["unpriced"]] == wanted

    matching(farm, mill, "--until", iso(midnight(20)), condition=listed)
