"""The central planner's optimum by cvxpy and Clarabel, straight from a market's plain data."""

import cvxpy as cp
import pytest


def optimum(data):
    terms, cost, limits = data["market"], 0, []

    def block(low, high, linear=0, quadratic=0):
        nonlocal cost
        power = cp.Variable()
        limits.extend([power >= low, *([power <= high] if high is not None else [])])
        cost += linear * power + (quadratic * cp.square(power) if quadratic else 0)
        return power

    balance = {}
    for name, site in data["sites"].items():
        net = block(0, None, terms["price_cap"]) - block(0, None, -terms["price_floor"]) - site.get("load", 0)
        for unit in site.get("generators", {}).values():
            prices = dict(unit.get("cost", {}))
            cost += prices.pop("fixed", 0)
            net += (power := block(unit.get("min", 0), unit["max"], **prices))
            if overload := unit.get("overload"):
                limits.append(block(0, None, 0, overload["quadratic"]) >= power - overload["above"])
        for unit in site.get("renewables", {}).values():
            net += block(0, unit["available"])
        for unit in site.get("flexible_loads", {}).values():
            net += block(-unit["max"], 0, unit["value"])
        if grid := site.get("grid"):
            net += block(0, grid["import_max"], grid["import_price"]) + block(
                -grid["export_max"], 0, grid["export_price"]
            )
        balance[name] = net
    for line in data["lines"]:
        ways = [line["between"], line["between"][::-1]] if "between" in line else [(line["from"], line["to"])]
        for seller, buyer in ways:
            flow = block(0, line["capacity"], **line.get("cost", {}))
            balance[seller] -= flow
            balance[buyer] += flow
    return cp.Problem(cp.Minimize(cost), limits + [net == 0 for net in balance.values()]).solve(cp.CLARABEL)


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
