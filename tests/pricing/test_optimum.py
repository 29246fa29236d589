"""Sites that share no costs find what a central planner would."""

import random
from pathlib import Path

import pytest
import yaml

from mgnode.lab.markets.random_market import random_market
from tests.central import assert_optimal
from tests.markets import clear, paper


def drawn(seed, sites, method):
    data = random_market(random.Random(seed), sites)
    data["market"]["method"] = method
    return data


@pytest.mark.parametrize("seed", range(32))
def test_ellipsoid_on_random_markets_of_1_to_8_sites(seed):
    data = drawn(seed, 1 + seed % 8, "ellipsoid")
    assert_optimal(data, clear(data))


@pytest.mark.parametrize("seed", range(100, 120))
def test_newton_on_random_markets_of_up_to_30_sites(seed):
    data = drawn(seed, (2, 5, 9, 16, 30)[seed % 5], "newton")
    slot = clear(data)
    assert_optimal(data, slot)
    assert slot.rounds <= 40


@pytest.mark.parametrize(("sites", "method"), [(12, "ellipsoid"), (13, "newton")])
def test_auto_changes_rule_above_12_sites(sites, method):
    assert clear(drawn(1, sites, "auto")).method == method


@pytest.mark.parametrize("method", ["ellipsoid", "newton"])
def test_in_a_shortage_no_site_sheds_its_load_to_sell(method):
    data = paper("line", method=method)
    data["sites"] = {"mg1": {"load": 1}, "mg2": {"load": 0}, "mg3": {"load": 9}, "mg4": data["sites"]["mg1"]}
    data["lines"] = [{"between": line["between"], "capacity": 100} for line in data["lines"]]
    slot = clear(data)
    assert_optimal(data, slot)
    assert all(site.unserved <= site.load + 1e-4 for site in slot.sites.values())
    assert [site.price for site in slot.sites.values()] == pytest.approx([10000] * 4)


@pytest.mark.parametrize("method", ["ellipsoid", "newton"])
def test_opposite_one_way_lines_keep_their_own_costs(method):
    data = paper(method=method)
    data["sites"] = {name: data["sites"][name] for name in ("mg1", "mg2")}
    data["lines"] = [
        {"from": "mg1", "to": "mg2", "capacity": 1, "cost": {"linear": 7}},
        {"from": "mg2", "to": "mg1", "capacity": 50, "cost": {"quadratic": 2}},
    ]
    slot = clear(data)
    assert_optimal(data, slot)
    assert [trade.power for trade in slot.trades] == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize("method", ["ellipsoid", "newton"])
def test_limits_that_stand_for_infinity(method):
    data = drawn(3, 3, method)
    grid = {"import_max": 1e6, "import_price": 0.25, "export_max": 1e6, "export_price": 0.05}
    data["market"] |= {"power_unit": "kW", "price_floor": -1, "price_cap": 10}
    data["sites"] = {
        "s1": {"load": 3, "grid": grid},
        "s2": {"load": 20},
        "s3": {"renewables": {"pv": {"available": 7}}},
    }
    data["lines"] = [{"between": ["s1", "s2"], "capacity": 1e6}, {"between": ["s2", "s3"], "capacity": 1e6}]
    assert clear(data).total_cost == pytest.approx(16 * 0.25, abs=1e-3)


@pytest.mark.parametrize("capacity", [1e6, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_newton_on_free_lines_whose_capacity_stands_for_infinity(seed, capacity):
    data = drawn(seed, 14, "newton")
    ample = data | {"lines": [line | {"capacity": 2e4, "cost": {}} for line in data["lines"]]}
    slot = clear(data | {"lines": [line | {"capacity": capacity} for line in ample["lines"]]})
    assert_optimal(ample, slot)
    assert slot.rounds <= 40


def test_a_fine_tolerance_does_not_make_a_site_in_shortage_pay_more_than_the_cap():
    data = paper(tolerance=1e-6)
    data["sites"] = {"town": {"load": 500}, "hamlet": {"load": 100}, "plant": {"load": -200}}
    data["lines"] = [
        {"between": [name, "plant"], "capacity": 300, "cost": {"linear": 1}} for name in ("town", "hamlet")
    ]
    slot = clear(data)
    assert_optimal(data, slot)
    assert all(site.net_cost <= site.alone_cost + 0.01 for site in slot.sites.values())


def test_running_out_of_rounds_is_never_cleared():
    slot = clear(paper(max_rounds=5, lead="1m"))
    assert (slot.status, slot.trades, slot.rounds) == ("alone", [], 5)


def test_a_cut_taken_far_away_does_not_lose_the_optimum():
    """Found by a campaign. A slope that was off by rounding, 5,000 USD away, cut off a shortage's narrow optimum."""
    data = paper()
    data["sites"] = {
        "s1": {
            "load": 9.58,
            "renewables": {"pv": {"available": 1.07}},
            "grid": {"import_max": 4.45, "import_price": 88.6335, "export_max": 1.17, "export_price": 26.5901},
        },
        "s2": {"load": -2.29, "flexible_loads": {"pump": {"max": 3.34, "value": 90.6175}}},
    }
    data["lines"] = [{"between": ["s1", "s2"], "capacity": 6.75, "cost": {"linear": 1.1366}}]
    assert_optimal(data, clear(data))


def test_dual_values_at_the_limit_of_precision_do_not_lose_the_optimum():
    """Found by a campaign. Differences of 1e-14 in the dual value deepened cuts that were only rounding."""
    data = yaml.safe_load(Path(__file__).with_name("flat-and-narrow.yaml").read_text())
    assert_optimal(data, clear(data))
