"""Real daemons on the wall clock."""

import json
import os
import signal
import socket
import time

from mgnode.protocol.contract import standing
from tests.daemons import mgnode, pair, sites, until


def in_a_row(starts, slot, count):
    return next((first for first in starts if all(first + k * slot in starts for k in range(count))), None)


def test_daemons_started_in_any_order_clear_slot_after_slot_on_schedule(tmp_path):
    data = pair(slot="3s", lead="9s", gate="1s", timeout="2s")
    data["sites"]["barn"] = {"load": 5}
    data["lines"].append({"from": "farm", "to": "barn", "capacity": 10})
    with sites(data, tmp_path) as found:
        found["barn"].start()
        until(lambda: found["barn"].logs("gate"))
        assert "alone" in found["barn"].logs("gate")[0]["event"]
        found["mill"].start()
        found["farm"].start()

        def supplied():
            """Slots in which barn is served, and mill's cheap power reaches it through farm."""
            schedules = [
                {s.start: s for s in site.books().schedules if s.status == "cleared"} for site in found.values()
            ]
            return in_a_row(sorted(set.intersection(*map(set, schedules))), 3, 4)

        until(lambda: all(site.cleared() for site in found.values()))
        first = until(supplied)
        assert [site.stop() for site in found.values()] == [0, 0, 0]
        for start in range(first, first + 12, 3):
            entry = standing(found["barn"].books().entries)[start, "farm"]
            assert start - 9 <= entry.signed_at < start - 1
            assert abs(float(entry.contract.power) - 5) < 1e-3


def test_neighbors_whose_terms_differ_both_say_which_and_run_alone(tmp_path):
    with sites(pair(), tmp_path) as found:
        found["farm"].edit(lambda config: config["neighbors"]["mill"]["line"].update(capacity=70))
        for site in found.values():
            site.start("--once", "--json", "--wait", "90s")
        assert [site.process.wait(120) for site in found.values()] == [3, 3]
        assert "capacity from mill to farm is 70 here and 80 at mill" in found["farm"].logs("terms_differ")[0]["event"]
        assert "capacity from mill to farm is 80 here and 70 at farm" in found["mill"].logs("terms_differ")[0]["event"]
        assert json.loads((found["farm"].folder / "out").read_text())["slots"][0]["status"] == "alone"


def test_reloads_and_changed_forecasts_bring_new_attempts_and_bad_ones_change_nothing(tmp_path):
    slot = (int(time.time()) // 3600 + 2) * 3600
    with sites(pair(lead="3h", timeout="3s"), tmp_path) as found:
        farm, mill = found["farm"], found["mill"]

        def forecast(load):
            rows = "".join(f"{slot + 3600 * hour},{load}\n" for hour in range(-3, 5))
            (farm.folder / "load.csv").write_text("time,load\n" + rows)

        def buys(power):
            entry = farm.cleared() and standing(farm.books().entries).get((slot, "mill"))
            return entry and abs(float(entry.contract.power) - power) < 2e-3

        farm.start()
        mill.start()
        until(lambda: buys(40))

        farm.edit(lambda config: config["site"].update(lod=1))
        farm.process.send_signal(signal.SIGHUP)
        assert 'did you mean "load"' in until(lambda: farm.logs("reload_rejected"))[0]["event"]

        forecast(30)
        farm.edit(lambda config: config["site"].update(load={"file": "load.csv"}) or config["site"].pop("lod"))
        farm.process.send_signal(signal.SIGHUP)
        until(lambda: buys(30))
        forecast(20)
        until(lambda: buys(20))

        (farm.folder / "load.csv").write_text("time,lo")
        until(lambda: farm.logs("forecast_broken"))
        assert farm.stop() == 0
        farm.start()  # with the file still broken
        for site, peer in ((farm, "mill"), (mill, "farm")):
            site.edit(lambda config, peer=peer: config["neighbors"][peer]["line"].update(capacity=25))
        until(lambda: len([entry for entry in farm.logs() if entry["event"] == "running"]) == 2)
        attempts = len(farm.books().entries)
        for site in (farm, mill):
            site.process.send_signal(signal.SIGHUP)
        until(lambda: len(farm.books().entries) > attempts and not farm.logs("fallback") and buys(20))


def test_systemd_hears_ready_and_the_watchdog_and_a_second_daemon_is_refused(tmp_path):
    with sites(pair(), tmp_path) as found, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"mgnode-test-{os.getpid()}"
        systemd.bind("\0" + name)
        systemd.settimeout(90)
        farm = found["farm"].start(env=os.environ | {"NOTIFY_SOCKET": "@" + name, "WATCHDOG_USEC": "300000"})
        assert [systemd.recv(4096) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]

        second = mgnode("run", farm.path)
        assert (second.returncode, "another daemon" in second.stderr) == (2, True)
        found["mill"].edit(lambda config: config["daemon"].update(listen=farm.config["daemon"]["listen"]))
        taken = mgnode("run", found["mill"].path)
        assert (taken.returncode, taken.stderr.count("\n")) == (2, 1)
        assert "site.yaml: daemon.listen" in taken.stderr
        assert "in use" in taken.stderr

        assert farm.stop() == 0


def test_a_damaged_ledger_is_left_as_it_is_and_nothing_is_signed(tmp_path):
    with sites(pair(), tmp_path) as found:
        farm, mill = found["farm"], found["mill"]
        ledger = farm.folder / "state" / "ledger.sqlite3"
        ledger.parent.mkdir()
        ledger.write_bytes(b"not a database" * 500)
        farm.start()
        mill.start("--once", "--wait", "1s")
        assert "ledger.sqlite3" in until(lambda: farm.logs("ledger_failed"))[0]["event"]
        assert mill.process.wait(120) == 3
        assert farm.logs("scheduled")
        assert farm.stop() == 0
        assert ledger.read_bytes() == b"not a database" * 500
        assert not mill.books().entries
