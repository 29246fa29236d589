import pytest

from mgnode.pricing.fees import agree_on_fees
from tests.pricing.harness import agents_of, converse, problems_of

LINES = [(a, b, 10.0, 0.0) for a, b in ("ab", "bc", "cd", "db", "ae")]


def fees(**gains):
    agents = agents_of(problems_of(dict.fromkeys("abcde", (0.0,)), LINES))
    return converse(agents, lambda agent: agree_on_fees(agent, gains.get(agent.name, 0.0)))


def test_gainers_cover_the_losses_in_proportion():
    found = fees(a=60.0, c=-25.0, d=20.0, e=-15.0)
    paid = {name: sum(own.values()) for name, own in found.items()}
    assert paid == pytest.approx({"a": 30, "b": 0, "c": -25, "d": 10, "e": -15})
    assert all(found[peer][name] == -fee for name, own in found.items() for peer, fee in own.items())


def test_a_loss_from_rounding_brings_no_fee():
    assert not any(fee for own in fees(a=5.0, b=-1e-4).values() for fee in own.values())


def test_all_learn_that_the_gains_fall_short():
    assert set(fees(a=10.0, c=-11.0).values()) == {None}


def test_the_group_takes_the_first_measure_that_it_can_afford():
    agents = agents_of(problems_of(dict.fromkeys("ab", (0.0,)), LINES[:1]))
    for fair, paid in ((-8.0, 8.0), (-12.0, 3.0)):
        gains = {"a": (10.0, 10.0), "b": (fair, -3.0)}
        found = converse(agents, lambda agent, gains=gains: agree_on_fees(agent, *gains[agent.name]))
        assert found["a"]["b"] == pytest.approx(paid)
