"""Where a range of prices clears, every rule pays the lowest."""

import random
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

from mgnode.market.settlement import objection
from mgnode.pricing import lowest
from mgnode.pricing.dialogue import NoAgreementError
from mgnode.pricing.rules import RULES
from tests.markets import clear
from tests.pricing.harness import TERMS, agents_of, converse, problems_of

both_rules = pytest.mark.parametrize("rule", ["ellipsoid", "newton"])


def negotiate(problems, rule):
    """Each site's outcome, and the rounds that the price stage took."""
    agents = agents_of(problems)
    agreed = converse(agents, RULES[rule])
    before = agents["a"].round
    return converse(agents, lambda agent: lowest.lower(agent, agreed[agent.name])), agents["a"].round - before


def whole_numbers(rng):
    """Few distinct sizes, so that supplies fit loads exactly and lines run full in series."""
    names = "abcdefg"[: rng.randint(2, 7)]
    sites = {
        name: (
            rng.choice([0, 0, 10, 20, -10]),
            *((0, rng.choice([10, 20]), rng.randint(1, 40) / 10) for _ in range(rng.randrange(3))),
        )
        for name in names
    }
    pairs = {(rng.choice(names[:k]), names[k]) for k in range(1, len(names)) for _ in range(rng.choice([1, 1, 2]))}
    return sites, [(*pair, rng.choice([10, 20, 50]), rng.choice([0, 0.01, 0.05])) for pair in sorted(pairs)]


def worth_of_the_last_unit(sites, lines):
    """What the market saves if a site's load is one unit lower. No lower price can support the optimum."""
    row = {name: np.eye(len(sites))[k] for k, name in enumerate(sites)}
    columns = [(row[name], high, cost) for name, (_, *blocks) in sites.items() for _, high, cost in blocks]
    columns += [(sign * (row[a] - row[b]), high, cost) for a, b, high, cost in lines for sign in (1, -1)]
    columns += [(unit, None, TERMS.price_cap) for unit in row.values()]
    columns += [(-unit, None, -TERMS.price_floor) for unit in row.values()]
    matrix, highs, costs = zip(*columns, strict=True)
    loads = np.array([load for load, *_ in sites.values()])

    def cost(loads):
        return linprog(costs, A_eq=np.transpose(matrix), b_eq=loads, bounds=[(0, high) for high in highs]).fun

    return {name: cost(loads) - cost(loads - unit) for name, unit in row.items()}


@both_rules
@pytest.mark.parametrize("seed", range(20))
def test_each_price_is_what_the_sites_last_unit_costs_the_market(rule, seed):
    sites, lines = whole_numbers(random.Random(seed))
    problems = problems_of(sites, lines)
    outcomes, _ = negotiate(problems, rule)
    expected = worth_of_the_last_unit(sites, lines)
    assert {name: outcome.price for name, outcome in outcomes.items()} == pytest.approx(expected, abs=1e-5)
    for name, outcome in outcomes.items():
        assert not objection(TERMS, problems[name].plant, problems[name].lines, {}, outcome.deals)
        for peer, deal in outcome.deals.items():
            assert outcomes[peer].deals[name] == deal._replace(flow=-deal.flow)
            assert deal.flow < 0.01 or deal.price == pytest.approx(expected[peer], abs=1e-5)


@both_rules
def test_a_site_between_two_full_lines_resells_at_its_cost(rule):
    terms = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": 0, "price_cap": 5, "method": rule}
    sites = {"a": {"generators": {"engine": {"max": 90, "cost": {"linear": 0.3}}}}, "b": {}, "c": {"load": 70}}
    cost = {"linear": 0.01, "quadratic": 0.0002}
    lines = [{"between": list(ends), "capacity": 40, "cost": cost} for ends in ("ab", "bc")]
    slot = clear({"market": terms, "sites": sites, "lines": lines})
    assert [trade.price for trade in slot.trades] == pytest.approx([0.3, 0.326], abs=1e-5)
    assert [site.price for site in slot.sites.values()] == pytest.approx([0.3, 0.326, 5], abs=1e-5)


@both_rules
def test_unique_prices_cost_no_round(rule):
    sites = {"a": (0, (0, 100, 0.2, 0.001)), "b": (0,), "c": (10,), "d": (30, (0, 5, 0.1))}
    _, rounds = negotiate(problems_of(sites, [(*ends, 80, 0.01, 1e-4) for ends in ("ab", "bc", "cd")]), rule)
    assert rounds == 0


def test_a_bound_crosses_a_long_chain_in_few_rounds():
    names = ["a", *(f"s{k}" for k in range(24))]
    sites = dict.fromkeys(names, (0,)) | {"a": (0, (0, 50, 0.2)), names[-1]: (50,)}
    lines = [(one, other, 80, 0.01) for one, other in pairwise(names)]
    outcomes, rounds = negotiate(problems_of(sites, lines), "newton")
    assert outcomes[names[-1]].price == pytest.approx(0.44, abs=1e-5)
    assert rounds <= 6


def test_a_neighbor_cannot_raise_a_price_with_a_negative_bound(monkeypatch):
    problems = problems_of({"a": (0, (0, 50, 0.2)), "b": (50,)}, [("a", "b", 80, 0.01)])
    monkeypatch.setattr(lowest, "room", lambda problem, *_: -1.0)
    with pytest.raises(NoAgreementError, match="asks the lowest prices to rise"):
        negotiate(problems, "newton")
