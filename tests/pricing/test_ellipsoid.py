import numpy as np
import pytest

from mgnode.lab.sim.simulator import simulate
from mgnode.market.terms import Terms
from mgnode.pricing import probes
from mgnode.pricing.bidding import Findings
from mgnode.pricing.ellipsoid import Ellipsoid, ProbingEllipsoid, negotiate
from tests.markets import START, clear, paper, result, study
from tests.pricing.harness import agents_of, converse, problems_of

TERMS = Terms("test", "MW", "USD", 0.0, 10000.0, 1e-4)


def climb(search, peak, rounds):
    """Maximise −Σ (k + 1)·(price − peak)², in plain floats that every machine rounds alike."""
    best = None
    for _ in range(rounds):
        offsets = [price - top for price, top in zip(search.prices, peak, strict=True)]
        value = 0.0
        for k, offset in enumerate(offsets):
            value -= (k + 1) * offset * offset
        gain = 0.0 if best is None else value - best
        best = value if best is None or gain > 0 else best
        slopes = tuple(-2 * (k + 1) * offset for k, offset in enumerate(offsets))
        corrections = (
            tuple(min(max(slope / 20, -2), 2) for slope in slopes) if isinstance(search, ProbingEllipsoid) else ()
        )
        search = search.after(Findings(slopes, gain, abs(value) + abs(best), corrections))
    return search


def test_state_digest_is_the_same_on_every_machine():
    """If this fails, this machine's copy of the ellipsoid would drift from its neighbors'. Changing the pinned value
    changes the wire protocol."""
    assert climb(Ellipsoid(TERMS, 9), [50.0 + 3 * k for k in range(9)], 60).digest == 44445830893726
    assert climb(ProbingEllipsoid(TERMS, 9), [50.0 + 3 * k for k in range(9)], 60).digest == 171691365992457


def test_plain_update_is_the_papers_equations_13_and_14():
    terms, n = Terms("test", "MW", "USD", 0.0, 10000.0, 1e-4, cuts="plain"), 4
    before, zeta = Ellipsoid(terms, n), np.array([1.0, -2.0, 0.5, 3.0])
    after = before.after(Findings(tuple(zeta), -5.0, 1.0))
    p = before.factor @ before.factor.T
    v = zeta / np.sqrt(zeta @ p @ zeta)
    assert after.center == pytest.approx(before.center + p @ v / (n + 1))
    assert after.factor @ after.factor.T == pytest.approx(
        n**2 / (n**2 - 1) * (p - 2 / (n + 1) * np.outer(p @ v, p @ v))
    )


def test_a_probe_solves_linear_corrections_from_one_more_round_than_there_are_sites():
    rng = np.random.default_rng(1)
    matrix, optimum, asked = rng.normal(size=(5, 5)), rng.normal(size=5), rng.normal(size=(6, 5))
    asked = np.insert(asked, 2, asked[1], axis=0)  # a round that was asked twice adds nothing, and does no harm
    assert probes.extrapolate(asked, (optimum - asked) @ matrix) == pytest.approx(optimum)


def test_level_probes_find_prices_that_have_all_moved_far(monkeypatch):
    def rounds():
        Ellipsoid.after.cache_clear()
        sites = {"a": (0, (0, 500, 2, 0.001)), "b": (100,), "c": (50,)}
        problems = problems_of(sites, [("a", "b", 500, 0.01, 1e-4), ("b", "c", 500, 0.01, 1e-4)])
        agents = agents_of(problems, {"a": 6, "b": 6.04, "c": 6.06})
        assert converse(agents, negotiate)["a"].price == pytest.approx(2.3, abs=1e-5)
        Ellipsoid.after.cache_clear()
        return agents["a"].round

    with_them = rounds()
    monkeypatch.setattr(probes, "LEVEL_PROBES", 0)
    assert with_them < rounds()


def test_misleading_corrections_only_cost_rounds():
    search, peak = ProbingEllipsoid(TERMS, 3), np.array([9000.0, 20.0, 4000.0])
    rng, best, nearest = np.random.default_rng(1), None, np.inf
    for _ in range(300):
        offsets = search.prices - peak
        value, nearest = -offsets @ offsets, min(nearest, abs(offsets).max())
        gain = 0.0 if best is None else value - best
        best = value if best is None or gain > 0 else best
        search = search.after(Findings(tuple(-2 * offsets), gain, abs(value) + abs(best), tuple(rng.normal(size=3))))
    assert nearest < 0.01


def test_one_dimension_is_bisection():
    assert climb(Ellipsoid(TERMS, 1), [123.0], 30).prices == pytest.approx([123.0], abs=1e-4)


def test_a_warm_start_that_misses_falls_back_to_the_whole_box():
    peak = [9000.0, 20.0, 4000.0]
    assert climb(Ellipsoid(TERMS, 3, (60.0, 60.0, 60.0)), peak, 70).prices == pytest.approx(peak, abs=0.01)


@pytest.mark.parametrize(("terms", "most"), [({}, 32), ({"tolerance": 0.01}, 30)])
def test_rounds_on_the_papers_market(terms, most):
    assert clear(paper(**terms)).rounds <= most


def test_each_kind_of_cut_saves_rounds():
    plain, objective, memory = (clear(paper(cuts=cuts)).rounds for cuts in ("plain", "objective", "memory"))
    assert plain > objective > 3 * memory


def test_warm_start_saves_rounds_and_survives_a_jump_in_prices(tmp_path):
    rows = "".join(f"{START + 3600 * hour},{load}\n" for hour, load in enumerate([6, 6.01, 30]))
    (tmp_path / "load.csv").write_text("time,load\n" + rows)
    runs = []
    for warm in (True, False):
        data = paper("star", warm_start=warm)
        data["sites"]["mg2"]["load"] = {"file": "load.csv"}
        runs.append(result(simulate(study(data, 3, tmp_path))).slots)
    warm, cold = runs
    assert warm[1].rounds < cold[1].rounds
    assert warm[2].sites["mg2"].price == pytest.approx(10000)
    assert [slot.total_cost for slot in warm] == pytest.approx([slot.total_cost for slot in cold], rel=1e-4)


def test_copies_that_heard_different_imbalances_differ_even_with_the_same_center():
    """Found by a campaign. A lie that only scaled the imbalances went unnoticed, and stayed in the remembered cuts."""
    honest, misled = (Ellipsoid(TERMS, 2).after(Findings((zeta, 0.0), 0.0, 0.0)) for zeta in (1.0, 2.0))
    assert honest.prices == misled.prices
    assert honest.digest != misled.digest


def test_the_negotiation_that_the_manual_works_by_hand():
    terms = Terms("test", "kW", "EUR", 0.0, 1.0, 1e-3, cuts="plain", warm_start=False)
    sites = {"a": (0, (0, 500, 0.2, 0.001)), "b": (100, (0, 500, 0.3, 0.001))}
    agents = agents_of(problems_of(sites, [("a", "b", 500, 0, 0.001)], terms))
    outcomes = converse(agents, negotiate)
    imbalances = [agents[site].trace[k].imbalance for k in range(3) for site in "ab"]
    assert imbalances == pytest.approx([-150, 0, 86.2, -118.1, -56.9, 38.1], abs=0.05)
    assert (outcomes["a"].price, outcomes["b"].price) == pytest.approx((0.3, 0.4), abs=1e-5)
