import json

import pytest
from click.testing import CliRunner

from mgnode.cli import compare as command
from mgnode.cli.main import mgnode
from mgnode.lab.compare.first_attempt import first_attempt
from mgnode.lab.compare.rules import RULES, compare
from mgnode.lab.report.ranking import LABELS
from mgnode.protocol.effects import Event
from tests.daemons import pair
from tests.markets import CONFIGS, clear, paper, study

STAR = str(CONFIGS / "paper-star.yaml")


@pytest.fixture(scope="module")
def star():
    return compare(study(paper("star", max_rounds=320)))


def test_every_rule_reaches_the_central_optimum(star):
    assert [rule.rule for rule in star.rules] == list(RULES) == list(LABELS) == list(command.RULES)
    for rule in star.rules:
        assert rule.cleared
        assert rule.total_cost == pytest.approx(1463.01, abs=0.03)
        assert rule.distance == pytest.approx(rule.total_cost - star.central_cost)
        assert rule.bytes > 100 * rule.messages > 100 * rule.rounds


def test_each_kind_of_cut_saves_rounds(star):
    plain, objective, memory, *_ = (rule.rounds for rule in star.rules)
    assert plain > objective > 2 * memory


def test_a_row_is_what_simulate_gives_under_the_same_terms(star):
    row = next(rule for rule in star.rules if rule.rule == "subgradient")
    slot = clear(paper("star", method="subgradient", step=star.tuning.step))
    assert (row.rounds, row.messages, row.seconds) == (slot.rounds, slot.messages, slot.seconds)


@pytest.mark.parametrize("factor", [0.3, 0.7, 1.5, 3])
def test_no_step_nearby_beats_the_tuned_one(star, factor):
    rounds = next(rule.rounds for rule in star.rules if rule.rule == "subgradient")
    other = study(paper("star", method="subgradient", step=star.tuning.step * factor, max_rounds=rounds - 1))
    assert first_attempt(other).failure
    assert star.tuning.rounds > rounds * star.tuning.trials / 2


def test_a_step_in_the_market_file_is_not_tuned():
    tuning = compare(study(paper("star", step=1, start_price=50)), ["subgradient"]).tuning
    assert (tuning.step, tuning.start_price, tuning.trials) == (1, 50, 0)


def test_a_rule_that_runs_out_of_rounds_is_not_tried_again():
    attempt = first_attempt(study(paper(max_rounds=5)))
    calls = [what for _, _, what, _ in attempt.run.history if isinstance(what, Event) and what.kind == "rounds"]
    assert (attempt.failure, attempt.rounds, len(calls)) == ("no consensus in 5 rounds", 5, 4)


def test_a_rule_that_runs_out_of_rounds_is_shown_as_such():
    words = ["compare", STAR, "--max-rounds", "12", "--rule", "subgradient", "--rule", "plain"]
    text, data = (CliRunner().invoke(mgnode, [*words, *more]) for more in ([], ["--json"]))
    assert text.exit_code == data.exit_code == 0
    assert text.stdout.count("not cleared") == 2
    assert "stopped at 12 rounds" in text.stdout
    rows = [(r["rule"], r["cleared"], r["rounds"], r["distance"]) for r in json.loads(data.stdout)["rules"]]
    assert rows == [("plain", False, 12, None), ("subgradient", False, 12, None)]


def test_batteries_are_left_out_on_both_sides():
    data = pair()
    data["sites"]["farm"]["batteries"] = {"shed": {"capacity": 100, "charge_max": 20, "discharge_max": 20}}
    found = compare(study(data), ["newton"])
    assert found.idle_batteries == 1
    assert found.rules[0].total_cost == pytest.approx(clear(pair()).total_cost, abs=1e-3)
    assert abs(found.rules[0].distance) < 1e-3


def test_a_market_without_lines_takes_no_rounds():
    found = compare(study(pair() | {"lines": []}))
    assert {(rule.cleared, rule.rounds, rule.messages) for rule in found.rules} == {(True, 0, 0)}
