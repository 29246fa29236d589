"""The simulator's own promises: it repeats itself, and its faults do what they say."""

import os
import random
import subprocess
import sys

import pytest

from mgnode.lab.sim.injector import Injector
from mgnode.lab.sim.simulator import simulate
from tests.markets import CONFIGS, faults, paper, study

MARKET = study(paper(method="newton"))


@pytest.mark.slow
def test_a_seed_gives_the_same_bytes_in_any_process(tmp_path):
    file = tmp_path / "faults.yaml"
    file.write_text(
        """faults:
          - {kind: drop, rate: 0.2, for: 1m}
          - {kind: delay, mean: 20ms, jitter: 20ms, for: 1m}
          - {kind: crash, site: mg3, at_round: 10, for: 20s}
          - {kind: lie, site: mg2, for: 5s}
        """
    )
    command = [sys.executable, "-m", "mgnode", "simulate", CONFIGS / "paper-full.yaml", "--faults", file, "--seed", "7"]
    command += ["--from", "2026-06-01T10:00Z", "--timeline", "--json"]
    one, other = (
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": hashes}, capture_output=True, check=True)
        for hashes in ("1", "2")
    )
    assert (one.stdout, one.stderr) == (other.stdout, other.stderr)
    assert b"mg3" in one.stderr


def test_another_seed_gives_another_run():
    lossy = faults(MARKET, {"kind": "drop", "rate": 0.1})
    assert simulate(MARKET, lossy, 1).history != simulate(MARKET, lossy, 2).history


def test_a_crash_loses_what_was_not_stored():
    before, after = (
        simulate(MARKET, faults(MARKET, {"kind": "crash", "site": "mg1", "at_step": step})).books["mg1"]
        for step in ("agreed", "stored")
    )
    assert (len(before.entries), len(after.entries)) == (0, 3)


def test_a_run_ends_once_only_heartbeats_are_left():
    run = simulate(MARKET, faults(MARKET, {"kind": "partition", "groups": [["mg1"]]}))
    assert run.ended < 300 < MARKET.terms.lead


def injector(*listed):
    made = Injector(faults(MARKET, *listed), random.Random(0))
    made.advance(0)
    return made


def test_a_repeating_fault_comes_and_goes_as_often_as_told():
    flapping, changes = (
        injector({"kind": "pause", "site": "mg1", "at": "5s", "for": "1s", "every": "3s", "times": 2}),
        [],
    )
    while (now := flapping.next_change) < 100:
        flapping.advance(now)
        changes.append((now, bool(flapping.active)))
    assert changes == [(5, True), (6, False), (8, True), (9, False)]


def test_link_faults_strike_at_their_rate_and_only_where_named():
    lossy = injector({"kind": "drop", "rate": 0.2, "from": "mg1"}, {"kind": "duplicate", "rate": 0.5, "to": "mg1"})

    def copies(sender, receiver):
        return sum(len(lossy.delays(sender, receiver)) for _ in range(2000)) / 2000

    assert [copies("mg1", "mg2"), copies("mg2", "mg1"), copies("mg2", "mg3")] == pytest.approx([0.8, 1.5, 1], abs=0.03)
