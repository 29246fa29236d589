import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
import yaml

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.daemon.setup import Setup
from mgnode.lab.cluster.runner import cluster
from mgnode.lab.markets import village
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from tests.daemons import MGNODE, mgnode, pair, sites, until
from tests.markets import CONFIGS, START, faults, result, study


def daemons_under(folder):
    """Process states by id. A daemon's command line names its site file."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if os.fsencode(folder / "mgnode-") in (process / "cmdline").read_bytes():
                found[int(process.name)] = (process / "stat").read_text().rpartition(") ")[2][0]
        except OSError:
            continue
    return found


def test_the_demo_prints_the_papers_result_and_leaves_nothing(tmp_path):
    done = mgnode("demo", env=os.environ | {"TMPDIR": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert [done.stdout.count(figure) for figure in ("67.32", "1.081", "Total cost 1463.01")] == [3, 3, 1]
    assert "59.36" in done.stdout
    assert not daemons_under(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
@pytest.mark.slow
def test_no_daemon_outlives_the_cluster_even_a_frozen_one(tmp_path, number):
    (tmp_path / "market.yaml").write_text(yaml.safe_dump(pair(timeout="5m")))
    (tmp_path / "faults.yaml").write_text("faults: [{kind: pause, site: mill, at_round: 2}]")
    command = [*MGNODE, "cluster", "market.yaml", "--faults", "faults.yaml"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)}, stderr=subprocess.PIPE
    ) as run:
        try:
            until(lambda: "T" in daemons_under(tmp_path).values())
            assert len(daemons_under(tmp_path)) == 2
        finally:
            run.send_signal(number)
        assert b"Traceback" not in run.communicate(timeout=60)[1]
    until(lambda: not daemons_under(tmp_path))


def test_real_daemons_and_the_simulator_agree_over_several_slots_with_a_battery(tmp_path):
    data = pair()
    (tmp_path / "load.csv").write_text("time,load\n" + "".join(f"{START + 3600 * k},{20 + 25 * k}\n" for k in range(4)))
    battery = {"capacity": 50, "charge_max": 20, "discharge_max": 20, "efficiency": 0.9, "initial": 0, "reserve": 0.3}
    data["sites"]["farm"] |= {"load": {"file": "load.csv"}, "batteries": {"shed": battery}}
    market = study(data, 4, tmp_path)
    real, simulated = result(cluster(market)), result(simulate(market))
    assert real.cleared
    assert any(slot.sites["farm"].dispatch["shed"] for slot in real.slots)
    assert [slot.total_cost for slot in real.slots] == pytest.approx([s.total_cost for s in simulated.slots], abs=0.01)


@pytest.mark.slow
def test_a_daemon_killed_between_storing_and_sending_comes_back_and_clears():
    market = study(pair(timeout="2s"))
    run = cluster(market, faults(market, {"kind": "crash", "site": "farm", "at_step": "stored", "for": "20m"}))
    assert result(run).cleared
    for books in run.books.values():
        assert books.entries[0].contract.attempt == 1 or books is run.books["mill"]
        assert "unconfirmed" not in [entry.state for entry in books.entries]
    assert run.books["farm"].entries[-1].signed_at > market.origin + 1200


@pytest.mark.slow
def test_run_with_faults_restarts_its_own_daemon(tmp_path):
    (tmp_path / "faults.yaml").write_text("faults: [{kind: crash, site: farm, at_round: 3, for: 1s}]")
    with sites(pair(), tmp_path) as found:
        for site in found.values():
            site.start(
                "--once", "--json", "--from", "2026-06-01T10:00Z", "--wait", "90s", "--faults", tmp_path / "faults.yaml"
            )
        assert [site.process.wait(150) for site in found.values()] == [0, 0]
        assert [entry["event"] for entry in found["farm"].logs("fault")] == [
            f"crash fault at farm {v}" for v in ("begins", "ends")
        ]
        trades = [json.loads((site.folder / "out").read_text())["slots"][0]["trades"] for site in found.values()]
        assert trades[0] == trades[1] != []


def test_split_gives_each_site_only_its_own_data(tmp_path):
    path = CONFIGS / "village" / "market.yaml"
    assert mgnode("split", path, "--out", tmp_path).returncode == 0
    whole = Study.load(path, START)
    for name, site in whole.sites.items():
        own = Setup.load(tmp_path / name / "site.yaml").forecasts.site()
        assert (own.terms, own.lines, own.forecast(START, START + 3600)) == (
            site.terms,
            site.lines,
            site.forecast(START, START + 3600),
        )
    text = "".join(file.read_text() for file in (tmp_path / "hill").rglob("*") if file.suffix in (".yaml", ".csv"))
    assert not [word for word in ("homes", "meadow", "diesel", "tariff") if word in text]
    again = mgnode("split", path, "--out", tmp_path)
    assert (again.returncode, "may hold a key" in again.stderr) == (2, True)


def test_odd_names_stay_inside_the_folder(tmp_path):
    data = pair() | {"sites": {name: {} for name in ("..", "a/b", "no", "010", "Müller")}, "lines": []}
    with sites(data, tmp_path / "out") as found:
        assert [load(site.path, SiteFile).site.name for site in found.values()] == list(data["sites"])
        assert len(list((tmp_path / "out").glob("*/site.yaml"))) == 5


def test_the_packaged_markets_are_the_ones_in_configs():
    assert village.MARKET.read_text() == (CONFIGS / "village" / "market.yaml").read_text()
    assert village.profiles(START - 36000, 3) == (CONFIGS / "village" / "profiles.csv").read_text()
    assert village.MARKET.with_name("paper-full.yaml").read_text() == (CONFIGS / "paper-full.yaml").read_text()


@pytest.mark.slow
def test_a_run_goes_on_until_a_daemon_has_seen_its_clock_set_right():
    market = study(pair(slot="2m", gate="10s", timeout="2s"))
    set_back = faults(market, {"kind": "clock", "site": "farm", "at_step": "agreed", "for": "1.5s", "offset": "-5m"})
    assert result(cluster(market, set_back)).cleared
