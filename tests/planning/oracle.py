"""Random markets with memory, and their optimum over a run of hourly slots by cvxpy, straight from the plain data."""

import cvxpy as cp
import numpy as np

from mgnode.market.horizon import horizon_of
from mgnode.market.local import LocalProblem
from mgnode.market.plant import Plant
from mgnode.planning.model import Model
from tests.markets import START, study
from tests.pricing.harness import agents_of

FIRST_HOUR = 10  # of START, in UTC


def random_site(rng, hours, kinds, scale=1.0, price=1.0):
    """Series are lists here. `kinds` are the assets with memory that it has."""

    def power(low, high):
        return round(scale * rng.uniform(low, high), 4)

    def series(low, high, factor=scale):
        return [round(factor * max(rng.uniform(low, high), 0.0), 4) for _ in range(hours)]

    site = {"load": series(10, 100), "renewables": {"pv": {"available": series(-100, 150)}}, "generators": {}}
    cost = {"linear": price * rng.uniform(0.2, 0.4), "quadratic": rng.choice([0, 5e-4]) * price / scale}
    if "unit" in kinds:
        most = power(100, 250)
        site["generators"]["set"] = {
            "committable": True,
            "min": 0.3 * most,
            "max": most,
            "cost": cost | {"fixed": 0.09 * most * price},
            "start_cost": price * power(0, 10),
            "min_up_time": f"{rng.randint(0, 3)}h",
            "min_down_time": f"{rng.randint(0, 2)}h",
        }
    elif rng.random() < 0.6:
        site["generators"]["engine"] = {"min": rng.choice([0, power(0, 30)]), "max": power(40, 150), "cost": cost}
    store = {"capacity": power(50, 400), "standing_loss": rng.choice([0, 0.02]), "initial": rng.uniform(0.3, 1)}
    if "battery" in kinds:
        limits = {"charge_max": rng.choice([power(20, 100), series(-50, 100)]), "discharge_max": power(20, 100)}
        losses = {"efficiency": rng.choice([1, 0.85]), "wear_cost": rng.choice([0, 0.02 * price])}
        site["batteries"] = {"shed": store | limits | losses | {"reserve": rng.choice([0, 0.1])}}
    if "heat" in kinds:
        site["thermal_stores"] = {"tank": store | {"charge_max": power(20, 80), "demand": series(0, 60)}}
    if "vans" in kinds:
        opens = FIRST_HOUR + rng.randint(0, 2)
        window = {"from": f"{opens}:00", "until": f"{opens + rng.randint(1, 4)}:00", "timezone": "UTC"}
        site["deferrable_loads"] = {"vans": window | {"max": power(20, 80), "energy": power(30, 200), "value": price}}
    if "peak" in kinds:
        site["grid"] = {"import_max": power(100, 300), "import_price": series(0.1, 0.5, price)}
        site["grid"]["peak"] = {"price": price * rng.uniform(0.1, 3), "floor": power(0, 50)}
    return site


def random_market(rng, sites, unit="kW"):
    """`sites` is a list of them. They form a random tree, with a few more lines."""
    scale, price = (1.0, 1.0) if unit == "kW" else (0.02, 200.0)
    pairs = {(rng.randrange(k), k) for k in range(1, len(sites)) for _ in range(rng.choice([1, 2]))}
    costs = [{}, {"linear": 0.005 * price}, {"linear": 0.005 * price, "quadratic": 1e-4 * price / scale}]
    return {
        "market": {"name": "m", "power_unit": unit, "currency": "EUR", "price_floor": -price, "price_cap": 10 * price},
        "sites": {f"s{k}": site for k, site in enumerate(sites)},
        "lines": [
            {"between": [f"s{a}", f"s{b}"], "capacity": scale * rng.uniform(40, 200), "cost": rng.choice(costs)}
            for a, b in sorted(pairs)
        ],
    }


def study_of(data, folder, slots=1):
    """Each list becomes a file. Every series is 0 after its end."""

    def with_files(node, path):
        if isinstance(node, dict):
            return {key: with_files(value, f"{path}.{key}") for key, value in node.items()}
        if not isinstance(node, list):
            return node
        rows = "".join(f"{START + 3600 * hour},{value}\n" for hour, value in enumerate(node))
        (folder / f"{path}.csv").write_text("time,value\n" + rows)
        return {"file": f"{path}.csv", "default": 0}

    return study(data | {"sites": with_files(data["sites"], "series")}, slots, folder)


