"""Small random islands on diesel, through the protocol, against the integer optimum by HiGHS."""

import random

import pytest

from mgnode.lab.sim.simulator import simulate
from tests.markets import result
from tests.planning.oracle import optimum, random_market, random_site, study_of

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


@pytest.mark.parametrize("seed", range(4))
def test_an_island_nears_the_integer_optimum_and_no_site_loses(seed, tmp_path):
    data = island(seed)
    run = result(simulate(study_of(data, tmp_path, HOURS)))
    best = optimum(data, HOURS, whole=HOURS)
    assert run.cleared
    assert best - 0.01 <= run.total_cost <= 1.06 * best
    assert any(trade.fee for slot in run.slots for trade in slot.trades)
    for name, site in data["sites"].items():
        alone = optimum(data | {"sites": {name: site}, "lines": []}, HOURS, whole=HOURS)
        assert sum(slot.sites[name].net_cost for slot in run.slots) <= 1.02 * alone
        for slot in run.slots:
            assert not 0 < slot.sites[name].dispatch["set"] < site["generators"]["set"]["min"] - 1e-9
