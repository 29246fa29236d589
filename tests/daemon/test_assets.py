"""Real daemons whose assets have memory: the plan that they show, and the readings that correct them."""

from itertools import pairwise

import pytest

from mgnode.times import iso, parse_moment
from tests.daemons import mgnode, sites
from tests.watching import ask, calm_pair, cleared, problems, status_when, write

DAY = 86400
DIESEL = {"committable": True, "min": 30, "max": 60, "cost": {"fixed": 2, "linear": 0.4}, "start_cost": 1}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    data = calm_pair()
    data["market"]["horizon"] = "6d"
    data["sites"]["farm"] = {
        "load": 40,
        "generators": {"diesel": DIESEL},
        "batteries": {"shed": {"capacity": 100, "charge_max": 0, "discharge_max": 0}},
        "thermal_stores": {"tank": {"capacity": 900, "charge_max": 2, "demand": 1}},
        "deferrable_loads": {"car": {"max": 11}},
        "grid": {"import_max": 5, "import_price": 0.9, "peak": {"price": 12}},
    }
    with sites(data, tmp_path_factory.mktemp("assets")) as found:
        yield {name: site.start() for name, site in found.items()}


@pytest.fixture
def farm(market):
    status_when(market["farm"], cleared)
    return market["farm"]


def correct(farm, asset, **reading):
    reply = write(farm, "/v1/meter", {"asset": asset, **reading})
    assert reply.status == 200, reply.text
    return reply.json


def test_the_plan_continues_the_schedules_without_a_gap(farm, market):
    for site in farm, market["mill"]:  # the mill has no memory, and plans only with the farm
        status_when(site, lambda _, site=site: ask(site, "/v1/plan").json["source"] == "joint")
        plan, setpoint = ask(site, "/v1/plan").json, ask(site, "/v1/setpoint").json
        steps = plan["steps"]
        assert all(a["valid_until"] == b["valid_from"] for a, b in pairwise(steps))
        assert [step["scheduled"] for step in steps] == [True] * 3 + [False] * 5
        for key in ("valid_from", "dispatch", "running", "charges", "price"):
            assert steps[0][key] == setpoint["current"][key]
        for step in steps:
            assert sum(step["dispatch"].values()) + step["net_import"] == pytest.approx(step["load"], abs=0.05)


def test_the_setpoint_says_which_units_run_and_its_savings_add_up(farm):
    status = status_when(farm, cleared)
    current, following = status["current"], status["next"]
    assert (current["running"], following["running"]) == ({"diesel": True}, {"diesel": False})
    assert current["dispatch"]["diesel"] >= 30 and following["dispatch"]["diesel"] == 0
    assert following["saving"] == pytest.approx(following["money_saved"] + following["stored_worth"])
    assert following["money_saved"] > 0
    metrics = ask(farm, "/metrics").text
    assert 'mgnode_unit_running{asset="diesel",slot="current"} 1.0' in metrics
    assert 'mgnode_unit_running{asset="diesel",slot="next"} 0.0' in metrics
    assert status["attention"] == []


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"asset": "barn", "energy": 1}, "use one of"),
        ({"asset": "shed"}, "give energy"),
        ({"asset": "shed", "running": True}, "shed takes no running"),
        ({"asset": "diesel", "running": 1}, "running"),
        ({"asset": "diesel", "energy": 1}, "give running or in_service"),
        ({"asset": "grid", "peak": -1}, "peak"),
        ({"asset": "grid", "peak": 1e300}, "peak"),
        ({"asset": "car", "energy": 5}, "give until"),
        ({"asset": "car", "energy": 5, "until": "2020-01-01T06:00Z"}, "out of range"),
        ({"asset": "car", "energy": 5, "until": "2030-01-01T06:00"}, "no time zone"),
        ({"asset": "car", "energy": 5, "until": 6}, "cannot read the time"),
        ({"asset": "car", "energy": 5, "untill": "x"}, "untill"),
        ({"battery": "car", "energy": 5}, "no battery is named"),
    ],
)
def test_a_reading_that_does_not_fit_is_refused_with_its_cure(farm, body, words):
    reply = write(farm, "/v1/meter", body)
    assert (reply.status, words in reply.text) == (400, True), reply.text


def test_a_job_that_cannot_be_done_needs_attention_until_it_can(farm):
    ready = parse_moment(status_when(farm)["next"]["valid_from"]) + 3 * DAY
    window = {"from": iso(ready), "until": iso(ready + 4 * 3600)}
    correct(farm, "car", energy=50, **window)
    (problem,) = problems(status_when(farm, lambda status: problems(status, "shortfall")), "shortfall")
    assert problem["text"] == f"car falls 6 kWh short at {window['until']}"
    correct(farm, "car", energy=40, **window)
    status_when(farm, lambda status: cleared(status) and not status["attention"])
    steps = ask(farm, "/v1/plan").json["steps"]
    taken = {step["valid_from"]: -24 * power for step in steps if (power := step["dispatch"]["car"])}
    assert taken == {iso(ready): pytest.approx(40, abs=0.1)}


def test_readings_correct_every_kind_of_state_and_survive_a_restart(farm):
    now = status_when(farm)["time"]
    due = iso(now + 20 * DAY)
    correct(farm, "shed", energy=73)
    correct(farm, "tank", energy=200)
    correct(farm, "grid", peak=9.5)
    correct(farm, "car", energy=30, until=due)
    current = correct(farm, "diesel", in_service=False)["current"]
    assert (current["running"], current["dispatch"]["diesel"]) == ({"diesel": False}, 0)

    def holds(status):
        states = status["states"]
        assert states["shed"] == {"energy": 73}
        assert states["tank"] == {"energy": pytest.approx(200, abs=1)}
        assert states["grid"] == {"peak": 9.5}
        assert (states["car"]["energy"], states["car"]["until"]) == (pytest.approx(30, abs=1), due)
        assert states["diesel"] == {"running": False, "in_service": False}
        assert [problem["text"] for problem in problems(status, "out_of_service")] == ["diesel is out of service"]
        assert not any(step["running"]["diesel"] for step in ask(farm, "/v1/plan").json["steps"])

    holds(status_when(farm))
    farm.stop()
    holds(status_when(farm.start()))
    shown = " ".join(mgnode("status", farm.path).stdout.split())
    for words in ("shed holds 73 kWh of 100 kWh", "diesel out of service", "peak is 9.5 kW", "car needs 30 kWh"):
        assert words in shown

    assert correct(farm, "diesel", in_service=True, running=True)["current"]["running"] == {"diesel": True}
    assert not problems(status_when(farm), "out_of_service")


def test_a_site_with_no_plan_shows_its_schedules(tmp_path):
    with sites(calm_pair(), tmp_path) as found:
        status = status_when(found["farm"].start())
        plan = ask(found["farm"], "/v1/plan").json
    assert (plan["source"], plan["starts"], status["states"]) == ("none", [], {})
    assert [(step["scheduled"], step["dispatch"]) for step in plan["steps"]] == [(True, {"diesel": 40})] * 3
