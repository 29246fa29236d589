"""What a site shows of the hours ahead."""

from itertools import groupby

import pytest
import yaml

from mgnode.daemon.view.plan import missed_goals
from mgnode.protocol.scheduling import bidder
from mgnode.protocol.site import Calendar
from tests.daemons import pair
from tests.markets import CONFIGS, START, study
from tests.protocol.bench import Bench

HOUR = 3600
UNIT = {"committable": True, "min": 30, "max": 60, "cost": {"fixed": 2, "linear": 0.4}}


def running(data):
    """A market in the slot before START, which every site runs alone."""
    market = study(data)
    return Bench(market, Calendar(market.terms))


def with_farm(**assets):
    data = pair(horizon="12h")
    data["sites"]["farm"] |= assets
    return data


def prospect(bench, site):
    return bench.nodes[site].prospect(bench.now)


def alarms(bench, awaits_trade=lambda schedule: False):
    return [(p.text, p.urgent) for p in missed_goals(bench.nodes["farm"], prospect(bench, "farm"), awaits_trade)]


@pytest.fixture(scope="module")
def island():
    data = yaml.safe_load((CONFIGS / "island.yaml").read_text())
    return data["sites"], running(data).run(60)


def test_units_are_shown_off_or_within_their_limits_and_minimum_times(island):
    sites, bench = island
    relaxed = bench.nodes["port"].scheduler.latest_plan().courses["diesel"].running
    assert ((relaxed > 0.05) & (relaxed < 0.95)).any()
    for name, site in sites.items():
        unit, stretches = site["generators"]["diesel"], prospect(bench, name).stretches
        for each in stretches:
            power = each.dispatch["diesel"]
            assert unit["min"] - 1e-9 <= power <= unit["max"] + 1e-9 if each.running["diesel"] else power == 0
        spells = [list(spell) for on, spell in groupby(stretches, lambda each: each.running["diesel"]) if on]
        for spell in spells[:-1]:
            assert sum(each.period.hours for each in spell) >= int(unit.get("min_up_time", "0h")[:-1])
        later = [spell[0].period.start for spell in spells if spell[0] is not stretches[0]]
        assert prospect(bench, name).starts == [("diesel", start) for start in later]
    assert prospect(bench, "port").starts


def test_the_solver_s_rounding_is_no_shortfall_and_no_shed_load(island):
    sites, bench = island
    for name in sites:
        assert not [each for each in prospect(bench, name).stretches if each.shortfalls or each.unserved]


def test_looking_again_plans_nothing(monkeypatch):
    bench = running(with_farm(generators={"diesel": UNIT})).run(60)
    bench.start("farm")  # a restart loses the joint plan
    first = prospect(bench, "farm")
    monkeypatch.setattr(bidder, "plan_alone", None)
    assert first.source == "own"
    assert prospect(bench, "farm") is first


def test_a_site_with_no_memory_keeps_its_plan_until_the_next_slot_is_negotiated():
    data = with_farm(generators={"diesel": UNIT})
    data["market"]["lead"] = "10m"
    bench = running(data).run(20 * 60)
    found = prospect(bench, "mill")
    assert (found.source, [each.scheduled for each in found.stretches]) == ("joint", [True] * 2 + [False] * 10)


def test_a_store_that_runs_empty_is_named_in_the_running_slot_and_ahead():
    bench = running(with_farm(thermal_stores={"tank": {"capacity": 4, "charge_max": 5, "demand": 8}})).run(60)
    text = "tank falls 1 kWh short at 2026-06-01T10:00:00Z, and 37 kWh in all by 2026-06-01T22:00:00Z"
    assert alarms(bench) == [(text, True)]


def test_a_job_that_needs_trade_raises_no_alarm_until_trade_has_had_its_chance():
    data = with_farm(load=60, deferrable_loads={"car": {"max": 10, "value": 1}})  # its diesel has nothing to spare
    data["market"]["lead"] = "10m"
    bench = running(data).run(20 * 60)
    node, waits = bench.nodes["farm"], lambda schedule: schedule.start > START
    node.correct(bench.now, "car", {"energy": 30, "until": START + 4 * HOUR})
    assert alarms(bench.run(1)) == [("car falls 10 kWh short at 2026-06-01T14:00:00Z", False)]
    assert alarms(bench, waits) == []
    node.correct(bench.now, "car", {"energy": 35})
    assert len(alarms(bench.run(1), waits)) == 1
    node.correct(bench.now, "car", {"energy": 30})
    assert alarms(bench.run(45 * 60)) == []


def test_a_line_at_risk_says_which_unit_would_start():
    bench = running(with_farm(generators={"diesel": UNIT})).run(60)
    bench.tamper = lambda packet: None
    schedule = bench.run(60).schedule("farm")
    (risk,) = bench.nodes["farm"].risks(schedule)
    assert (schedule.plant.running, risk.running) == ({"diesel": False}, {"diesel": True})
    assert risk.settlement.dispatch == {"diesel": pytest.approx(40)}


def test_a_unit_that_breaks_down_is_no_loss_from_trade():
    bench = running(with_farm(generators={"diesel": UNIT})).run(60)
    bench.nodes["farm"].correct(bench.now, "diesel", {"in_service": 0.0})
    schedule = bench.nodes["farm"].schedule_at(bench.now.wall)
    assert (schedule.deals, schedule.settlement.unserved) == ({}, 40)
    assert (schedule.saving, schedule.alone_cost) == (0, schedule.settlement.net_cost)
