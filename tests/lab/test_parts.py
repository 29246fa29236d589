"""A long run on several cores."""

import pytest

from mgnode.lab.sim import parts
from mgnode.lab.sim.simulator import simulate
from tests.markets import START, paper, result, study

SLOTS = 7


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART", 3)
    (tmp_path / "load.csv").write_text("time,load\n" + "".join(f"{START + 3600 * k},{5 + k / 5}\n" for k in range(60)))
    data = paper("star")
    data["sites"]["mg2"]["load"] = {"file": "load.csv"}
    return data


def test_the_output_is_the_same_for_any_number_of_processes_and_costs_what_one_run_does(market, tmp_path):
    found = study(market, SLOTS, tmp_path)
    one, three, whole = parts.simulate_in_parts(found), parts.simulate_in_parts(found, jobs=3), simulate(found)
    assert (one.books, one.history, one.ended) == (three.books, three.history, three.ended)
    assert result(one).cleared
    assert [s.total_cost for s in result(one).slots] == pytest.approx(
        [s.total_cost for s in result(whole).slots], abs=0.1
    )
    for kind in ("neighbor_up", "agreed"):
        times = [[h.time for h in run.history if h.what.kind == kind] for run in (one, whole)]
        assert times[0] == pytest.approx(times[1], abs=1)


def test_a_battery_keeps_the_run_in_one_piece(market, tmp_path):
    market["market"]["preview"] = False
    market["sites"]["mg2"]["batteries"] = {"shed": {"capacity": 4, "charge_max": 1, "discharge_max": 1}}
    found = study(market, 4, tmp_path)
    assert parts.simulate_in_parts(found, jobs=2).books == simulate(found).books
