"""The interior-point step, against the optimality conditions that it linearises."""

import pytest

from mgnode.market.blocks import Block
from mgnode.pricing import ellipsoid, laplacian, newton
from mgnode.pricing.interior import LocalIterate, Variable
from tests.pricing.harness import TERMS, agents_of, converse, problems_of

BLOCKS = [Block(0, 100, 0.2, 0.001), Block(-40, 0, 0.5), Block(10, 1e9, 3.0)]
RING = problems_of(
    {"a": (10, (0, 200, 0.1, 0.001)), "b": (80, (0, 50, 0.4)), "c": (60, (-20, 0, 0.25))},
    [("a", "b", 50, 0.01, 1e-4), ("b", "c", 30, 0.0), ("a", "c", 70, 0.02, 1e-4)],
)


def aimed(block, change):
    variable = Variable(block, 0.3, TERMS)
    variable.linearize(0.3, sigma_mu=0.7)
    variable.aim(change)
    return variable


@pytest.mark.parametrize("change", [-5, 0.01, 5])
@pytest.mark.parametrize("block", BLOCKS)
def test_a_step_solves_the_linearised_conditions(block, change):
    v = aimed(block, change)
    assert block.marginal(v.power + v.dx) - (v.z_low + v.dz_low) + (v.z_high + v.dz_high) == pytest.approx(0.3 + change)
    assert v.s_low * v.z_low + v.z_low * v.dx + v.s_low * v.dz_low == pytest.approx(0.7)
    assert v.s_high * v.z_high - v.z_high * v.dx + v.s_high * v.dz_high == pytest.approx(0.7)


@pytest.mark.parametrize("change", [-5, 5])
def test_the_longest_steps_end_on_a_limit_with_the_complementarity_foretold(change):
    v = aimed(BLOCKS[0], change)
    primal, dual = (1 / overshoot for overshoot in v.overshoot())
    foretold = v.complementarity().mean(primal, dual)
    v.advance(primal, dual)
    assert (min(v.s_low, v.s_high), min(v.z_low, v.z_high)) == pytest.approx((0, 0), abs=1e-12)
    assert (v.s_low * v.z_low + v.s_high * v.z_high) / 2 == pytest.approx(foretold, abs=1e-9)


def test_a_clipped_step_stops_short_of_the_limits():
    v = aimed(BLOCKS[0], 5)
    z_low = v.z_low
    v.advance_clipped(0.1)
    assert (v.power, v.s_high, v.z_low) == pytest.approx((95, 5, 0.1 * z_low))


def test_a_full_step_balances_every_site_and_both_ends_of_a_line_agree():
    def step(agent):
        iterate, lines = LocalIterate(agent), agent.problem.lines
        change, _ = yield from laplacian.solve(agent, iterate.linearize(0.5))
        heard = yield from agent.swap(dict.fromkeys(lines, (change,)), dict.fromkeys(lines, 1))
        iterate.aim(change, {peer: numbers[0] for peer, numbers in heard.items()})
        return iterate

    iterates = converse(agents_of(RING), step)
    arcs = {(name, peer, sign): arc.power + arc.dx for name, it in iterates.items() for peer, sign, arc in it.arcs}
    assert all(flow == arcs[peer, name, -sign] for (name, peer, sign), flow in arcs.items())
    for name, iterate in iterates.items():
        bought = sum(sign * flow for (site, _, sign), flow in arcs.items() if site == name)
        assert sum(v.power + v.dx for v in iterate.own) + bought == pytest.approx(RING[name].demand)


def prices_and_rounds(**options):
    agents = agents_of(RING, **options)
    return [outcome.price for _, outcome in sorted(converse(agents, newton.negotiate).items())], agents["a"].round


def test_clipped_steps_find_the_same_prices_in_under_half_the_rounds():
    (clipped, few), (damped, many) = prices_and_rounds(), prices_and_rounds(attempt=newton.DAMPED_EVERY)
    assert clipped == pytest.approx(damped, abs=1e-5)
    assert 2 * few <= many


def test_damped_steps_take_over_from_clipped_ones_that_get_nowhere(monkeypatch):
    expected, _ = prices_and_rounds()
    monkeypatch.setattr(newton, "KEEP", 0.999)
    prices, rounds = prices_and_rounds()
    assert prices == pytest.approx(expected, abs=1e-5)
    assert rounds > newton.CLIPPED_STEPS


def test_both_rules_show_a_site_that_is_asked_for_too_much_with_a_positive_imbalance():
    pair = problems_of({"a": (0, (0, 200, 0.1, 0.001)), "b": (50,)}, [("a", "b", 100, 0.0, 1e-4)])
    assert newton.residual(pair["a"], 0.15, {"b": 0.16}, {"b": -50}) == pytest.approx(25, abs=1e-3)
    assert newton.residual(pair["a"], 0.25, {"b": 0.26}, {"b": -50}) == pytest.approx(-25, abs=1e-3)
    agents = agents_of(pair, {"a": 0.15, "b": 0.15})
    converse(agents, ellipsoid.negotiate)
    assert agents["a"].trace[0].imbalance == pytest.approx(25, abs=1e-3)
