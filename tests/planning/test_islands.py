"""Small random islands on diesel, through the protocol, against the integer optimum by HiGHS."""

import math
import random

import pytest

from mgnode.lab.sim.simulator import simulate
from mgnode.planning.model import IMPATIENCE
from mgnode.planning.search import search
from tests.markets import result
from tests.planning.oracle import group_of, optimum, random_market, random_site, study_of
from tests.pricing.harness import converse

HOURS = 6


def island(seed):
    rng = random.Random(seed)
    data = random_market(rng, [random_site(rng, HOURS, ["unit"]) for _ in range(3)])
    data["market"]["horizon"] = f"{HOURS}h"
    for site in data["sites"].values():  # HiGHS takes no quadratic costs beside integers
        site["generators"]["set"]["cost"]["quadratic"] = 0
        site["load"] = [load + 40 for load in site["load"]]
        site["generators"]["set"]["max"] += 40
    for line in data["lines"]:
        line["cost"] = {"linear": 0.005}
    return data


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_best_units_for_the_first_slot(seed, tmp_path):
    data = island(seed)
    agents, models = group_of(study_of(data, tmp_path), 0.0)
    found = converse(agents, lambda agent: search(agent, models[agent.name], math.inf))
    cost = sum(models[name].program.columns()[2] @ choice.solution.values for name, choice in found.items())
    assert cost == pytest.approx(optimum(data, HOURS, impatience=IMPATIENCE, whole=1), rel=1e-3)


@pytest.mark.slow
def test_islands_near_the_integer_optimum_and_no_site_loses(tmp_path):
    """Later slots are planned with units partly on, so a single short run can be well off. Together they are close.

    In the third, a set stops for the group, and its site then needs power at the price cap.
    """
    costs, optima, fees = [], [], []
    for data in map(island, range(4)):
        run = result(simulate(study_of(data, tmp_path, HOURS)))
        costs.append(run.total_cost)
        optima.append(optimum(data, HOURS, whole=HOURS))
        fees += [trade.fee for slot in run.slots for trade in slot.trades]
        assert run.cleared
        assert costs[-1] >= optima[-1] - 0.01
        for name, site in data["sites"].items():
            alone = optimum(data | {"sites": {name: site}, "lines": []}, HOURS, whole=HOURS)
            assert sum(slot.sites[name].net_cost for slot in run.slots) <= 1.02 * alone
            for slot in run.slots:
                assert not 0 < slot.sites[name].dispatch["set"] < site["generators"]["set"]["min"] - 1e-9
    assert sum(costs) <= 1.06 * sum(optima)
    assert any(fees)
