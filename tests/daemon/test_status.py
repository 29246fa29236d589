"""`mgnode status`, and the reasons that it gives, on real daemons."""

import json
import re
import time
from contextlib import closing
from decimal import Decimal

import pytest
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.daemon.identity import keys
from mgnode.daemon.ledger.store import Ledger
from mgnode.protocol.contract import Contract, Entry
from mgnode.times import iso
from tests.daemons import Site, pair, sites
from tests.watching import calm_pair, cleared, problems, reload, status_when


def status(site, *options):
    return CliRunner().invoke(mgnode, ["status", str(site.path), *options])


def shown(site):
    return " ".join(status(site).stdout.split())


def mill_is(state):
    return lambda status: status["neighbors"]["mill"]["state"] == state


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with sites(calm_pair(), tmp_path_factory.mktemp("status")) as found:
        for site in found.values():
            site.edit(lambda config: config["market"].update(timeout="2s"))
            site.start()
        yield found["farm"], found["mill"]


@pytest.fixture
def market(running):
    """A test may change the site files, which are put back after it."""
    for site in running:
        status_when(site, lambda status: cleared(status) and not status["attention"])
    originals = {site: site.path.read_text() for site in running}
    yield running
    for site, text in originals.items():
        if site.path.read_text() != text:
            site.path.write_text(text)
            reload(site)


def test_all_is_well(market):
    farm, _ = market
    text = shown(farm)
    for words in ("Next cleared", "buys 40 kW from mill", "EUR/kWh", "Gate closes in", "mill ok", "Nothing needs"):
        assert words in text
    assert json.loads(status(farm, "--json").stdout)["neighbors"]["mill"]["state"] == "ok"


def test_a_rejected_reload_is_shown_though_the_file_is_broken(market):
    farm, _ = market
    reload(farm, lambda config: config["site"].update(lode=1))
    status_when(farm, lambda status: problems(status, "reload"))
    assert "the old config stays in use" in shown(farm)
    assert "lode" in shown(farm)


def test_unserved_load(market):
    farm, _ = market
    reload(farm, lambda config: config["site"].update(load=200))
    status_when(farm, lambda status: abs(status["next"]["unserved"] - 60) < 0.005)
    assert "60 kW of load is unserved in the next slot → shed" in shown(farm)


def test_a_forecast_that_ran_out_and_then_broke(market):
    farm, _ = market
    file, now = farm.folder / "load.csv", time.time()
    file.write_text(f"time,load\n{iso(now - 7200)},40\n{iso(now - 3600)},40\n")
    reload(farm, lambda config: config["site"].update(load={"file": "load.csv", "default": 40}))
    status_when(farm, lambda status: problems(status, "forecast"))
    assert "no forecast: load uses its default" in shown(farm)
    file.write_text("")
    status_when(farm, lambda status: len(problems(status, "forecast")) == 2)
    assert "load.csv" in shown(farm)


def test_another_sites_daemon_on_the_port(market):
    farm, mill = market
    stray = Site(farm.folder / "stray.yaml")
    stray.path.write_text(f"site: {{name: farm}}\ndaemon: {{admin: '{mill.config['daemon']['admin']}'}}")
    assert "is the daemon of 'mill', not of 'farm'" in status(stray).stderr


def test_terms_differ(market):
    farm, mill = market
    reload(mill, lambda config: config["market"].update(price_cap=11))
    status_when(farm, mill_is("terms_differ"))
    assert "price_cap is 10 here and 11 at mill" in shown(farm)


def test_a_wrong_certificate_is_named_at_both_ends(market):
    farm, mill = market
    keys.create("mill", mill.folder / "other.key", mill.folder / "other.crt")
    reload(mill, lambda config: config["daemon"].update(key="other.key", certificate="other.crt"))
    status_when(mill, lambda status: status["neighbors"]["farm"]["state"] == "wrong_certificate")
    assert "farm hangs up on our certificate" in shown(mill)
    status_when(farm, mill_is("wrong_certificate"))
    assert "ask mill for its site.crt" in shown(farm)


def test_a_neighbor_that_keeps_dropping_out_is_on_probation(market):
    farm, mill = market
    for gate in ("1s", "0s"):  # each change of terms starts the mill over
        reload(mill, lambda config, gate=gate: config["market"].update(gate=gate))
        status_when(farm, mill_is("terms_differ" if gate == "1s" else "probation"))


def test_a_daemon_that_is_not_running(tmp_path):
    with sites(calm_pair(), tmp_path) as found:
        done = status(found["farm"])
    assert (done.exit_code, done.stdout) == (2, "")
    assert "the daemon is not running" in done.stderr


@pytest.mark.slow
def test_a_dead_neighbor_that_owes_an_answer_returns_with_a_wrong_clock_and_cannot_agree(tmp_path):
    with sites(pair(slot="2s", lead="8s", timeout="2s", max_rounds=2), tmp_path) as found:
        farm, mill = found["farm"], found["mill"]
        unanswered = Contract("pair", 86400, 86402, 1, "mill", "farm", Decimal(1), Decimal(1), "kW", "EUR")
        with closing(Ledger.open(farm.folder / "state", "farm")) as ledger:
            ledger.write([Entry("mill", unanswered, "c2lnbmVk", 86000)])
        status_when(farm.start(), mill_is("unreachable"))
        assert "nothing listens there" in shown(farm)
        assert "signed with mill, and no answer yet, for the slot at 1970-01-02" in shown(farm)

        faults = tmp_path / "faults.yaml"
        faults.write_text("faults: [{kind: clock, site: mill, offset: 4s}]")
        mill.start("--faults", faults)
        reason = status_when(farm, mill_is("clock_off"))["neighbors"]["mill"]["reason"]
        assert re.fullmatch("the clock of mill is [3-5] s ahead of this site's", reason)
        status_when(farm, lambda status: not problems(status, "unconfirmed"))
        failed = status_when(farm, lambda status: problems(status, "no_agreement"))
        assert "max_rounds" in problems(failed, "no_agreement")[0]["cure"]
        mill.stop()