def group_of(case, usual_price):
    """Each site's agent, and its model of the joint plan for the first slot."""
    horizon = horizon_of(case.terms, START)
    agents = agents_of({name: LocalProblem(case.terms, Plant(0), site.lines) for name, site in case.sites.items()})
    models = {}
    for name, site in case.sites.items():
        models[name] = Model(case.terms, horizon, site.load, site.assets, site.states_from({}, START), usual_price, 0)
        for peer in (peer for peer in site.lines if agents[name].group.owns(name, peer)):
            models[name].add_line(peer, site.lines[peer])
    return agents, models


def optimum(data, hours, *, end_value=0.0, impatience=0.0, whole=0):
    """The least cost. Units are on or off in the first `whole` hours, and anywhere between after that."""
    terms, rules, costs = data["market"], [], []

    def variable(low, high, linear=0, quadratic=0, size=hours):
        x = cp.Variable(size)
        rules.extend([x >= low] + ([] if high is None else [x <= np.array(high)]))
        costs.append(cp.sum(cp.multiply(np.array(linear), x)) + (quadratic * cp.sum_squares(x) if quadratic else 0))
        return x

    def before(x, first):
        return cp.hstack([np.array([first]), x[:-1]])

    def store(unit, gain):
        level = variable(unit.get("reserve", 0) * unit["capacity"], unit["capacity"])
        rules.append(level == (1 - unit["standing_loss"]) * before(level, unit["initial"] * unit["capacity"]) + gain)
        costs.append(-end_value * level[-1])

    def committable(unit):
        prices, floor = dict(unit["cost"]), unit["min"]
        base = prices["fixed"] + prices["linear"] * floor + prices["quadratic"] * floor**2
        on, start, stop = variable(0, 1, base), variable(0, 1, unit["start_cost"]), variable(0, 1)
        extra = variable(0, None, prices["linear"] + 2 * prices["quadratic"] * floor, prices["quadratic"])
        rules.extend([extra <= (unit["max"] - floor) * on, on - before(on, 0) == start - stop])
        rules.extend([on[:whole] == cp.Variable(whole, boolean=True)] if whole else [])
        age = np.subtract.outer(range(hours), range(hours))
        up, down = ((age >= 0) & (age < int(unit[key][:-1])) for key in ("min_up_time", "min_down_time"))
        rules.extend([up @ start <= on, down @ stop <= 1 - on])
        return floor * on + extra

    balance = {}
    for name, site in data["sites"].items():
        shedding = terms["price_cap"] - impatience * (terms["price_cap"] - terms["price_floor"]) * np.arange(hours)
        net = variable(0, site["load"], shedding) - variable(0, None, -terms["price_floor"]) - np.array(site["load"])
        net += variable(0, site["renewables"]["pv"]["available"])
        for unit in site["generators"].values():
            net += committable(unit) if "committable" in unit else variable(unit["min"], unit["max"], **unit["cost"])
        for unit in site.get("batteries", {}).values():
            taken, given = variable(0, unit["charge_max"]), variable(0, unit["discharge_max"], unit["wear_cost"])
            store(unit, taken * unit["efficiency"] ** 0.5 - given / unit["efficiency"] ** 0.5)
            net += given - taken
        for unit in site.get("thermal_stores", {}).values():
            taken = variable(0, unit["charge_max"])
            store(unit, taken + variable(0, unit["demand"], terms["price_cap"]) - np.array(unit["demand"]))
            net -= taken
        for unit in site.get("deferrable_loads", {}).values():
            window = range(int(unit["from"][:-3]) - FIRST_HOUR, int(unit["until"][:-3]) - FIRST_HOUR)
            taken = variable(0, [unit["max"] * (hour in window) for hour in range(hours)])
            rules.append(cp.sum(taken) + variable(0, None, unit["value"], size=1) == unit["energy"])
            net -= taken
        if grid := site.get("grid"):
            net += (bought := variable(0, grid["import_max"], grid["import_price"]))
            rules.append(bought <= grid["peak"]["floor"] + variable(0, None, grid["peak"]["price"], size=1))
        balance[name] = net
    for line in data["lines"]:
        for seller, buyer in (line["between"], line["between"][::-1]):
            flow = variable(0, line["capacity"], **line["cost"])
            balance[seller] -= flow
            balance[buyer] += flow
    problem = cp.Problem(cp.Minimize(sum(costs)), rules + [net == 0 for net in balance.values()])
    return problem.solve(cp.HIGHS, mip_rel_gap=1e-7) if whole else problem.solve(cp.CLARABEL)
