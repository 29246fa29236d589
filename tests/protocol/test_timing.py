"""Slow links, late returns, and attempts that run out of rounds or follow one another."""

from dataclasses import replace

import pytest

from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.pricing.dialogue import OutOfRoundsError
from mgnode.pricing.rules import RULES
from mgnode.protocol.effects import Event
from mgnode.protocol.messages import Roster
from tests.markets import START, faults, paper, result, study
from tests.protocol.bench import Bench


def checked(data, *listed, slots=1):
    market = study(data, slots)
    run = simulate(market, faults(market, *listed), record=True)
    assert check(run) == []
    return run


def said(run, site, kind):
    return [h.what.text for h in run.history if h.site == site and isinstance(h.what, Event) and h.what.kind == kind]


def slow(site, delay):
    return [{"kind": "delay", way: site, "mean": delay} for way in ("to", "from")]


@pytest.mark.parametrize(("delay", "rule"), [("50ms", "ellipsoid"), ("1200ms", "newton")])
def test_auto_changes_rule_when_the_links_are_too_slow_for_the_ellipsoid(delay, rule):
    run = checked(paper("line", slot="5m", method="auto"), *slow("mg4", delay))
    [slot] = result(run).slots
    assert (slot.status, slot.method) == ("cleared", rule)
    packets = [h.what.packet for h in run.history if hasattr(h.what, "packet")]
    roster = [message for packet in packets for message in packet.messages if isinstance(message, Roster)][-1]
    assert set(roster.slowest[:2]) == {"mg3", "mg4"}


def test_the_rest_clear_without_a_link_that_is_too_slow_for_any_rule():
    run = checked(paper("line", slot="1m", gate="1s", method="newton"), *slow("mg4", "1800ms"))
    assert "too slow" in said(run, "mg3", "suspended")[0]
    assert [site.status for site in result(run).slots[0].sites.values()] == ["cleared", "cleared", "partial", "alone"]


def reseller(returns):
    """The hub has no assets. The town comes back late, and the plant dies as the three of them sign."""
    terms = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10, "gate": "5m"}
    sites = {
        "plant": {"generators": {"gas": {"max": 90, "cost": {"linear": 0.12}}}},
        "hub": {},
        "town": {"load": 60, "generators": {"diesel": {"max": 90, "cost": {"linear": 0.45}}}},
    }
    lines = [{"between": ["hub", end], "capacity": 80} for end in ("plant", "town")]
    return checked(
        {"market": terms, "sites": sites, "lines": lines},
        {"kind": "crash", "site": "town", "for": f"{3300 - returns}s"},
        {"kind": "crash", "site": "plant", "at": "60s", "at_step": "agreed"},
    )


@pytest.mark.parametrize("returns", [2, 8, 14, 25, 33, 45, 120])
def test_no_site_is_worse_off_than_alone_however_late_a_neighbor_returns(returns):
    run = reseller(returns)
    assert min(site.saving for site in result(run).slots[0].sites.values()) > -1e-2
    if returns > 40:  # in time to trade, so the attempt half bound, and was mended
        assert [entry.contract.power > 0 for entry in run.books["town"].entries] == [True, False]


def never_converges(agent):
    yield from ()
    raise OutOfRoundsError("no consensus in 0 rounds")


@pytest.mark.parametrize(("stuck", "sites"), [("ellipsoid", 4), ("newton", 13)])
def test_auto_changes_rule_after_running_out_of_rounds(monkeypatch, stuck, sites):
    monkeypatch.setitem(RULES, stuck, never_converges)
    data = paper("star", method="auto")
    for extra in range(sites - 4):
        data["sites"][f"leaf{extra}"] = {"load": 0.1}
        data["lines"].append({**data["lines"][0], "between": ["mg1", f"leaf{extra}"]})
    run = checked(data)
    [slot] = result(run).slots
    assert (slot.status, slot.method != stuck, len(said(run, "mg1", "attempt_failed"))) == ("cleared", True, 1)


def test_the_ellipsoid_drops_its_warm_start_after_running_out_of_rounds(monkeypatch):
    rule = RULES["ellipsoid"]
    monkeypatch.setitem(RULES, "ellipsoid", lambda agent: rule(agent) if agent.hint is None else never_converges(agent))
    run = checked(paper(method="ellipsoid"), slots=2)
    assert (result(run).cleared, len(said(run, "mg1", "attempt_failed"))) == (True, 1)


@pytest.mark.parametrize("older", [False, True])
def test_no_site_concludes_while_one_at_the_far_end_still_means_to_call(older):
    """What `run --once` waits for. mg4's load changes during the first attempt, so it calls a second."""
    market, changed = study(paper("line", method="newton")), paper("line", method="newton")
    changed["sites"]["mg4"] = changed["sites"]["mg4"] | {"load": 3}
    bench = Bench(market, **({"mg2": replace(market.sites["mg2"], features=frozenset())} if older else {}))
    bench.run(until="rounds").nodes["mg4"].update(bench.now, study(changed).sites["mg4"])

    def concluded():
        slots = [node.snapshot(bench.now).slots[START] for node in bench.nodes.values()]
        return [slot.agreement.attempt for slot in slots if slot.concluded]

    while bench.step():
        assert 1 not in concluded()
    bench.run(2 if older else 0)
    assert concluded() == [2] * 4
