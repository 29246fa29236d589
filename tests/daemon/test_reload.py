"""`mgnode reload` reports what the real daemon did, and a daemon copes with its clock and its log."""

import json
import os
import shlex
import subprocess
import time
from pathlib import Path

import pytest

from tests.daemons import MGNODE, mgnode, pair, sites, until
from tests.watching import CALM, ask, calm_pair, cleared, problems, status_when

UNIT = Path(__file__).parents[2] / "systemd" / "mgnode@.service"


@pytest.fixture
def market(tmp_path):
    with sites(calm_pair(), tmp_path) as found:
        farm = found["farm"]
        (farm.folder / "load.csv").write_text(f"time,load\n{int(time.time()) - 86400},40\n{int(time.time())},40\n")
        farm.edit(lambda config: config["site"].update(load={"file": "load.csv", "default": 40}))
        for site in found.values():
            site.start()
        status_when(farm, cleared)
        yield farm, found["mill"]


def systemctl_reload(site):
    [line] = [line for line in UNIT.read_text().splitlines() if line.startswith("ExecReload=")]
    return mgnode(*shlex.split(line.replace("/etc/mgnode/%i/site.yaml", shlex.quote(str(site.path))))[2:])


def remove_mill(farm):
    assert mgnode("neighbor", "remove", farm.path, "mill", "--yes").returncode == 0


def shut_out(farm, mill):
    status_when(mill, lambda status: status["neighbors"]["farm"]["state"] == "wrong_certificate")
    return not status_when(farm)["neighbors"]


def test_a_file_that_passes_check_and_that_the_daemon_rejects_fails_the_reload(market):
    farm, mill = market
    remove_mill(farm)
    listen = farm.config["daemon"]["listen"]
    farm.edit(lambda config: config["daemon"].update(listen=False))
    assert mgnode("check", farm.path).returncode == 0
    done = systemctl_reload(farm)
    assert (done.returncode, "daemon.listen: cannot change in a reload" in done.stderr) == (2, True)
    assert status_when(farm)["neighbors"]["mill"]["state"] == "ok"

    farm.edit(lambda config: config["daemon"].update(listen=listen))
    assert ask(farm, "/v1/reload", "").status == 401
    assert systemctl_reload(farm).returncode == 0
    assert shut_out(farm, mill)
    assert not problems(status_when(farm), "reload")

    farm.stop()
    assert "not running" in systemctl_reload(farm).stderr


def test_a_forecast_that_has_broken_holds_up_no_revocation(market):
    farm, mill = market
    until(lambda: list((farm.folder / "state" / "forecasts").glob("*.csv")))
    (farm.folder / "load.csv").write_text("time,lo")
    remove_mill(farm)
    done = systemctl_reload(farm)
    assert (done.returncode, "Warning" in done.stdout, "load.csv" in done.stdout) == (0, True, True)
    assert shut_out(farm, mill)


@pytest.mark.parametrize(
    ("section", "change"),
    [
        ("site", {"load": {"file": "missing"}}),
        ("mqtt", {"broker": "127.0.0.1:1", "username": "u", "password_file": "missing"}),
    ],
)
@pytest.mark.slow
def test_nor_does_a_section_that_cannot_be_used_though_the_reload_says_so(market, section, change):
    farm, mill = market
    remove_mill(farm)
    farm.edit(lambda config: config.setdefault(section, {}).update(change))
    done = systemctl_reload(farm)
    assert (done.returncode, f"the old {section} section" in done.stderr, "missing" in done.stderr) == (2, True, True)
    assert shut_out(farm, mill)
    assert status_when(farm)["current"]["load"] == 40


def test_a_daemon_that_boots_in_the_past_is_not_ready_and_rewrites_nothing(tmp_path):
    with sites(pair(slot="1s", timeout="100ms"), tmp_path) as found:
        farm, faults = found["farm"].start(), tmp_path / "faults.yaml"
        until(lambda: len(farm.logs("gate")) > 1)
        farm.stop()
        before = farm.books().schedules
        farm.edit(lambda config: config["site"].update(load=7))
        faults.write_text("faults: [{kind: clock, site: farm, offset: -1h}]")
        farm.start("--faults", faults)
        status = status_when(farm)
        assert (status["current"], problems(status, "clock")[0]["urgent"]) == (None, True)
        ready = ask(farm, "/v1/ready")
        assert (ready.status, "NTP" in ready.json["cure"]) == (503, True)
        assert farm.stop() == 0
        assert farm.books().schedules == before

        farm.start()
        assert not problems(status_when(farm, lambda status: status["current"]), "clock")
        assert ask(farm, "/v1/ready").status == 200


def test_a_log_that_cannot_be_written_stops_nothing(tmp_path):
    with sites(calm_pair(), tmp_path) as found, Path("/dev/full").open("w") as full:
        farm = found["farm"]
        farm.process = subprocess.Popen([*MGNODE, "run", farm.path], stderr=full)
        found["mill"].start()
        status_when(farm, cleared)
        assert farm.stop() == 0


def test_lines_for_the_journal_carry_their_priority(tmp_path):
    with sites(pair(**CALM | {"timeout": "100ms"}), tmp_path) as found:
        farm, log = found["farm"], found["farm"].folder / "log"
        log.touch()
        farm.start(env=os.environ | {"JOURNAL_STREAM": f"{log.stat().st_dev}:{log.stat().st_ino}"})
        until(lambda: "unreachable" in log.read_text())
        farm.stop()
        levels = {(line[:3], json.loads(line[3:])["level"]) for line in log.read_text().splitlines()}
        assert levels == {("<6>", "info"), ("<4>", "warning")}
