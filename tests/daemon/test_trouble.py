"""What real daemons say and do beside a neighbor that is silent, wrong or slow, or that calls a second attempt."""

import json
import signal

from tests.daemons import mgnode, pair, sites
from tests.markets import paper
from tests.watching import ask, calm_pair, cleared, problems, status_when


def test_a_dead_seller_puts_the_line_at_risk_and_urgently_if_load_would_be_shed(tmp_path):
    data = calm_pair()
    data["sites"]["farm"]["generators"]["diesel"]["max"] = 25
    with sites(data, tmp_path) as found:
        farm, mill = found["farm"].start(), found["mill"].start()
        before = status_when(farm, cleared)["next"]
        assert (before["lines"]["mill"]["at_risk"], before["risks"]) == (False, [])
        mill.stop(signal.SIGKILL)
        status = status_when(farm, lambda status: status["next"]["risks"])
        slot, [risk] = status["next"], status["next"]["risks"]
        assert (slot["dispatch"], slot["lines"]["mill"]) == (
            before["dispatch"],
            before["lines"]["mill"] | {"at_risk": True},
        )
        assert risk == {
            "cause": "silent",
            "lines": {"mill": 0},
            "dispatch": {"diesel": 25},
            "running": {},
            "unserved": 15,
            "spilled": 0,
        }
        assert [(p["urgent"], "15 kW of load" in p["text"]) for p in problems(status, "at_risk")] == [(True, True)]
        assert "buys 40 kW from mill (at risk)" in " ".join(mgnode("status", farm.path).stdout.split())
        assert 'mgnode_unserved_at_risk_watts{slot="next"} 15000' in ask(farm, "/metrics").text
        mill.start()
        status_when(farm, lambda status: not problems(status, "at_risk") and not status["next"]["risks"])


def faulty(site, *faults):
    (site.folder / "faults.yaml").write_text(json.dumps({"faults": faults}))
    return site.start("--faults", site.folder / "faults.yaml")


def test_a_neighbor_that_sends_wrong_numbers_shows_as_suspended(tmp_path):
    with sites(calm_pair(), tmp_path) as found:
        faulty(found["mill"], {"kind": "lie", "site": "mill"})
        status = status_when(found["farm"].start(), lambda s: s["neighbors"]["mill"]["state"] == "suspended")
        assert "out: " in problems(status, "neighbor")[0]["text"]


def test_the_status_names_a_link_that_is_too_slow_for_the_ellipsoid(tmp_path):
    with sites(pair(slot="20s", gate="1s", timeout="4s"), tmp_path) as found:
        faulty(found["mill"], {"kind": "delay", "mean": "200ms"})
        status = status_when(found["farm"].start(), lambda status: problems(status, "slow_link"))
        assert {"mill", "farm"} < set(problems(status, "slow_link")[0]["text"].split())


def test_run_once_clears_with_a_battery_at_the_far_end_of_a_chain(tmp_path):
    data = paper("line")
    data["sites"]["mg4"] = data["sites"]["mg4"] | {
        "batteries": {"shed": {"capacity": 2, "charge_max": 1, "discharge_max": 1}}
    }
    with sites(data, tmp_path) as found:
        for site in found.values():
            site.start("--once", "--json", "--wait", "90s")
        assert [site.process.wait(120) for site in found.values()] == [0] * 4
