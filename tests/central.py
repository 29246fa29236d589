"""The central planner's optimum by cvxpy and Clarabel, straight from a market's plain data."""

from collections import defaultdict

import cvxpy as cp
import numpy as np
import pytest


def optimum(data):
    """All powers are one vector, as cvxpy takes far longer to compile many scalars than Clarabel to solve them."""
    terms, fixed = data["market"], 0
    blocks, overloads, into = [], [], defaultdict(dict)  # into[site][block] is 1 or -1

    def block(signs, low, high, linear=0, quadratic=0):
        for site, sign in signs.items():
            into[site][len(blocks)] = sign
        blocks.append((low, high, linear, quadratic))
        return len(blocks) - 1

    for name, site in data["sites"].items():
        here = {name: 1}
        block(here, 0, np.inf, terms["price_cap"])
        block({name: -1}, 0, np.inf, -terms["price_floor"])
        for unit in site.get("generators", {}).values():
            prices = dict(unit.get("cost", {}))
            fixed += prices.pop("fixed", 0)
            output = block(here, unit.get("min", 0), unit["max"], **prices)
            if overload := unit.get("overload"):
                overloads.append((output, block({}, 0, np.inf, 0, overload["quadratic"]), overload["above"]))
        for unit in site.get("renewables", {}).values():
            block(here, 0, unit["available"])
        for unit in site.get("flexible_loads", {}).values():
            block(here, -unit["max"], 0, unit["value"])
        if grid := site.get("grid"):
            block(here, 0, grid["import_max"], grid["import_price"])
            block(here, -grid["export_max"], 0, grid["export_price"])
    for line in data["lines"]:
        ways = [line["between"], line["between"][::-1]] if "between" in line else [(line["from"], line["to"])]
        for seller, buyer in ways:
            block({seller: -1, buyer: 1}, 0, line["capacity"], **line.get("cost", {}))

    low, high, linear, quadratic = np.array(blocks, float).T
    power, capped = cp.Variable(len(blocks)), np.flatnonzero(np.isfinite(high))
    incidence = np.array([[into[name].get(k, 0) for k in range(len(blocks))] for name in data["sites"]])
    loads = np.array([site.get("load", 0) for site in data["sites"].values()])
    limits = [incidence @ power == loads, power >= low, *([power[capped] <= high[capped]] if capped.size else [])]
    limits += [power[excess] >= power[output] - above for output, excess, above in overloads]
    return cp.Problem(cp.Minimize(fixed + linear @ power + quadratic @ cp.square(power)), limits).solve(cp.CLARABEL)


def assert_optimal(data, slot):
    """Balanced within the tolerance, and no dearer than that tolerance is worth."""
    tolerance = {"kW": 1e-3, "MW": 1e-4}[data["market"]["power_unit"]]
    assert slot.status == "cleared"
    for name, site in slot.sites.items():
        traded = sum(trade.power * ((trade.buyer == name) - (trade.seller == name)) for trade in slot.trades)
        supplied = sum(site.dispatch.values()) + traded + site.unserved - site.spilled
        assert supplied == pytest.approx(site.load, abs=1.001 * tolerance)
        assert site.net_cost <= site.alone_cost + tolerance * data["market"]["price_cap"]
    best = optimum(data)
    allowed = 1e-6 * abs(best) + tolerance * sum(abs(site.price) for site in slot.sites.values()) + 1e-4
    assert slot.total_cost == pytest.approx(best, abs=allowed)
    assert 0 <= slot.gap <= tolerance * data["market"]["price_cap"] * len(slot.sites)
