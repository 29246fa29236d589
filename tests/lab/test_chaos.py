"""`mgnode chaos`, and a quick sample of the campaigns that the docs report."""

import json
from dataclasses import asdict
from typing import get_args

import pytest
from click.testing import CliRunner

from mgnode.cli.main import mgnode
from mgnode.config.faults import Fault, ProtocolStep
from mgnode.lab.chaos.draw import Recipe
from tests.markets import CONFIGS


def chaos(*arguments):
    return CliRunner().invoke(mgnode, ["chaos", *map(str, arguments)])


def as_json(recipe, seeds):
    return json.loads(json.dumps([asdict(recipe.trial(seed).outcome()) for seed in seeds]))


@pytest.mark.parametrize("seed", range(15))
def test_a_simulated_campaign_breaks_no_guarantee(seed):
    assert Recipe(sites=(2, 5), slots=1).trial(seed).outcome().violations == ()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_real_campaign_breaks_no_guarantee(seed):
    outcome = Recipe(sites=(2, 2), real=True).trial(seed).outcome()
    assert outcome.violations == ()
    assert outcome.cleared + outcome.partial + outcome.alone == 1


def test_seeds_draw_every_kind_of_fault_and_market():
    trials = [Recipe().trial(seed) for seed in range(300)]
    faults = [fault for trial in trials for fault in trial.faults]
    assert {type(fault) for fault in faults} == set(get_args(Fault))
    assert {fault.at_step for fault in faults} == {None, *get_args(ProtocolStep)}
    for key in ("at", "at_round", "lasts", "every", "times"):
        assert {getattr(fault, key) is None for fault in faults} == {True, False}
    assert {len(trial.market.sites) for trial in trials} == set(range(2, 9))
    assert {trial.slots for trial in trials} == {1, 2, 3, 4}
    sites = [site for trial in trials for site in trial.market.sites.values()]
    assert all(any(getattr(site, key) for site in sites) for key in type(sites[0]).model_fields)
    units = [unit for site in sites for unit in site.generators.values() if unit.committable]
    assert any(unit.start_cost and unit.min_up_time and unit.min_down_time for unit in units)
    assert {isinstance(unit.max, float) for unit in units} == {True, False}
    assert any(site.grid and site.grid.peak for site in sites)
    assert {trial.market.market.preview for trial in trials} == {True, False}


def test_a_campaign_on_a_given_market_reports_what_the_faults_cost(tmp_path):
    market = CONFIGS / "paper-line.yaml"
    done = chaos(market, "--runs", 2, "--method", "newton", "--jobs", 2, "--out", tmp_path / "out", "--json")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["market"], summary["failed"]) == (0, "paper-line", 0)
    assert summary["cleared"] + summary["partial"] + summary["alone"] == 2
    assert [outcome["seed"] for outcome in summary["outcomes"]] == [0, 1]
    assert [round(outcome["faultless_cost"], 2) for outcome in summary["outcomes"]] == [1510.11] * 2
    matched = [outcome for outcome in summary["outcomes"] if not outcome["mismatch"]]
    assert summary["mismatched"] == 2 - len(matched)
    assert summary["extra_cost"]["max"] == max(o["cost"] - o["faultless_cost"] for o in matched)
    assert not (tmp_path / "out").exists()


LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": None, "processes": False}
LOOPBACK |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}


def test_a_dask_cluster_gives_the_same_outcomes():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        done = chaos("--runs", 2, "--sites", 2, "--scheduler", cluster.scheduler_address, "--json")
    assert json.loads(done.stdout)["outcomes"] == as_json(Recipe(sites=(2, 2)), range(2))


def test_a_dask_cluster_with_no_workers_says_so(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("mgnode.lab.chaos.campaign.CONNECT_TIMEOUT", 1)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        done = chaos("--runs", 2, "--scheduler", cluster.scheduler_address)
    assert (done.exit_code, "has no workers; start one with `dask worker tcp:" in done.stderr) == (2, True)


def test_a_scheduler_without_the_extra_names_the_cure(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    done = chaos("--scheduler", "tcp://127.0.0.1:1")
    assert (done.exit_code, "[dask]" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--sites", "8-2"], "--sites"),
        (["--sites", "many"], "--sites"),
        (["--sites", 3, CONFIGS / "paper-full.yaml"], "--sites"),
        (["--from", "2026-06-01"], "--from"),
        (["--jobs", 2, "--scheduler", "tcp://127.0.0.1:1"], "--jobs"),
        (["--out", CONFIGS / "paper-full.yaml"], "--out"),
        (["missing.yaml"], "missing.yaml"),
    ],
)
def test_bad_input_is_refused_in_one_line(arguments, named):
    done = chaos(*arguments)
    assert (done.exit_code, done.stderr.count("\n"), named in done.stderr) == (2, 1, True)
