"""Real daemons of an earlier release and of today's code, in one market."""

import json
import subprocess

import pytest

from scripts.old_release import COMMITS, NoHistoryError, install
from tests.daemons import MGNODE, mgnode, pair, sites, until
from tests.markets import clear
from tests.watching import cleared, lacking, reload, status_when

# Two slots are open at any time, and the negotiation is long enough for batteries to ask for previews.
TERMS = {"slot": "1h", "lead": "2h", "gate": "0s", "timeout": "4s"}
BATTERY = {"shed": {"capacity": 20, "charge_max": 5, "discharge_max": 5, "efficiency": 0.9}}
MORE_LOAD = 12  # more than a battery can make up for, so that the contracts must change


@pytest.fixture(params=COMMITS)
def release(request):
    try:
        return install(request.param)
    except NoHistoryError as error:
        lacking(str(error))


def chain(**terms):
    """`farm` lies between `mill` and `dairy`, and passes on their messages and their power."""
    data = pair(**terms)
    data["sites"]["dairy"] = {"load": 15, "generators": {"diesel": {"max": 60, "cost": {"linear": 0.5}}}}
    data["lines"].append({"between": ["farm", "dairy"], "capacity": 50, "cost": {"quadratic": 0.0002}})
    return data


def agreed(found, data, unlike=None):
    """Waits until both ends of each line show one contract for the next slot, and gives (power, price) by line."""

    def look():
        slots = {name: status_when(site, cleared)["next"] for name, site in found.items()}
        deals = {}
        for seller, buyer in (line["between"] for line in data["lines"]):
            sold, bought = slots[seller]["lines"][buyer], slots[buyer]["lines"][seller]
            if (-sold["power"], sold["price"]) != (bought["power"], bought["price"]):
                return None
            deals[seller, buyer] = bought["power"], bought["price"]
        return (not unlike or all(deals[line] != unlike[line] for line in deals)) and deals

    return until(look)


def call_from(name, found, data, before):
    """A site whose load changes calls the next attempt, whatever its name."""
    data["sites"][name]["load"] += MORE_LOAD
    reload(found[name], lambda config: config["site"].update(load=data["sites"][name]["load"]))
    return agreed(found, data, unlike=before)


def ledger(command, *words):
    done = mgnode("ledger", *words, "--json", command=command)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def balances(site, command):
    """By neighbor, and only the keys that every release prints."""
    keys = "debtor", "creditor", "amount", "sold", "contracts", "digest"
    accounts = ledger(command, "statement", site.path)["accounts"]
    return {account["neighbor"]: {key: account["confirmed"][key] for key in keys} for account in accounts}


def statements_match(found):
    """Each is printed by the release that its site runs."""
    books = {name: balances(site, site.command) for name, site in found.items()}
    ends = [(balance, books[peer].get(name)) for name in books for peer, balance in books[name].items()]
    return ends and all(ours == theirs and float(ours["amount"]) > 0 for ours, theirs in ends)


def test_the_release_runs_its_own_code_even_inside_this_checkout(release):
    where = subprocess.check_output([release / "python", "-c", "import mgnode; print(mgnode.__file__)"], text=True)
    assert where.startswith(str(release.parent))


@pytest.mark.parametrize(
    ("market", "method", "batteries"),
    [
        pytest.param(pair, "auto", [], id="pair"),
        pytest.param(pair, "auto", ["farm"], id="battery at the old site"),
        pytest.param(pair, "newton", ["mill"], id="battery at the new site"),
        pytest.param(chain, "auto", ["mill", "dairy"], id="old site between two new ones with batteries"),
        pytest.param(chain, "newton", [], id="old site between two new ones"),
    ],
)
@pytest.mark.slow
def test_they_trade_whichever_calls_and_their_statements_match(release, tmp_path, market, method, batteries):
    data = market(method=method, **TERMS)
    for name in batteries:
        data["sites"][name]["batteries"] = BATTERY
    with sites(data, tmp_path) as found:
        found["farm"].command = [release / "mgnode"]
        for site in found.values():
            site.start()
        deals = agreed(found, data)
        for caller in found:
            deals = call_from(caller, found, data, deals)
            assert all(power > 5 for power, _ in deals.values())
            if not batteries:
                for trade in clear(data).trades:
                    assert deals[trade.seller, trade.buyer] == pytest.approx((trade.power, trade.price), abs=0.01)
        until(lambda: statements_match(found))


@pytest.mark.slow
def test_an_old_site_is_upgraded_alone_and_keeps_its_ledger(release, tmp_path):
    data = pair(**TERMS)
    data["sites"]["farm"]["batteries"] = BATTERY
    with sites(data, tmp_path) as found:
        farm, mill = found["farm"], found["mill"]
        for site in farm, mill:
            site.command = [release / "mgnode"]
            site.start()
        deals = agreed(found, data)
        assert farm.stop() == 0
        written = balances(farm, farm.command)
        assert balances(farm, MGNODE) == written != {}

        farm.command = MGNODE
        data["sites"]["farm"]["load"] += MORE_LOAD
        farm.edit(lambda config: config["site"].update(load=data["sites"]["farm"]["load"]))
        farm.start()
        agreed(found, data, unlike=deals)
        until(lambda: statements_match(found))
        assert [site.stop() for site in (farm, mill)] == [0, 0]
        assert all(ledger(MGNODE, "verify", site.path)["signatures"] >= 4 for site in (farm, mill))
