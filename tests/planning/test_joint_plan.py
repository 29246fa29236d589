"""The joint plan's solver, with no protocol in between, against a central one."""

import math
import random

import numpy as np
import pytest

from mgnode.market.assets.store import END_VALUE
from mgnode.market.horizon import MOST_STEPS, horizon_of
from mgnode.market.terms import Terms
from mgnode.planning import interior
from mgnode.planning.model import IMPATIENCE
from mgnode.planning.plans import joint_horizon
from mgnode.planning.search import search
from mgnode.pricing.group import Group
from tests.markets import START
from tests.planning.oracle import group_of, optimum, random_market, random_site, study_of
from tests.pricing.harness import converse

HOURS = 8
KINDS = ("battery", "heat", "vans", "peak", "unit")


def drawn(seed, folder):
    """A market with every kind of asset somewhere."""
    rng = random.Random(seed)
    unit, scale, price = rng.choice([("kW", 1.0, 1.0), ("MW", 0.02, 200.0)])
    count = rng.randint(1, 5)
    homes = {kind: rng.randrange(count) for kind in KINDS}
    kinds = [[kind for kind in KINDS if homes[kind] == k or rng.random() < 0.2] for k in range(count)]
    data = random_market(rng, [random_site(rng, HOURS, own, scale, price) for own in kinds], unit)
    data["market"]["horizon"] = f"{HOURS}h"
    return data, study_of(data, folder), 0.3 * price


def relaxed(case, usual_price):
    agents, models = group_of(case, usual_price)
    found = converse(agents, lambda agent: interior.solve(agent, models[agent.name], {}, math.inf))
    assert {agent.round for agent in agents.values()} <= set(range(60))
    return found, models


@pytest.mark.parametrize("seed", range(20))
def test_a_plan_is_the_central_optimum(seed, tmp_path):
    data, case, usual_price = drawn(seed, tmp_path)
    found, models = relaxed(case, usual_price)
    plans = [models[name].plan(each.solution, joint=True) for name, each in found.items()]
    turnover = sum(float((np.abs(plan.prices) + usual_price) @ plan.load) for plan in plans)
    best = optimum(data, HOURS, end_value=END_VALUE * usual_price, impatience=IMPATIENCE)
    assert sum(each.cost for each in found.values()) == pytest.approx(best, abs=1e-4 * turnover)


def test_limits_that_stand_for_none_change_nothing(tmp_path):
    data, _, usual_price = drawn(4, tmp_path)
    costs = []
    for vast in (1e4, 1e9):
        for line in data["lines"]:
            line |= {"capacity": vast, "cost": {}}
        data["sites"]["s0"]["grid"] = {"import_max": vast, "import_price": usual_price, "peak": {"price": 1}}
        costs.append(sum(each.cost for each in relaxed(study_of(data, tmp_path), usual_price)[0].values()))
    assert data["lines"]
    assert costs[1] == pytest.approx(costs[0], rel=1e-3)


def test_all_sites_give_up_together_when_the_rounds_run_out(tmp_path):
    _, case, usual_price = drawn(4, tmp_path)
    agents, models = group_of(case, usual_price)
    found = converse(agents, lambda agent: search(agent, models[agent.name], 10))
    assert set(found.values()) == {None}
    assert max(agent.round for agent in agents.values()) <= 10


@pytest.mark.parametrize("slot", [1, 20, 300, 900, 3600, 7 * 3600, 86400])
@pytest.mark.parametrize("offset", [0, 1, 7])
def test_the_steps_begin_with_the_slot_and_cover_the_horizon(slot, offset):
    start = (START // slot + offset) * slot
    steps = horizon_of(Terms("m", "kW", "EUR", -1, 10, 1e-3, slot=slot), start).steps
    assert steps[0] == (start, start + slot)
    assert [step.start for step in steps[1:]] == [step.end for step in steps[:-1]]
    assert 2 <= len(steps) <= MOST_STEPS
    assert 0 <= steps[-1].end - start - 48 * 3600 < slot


@pytest.mark.parametrize(("sites", "steps"), [(4, 36), (30, 13), (120, None)])
def test_a_meshed_group_takes_fewer_steps(sites, steps):
    names = [f"s{k}" for k in range(sites)]
    group = Group(tuple((name, tuple(other for other in names if other != name)) for name in names), "s0")
    horizon = joint_horizon(Terms("m", "kW", "EUR", -1, 10, 1e-3), START, group)
    assert (horizon and len(horizon) <= steps and len(horizon) > steps / 2) if steps else horizon is None
