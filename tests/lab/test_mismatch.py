"""A lost confirmation leaves the two ends of a line with different schedules. Results must say so."""

import json

import pytest
import yaml
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.lab.chaos.campaign import campaign
from mgnode.lab.chaos.draw import Recipe
from mgnode.lab.chaos.trial import Outcome
from tests.markets import clear

MARKET = {
    "market": {"name": "pair", "power_unit": "kW", "currency": "EUR", "price_floor": 0, "price_cap": 5},
    "sites": {"mill": {"generators": {"engine": {"max": 300, "cost": {"linear": 0.2}}}}, "town": {"load": 70}},
    "lines": [{"between": ["mill", "town"], "capacity": 200, "cost": {"quadratic": 1e-4}}],
}


def test_a_slot_that_cleared_has_none():
    assert clear(MARKET).mismatch == 0


def test_a_result_gives_its_size(tmp_path):
    cut = {"kind": "partition", "groups": [["town"], ["mill"]], "one_way": True, "at_step": "stored"}
    (tmp_path / "market.yaml").write_text(yaml.safe_dump(MARKET))
    (tmp_path / "faults.yaml").write_text(yaml.safe_dump({"faults": [cut]}))
    command = ["simulate", str(tmp_path / "market.yaml"), "--faults", str(tmp_path / "faults.yaml")]
    [slot] = json.loads(CliRunner().invoke(mgnode, [*command, "--json"]).stdout)["slots"]
    assert slot["total_cost"] < clear(MARKET).total_cost
    assert slot["mismatch"] == pytest.approx(70, abs=1e-3)
    assert "flows that differ by 70 kW" in " ".join(CliRunner().invoke(mgnode, command).stdout.split())


def test_a_campaign_counts_it_and_leaves_its_cost_out(tmp_path):
    class Finished:
        def map(self, *_):
            money = {"faultless_cost": 10, "alone_cost": 20}
            yield Outcome(1, 2, (), (), cost=15, **money, power_unit="kW")
            yield Outcome(2, 2, (), (), cost=0, **money, mismatch=70, power_unit="kW")
            yield Outcome(3, 2, (), (), cost=0, **money, mismatch=0.5, power_unit="MW")

    summary = campaign(Recipe(), [1, 2, 3], Finished(), tmp_path)
    assert (summary.mismatched, summary.saving_lost.mean) == (2, 0.5)
    assert "by up to 0.5 MW (seed 3)" in summary.mismatch_note
