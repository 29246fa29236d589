"""Runs with memory: what trade saves against running alone, and who ran when."""

import pytest
import yaml

from mgnode.config.document import load, validate
from mgnode.config.market import MarketFile
from mgnode.config.site import SiteFile
from mgnode.lab import alone
from mgnode.lab.cluster import showcase
from mgnode.lab.cluster.split import split
from mgnode.lab.compare.rules import compare
from mgnode.lab.markets import village
from mgnode.lab.report import overview
from mgnode.lab.report.savings import costs
from mgnode.lab.report.units import usage
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from tests.daemons import pair
from tests.lab.test_report import Report, rows, run, write
from tests.markets import CONFIGS, START, result, study


def island(**terms):
    data = yaml.safe_load((CONFIGS / "island.yaml").read_text())
    data["market"] |= terms
    return data


def station():
    """The mill's unit runs for the farm, whose own would run alone."""
    data, unit = pair(horizon="6h"), {"committable": True, "min": 20, "max": 90, "min_up_time": "2h"}
    data["sites"]["mill"] = {"generators": {"big": unit | {"cost": {"fixed": 3, "linear": 0.1}, "start_cost": 2}}}
    data["sites"]["farm"]["generators"] = {"small": unit | {"cost": {"fixed": 5, "linear": 0.4}}}
    return data


def by_header(listing):
    return {row[0]: dict(zip((h.lstrip(">") for h in listing.headers), row, strict=True)) for row in listing.rows}


def test_a_run_alone_is_the_market_without_its_lines():
    data = island(horizon="6h")
    quick, slow = alone.run_alone(study(data, 4)), result(simulate(study(data | {"lines": []}, 4)))
    for ours, theirs in zip(quick.slots, slow.slots, strict=True):
        assert ours.sites == theirs.sites


def test_a_run_is_compared_with_what_each_site_would_really_have_paid_alone():
    market = study(station(), 3)
    traded, apart = result(simulate(market)), alone.run_alone(market)
    money = by_header(costs(traded, apart))
    assert (money["mill"]["Alone"], money["farm"]["Alone"]) == ("0.00", "63.00")
    assert float(money["farm"]["Fees"]) == -float(money["mill"]["Fees"]) > 0
    assert float(money["all"]["Saves"]) == pytest.approx(63 - traded.total_cost, abs=0.005)
    assert usage(traded, apart).rows[:2] == [
        ("mill", "big", "3", "1", "40.0", "0", "0", ""),
        ("farm", "small", "0", "0", "", "3", "1", "40.0"),
    ]


def test_charging_a_battery_costs_money_and_gains_stored_energy():
    data = pair(horizon="3h")
    data["sites"]["farm"] = {
        "load": {"daily": {"00:00": 0, "11:00": 140}, "timezone": "UTC"},
        "batteries": {"shed": {"capacity": 50, "charge_max": 50, "discharge_max": 50, "initial": 0}},
    }
    found = result(simulate(study(data)))
    farm = found.slots[0].sites["farm"]
    assert farm.money_saved < 0 < farm.saving == pytest.approx(farm.money_saved + farm.stored_worth)
    assert found.slots[0].sites["mill"].stored_worth == 0 < found.slots[0].plan_rounds
    assert by_header(costs(found))["farm"]["Stored energy"] == f"{farm.stored_worth:.2f}"


def test_a_missed_deadline_is_in_the_result_and_its_warnings():
    data = pair(horizon="3h")
    window = {"from": "10:00", "until": "11:30", "timezone": "UTC"}
    data["sites"]["farm"]["deferrable_loads"] = {"vans": {"max": 10, "energy": 19, **window}}
    found = result(simulate(study(data, 2)))
    assert [slot.sites["farm"].shortfall for slot in found.slots] == [{}, {"vans": pytest.approx(4, abs=0.01)}]
    assert overview.warnings(found) == ["farm: vans falls 4 kWh short, in the slot at 2026-06-01 11:00:00 UTC"]


def test_the_report_and_the_tables_show_who_ran(tmp_path):
    market, report = write(tmp_path / "market.yaml", station()), tmp_path / "report.html"
    done = run("simulate", market, "--slots", 3, "--report", report, "--csv", tmp_path)
    assert "Hours alone" in done.stdout and "Fees EUR" in done.stdout
    assert {"mill: big", "farm: small", "with trade", "alone"} <= set(Report(report).figures["Who ran when"])
    assert {(row["asset"], row["running"]) for row in rows(tmp_path / "dispatch.csv")} == {
        ("big", "True"),
        ("small", "False"),
    }


def test_json_does_not_pay_for_a_run_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(alone, "run_alone", None)
    assert run("simulate", write(tmp_path / "market.yaml", station()), "--slots", 2, "--json").exit_code == 0


def test_compare_leaves_every_kind_of_memory_out():
    data = island()
    data["sites"]["port"]["grid"] = {"import_max": 50, "import_price": 0.1, "peak": {"price": 12}}
    found = compare(study(data), ["memory", "newton"])
    assert found.memory_left_out
    assert [abs(rule.distance) < 1e-3 for rule in found.rules] == [True, True]


def test_the_island_splits_into_site_files_that_load(tmp_path):
    market = validate(island(), MarketFile, "test")
    port = load(split(market, CONFIGS, tmp_path, range(7400, 7406))["port"], SiteFile)
    assert port.site.deferrable_loads == market.sites["port"].deferrable_loads


def test_the_demo_s_battery_fills_from_the_sun_and_covers_the_evening(tmp_path):
    (tmp_path / "profiles.csv").write_text(village.profiles(START, 3, 24, showcase.SLOT, hour=showcase.FIRST_HOUR))
    market = showcase.sped_up(load(village.MARKET, MarketFile))
    slots = result(simulate(Study.of(market, tmp_path, START, 10))).slots
    capacity = market.sites["meadow"].batteries["battery"].capacity
    shares = [slot.sites["meadow"].charge["battery"] / capacity for slot in slots]
    assert max(shares) > 0.95 and shares[-1] < 0.75
