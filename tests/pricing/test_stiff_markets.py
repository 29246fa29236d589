"""Markets in which the last bit of a price moves a bid by a good part of the tolerance."""

import random
from pathlib import Path

import pytest
import yaml

from mgnode.market.blocks import add_up
from mgnode.market.settlement import settle
from mgnode.pricing import ellipsoid, newton
from mgnode.pricing.dialogue import NoAgreementError
from mgnode.pricing.probes import Prober
from tests.pricing.harness import TERMS, agents_of, converse, problems_of

SLOTS = yaml.safe_load(Path(__file__).with_name("stores-on-flat-lines.yaml").read_text())
LINES = [("town", f"store{k}", 1000.0, 0.005) for k in (1, 2, 3)]


def agents_in(slot, **options):
    problems = problems_of({name: (site["load"], *site["blocks"]) for name, site in slot.items()}, LINES)
    return agents_of(problems, {name: site["hint"] for name, site in slot.items()}, **options)


def cost(agents, rule):
    outcomes = converse(agents, rule)
    return sum(settle(TERMS, a.problem.plant, a.problem.lines, outcomes[a.name].deals).cost for a in agents.values())


@pytest.mark.parametrize("probing", [True, False], ids=["with probes", "by cuts alone"])
@pytest.mark.parametrize("slot", SLOTS, ids=["first", "second"])
def test_the_slots_that_ran_out_of_rounds_clear(slot, probing, monkeypatch):
    if not probing:
        monkeypatch.setattr(Prober, "propose", lambda *_: None)
    ellipsoid.Ellipsoid.after.cache_clear()
    agents = agents_in(slot)
    found = cost(agents, ellipsoid.negotiate)
    ellipsoid.Ellipsoid.after.cache_clear()
    assert found == pytest.approx(cost(agents_in(slot), newton.negotiate), abs=0.02)
    assert agents["town"].round < 100


def test_they_do_run_out_with_the_rounding_of_release_0_1_0():
    with pytest.raises(NoAgreementError, match="no consensus in 1100 rounds"):
        converse(agents_in(SLOTS[0], legacy=True), ellipsoid.negotiate)


def test_a_buyers_bids_add_up_to_its_need():
    town = agents_in(SLOTS[0])["town"].problem
    rough = town.solve(5.0, {"store1": 5.06913061, "store2": 5.069130611, "store3": 5.069130612})
    assert abs(add_up(rough.bids.values()) - rough.need) > 1e-8
    assert add_up(town.balanced(rough).bids.values()) == pytest.approx(rough.need, abs=1e-12)


def test_another_attempt_takes_another_path():
    paths = []
    for attempt in (1, 2):
        agents = agents_in(SLOTS[0], attempt=attempt)
        converse(agents, ellipsoid.negotiate)
        paths.append(agents["town"].trace)
    assert paths[0] != paths[1]


def stores_near_the_cap(rng):
    """Each store bids one tilted block each way, of any width, about a price that is often at the cap."""
    worth = rng.choice([10.0, 9.995, 9.99, rng.uniform(0.1, 10)])
    sites = {"town": (rng.uniform(50, 400), (0.0, 90.0, 0.2, 0.001), (0.0, rng.uniform(0, 200), 0.0))}
    for name in ("store1", "store2", "store3"):
        takes, gives = (10 ** rng.uniform(-4, 2.7) for _ in range(2))
        price, rise = worth + rng.choice([0, rng.gauss(0, 0.01)]), rng.choice([1e-6, 0.001, 0.04])
        sites[name] = (0.0, (-takes, 0.0, 0.9 * price, rise / takes), (0.0, gives, price - rise, rise / gives))
    return problems_of(sites, [(*line, rng.choice([0, 0, 5e-5])) for line in LINES])


@pytest.mark.parametrize("seed", range(12))
def test_narrow_stores_near_the_cap_clear_from_a_plans_prices_and_from_wrong_ones(seed):
    rng = random.Random(seed)
    problems = stores_near_the_cap(rng)
    best = cost(agents_of(problems), newton.negotiate)
    prices = {name: outcome.price for name, outcome in converse(agents_of(problems), newton.negotiate).items()}
    for error in (1e-4, 3):
        hints = {name: price + rng.gauss(0, error) for name, price in prices.items()}
        agents = agents_of(problems, hints, hint_is_planned=True)
        assert cost(agents, ellipsoid.negotiate) == pytest.approx(best, abs=0.05)
        assert agents["town"].round < 150
