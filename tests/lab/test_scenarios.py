"""What happens to a market under a given fault, told as what each site notices."""

import pytest

from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.protocol.effects import Event
from tests.markets import CONFIGS, faults, paper, result, study

OPTIMUM, TWO_ISLANDS = 1463.01, 9804.07


def checked(market, listed, seed=0):
    run = simulate(market, listed, seed, record=True)
    assert check(run) == []
    return run


def shipped(name, **terms):
    market = study(paper(**terms))
    return checked(market, market.load_faults(CONFIGS / "faults" / f"{name}.yaml"))


def pair(*listed, slots=1, **terms):
    data = paper("line", **{"method": "newton", "slot": "15m"} | terms)
    data["sites"], data["lines"] = {name: data["sites"][name] for name in ("mg1", "mg2")}, data["lines"][:1]
    market = study(data, slots)
    return checked(market, faults(market, *listed))


def told(run, site):
    """What the site noticed about its neighbors, its ledger and its contracts."""
    routine = ("roll_call", "rounds", "agreed", "scheduled", "at_risk", "gate")
    events = [h.what for h in run.history if h.site == site and isinstance(h.what, Event)]
    return " ".join(event.kind for event in events if event.kind not in routine)


def ledger(run, site):
    return [(entry.contract.attempt, entry.state) for entry in run.books[site].entries]


def verdict(run):
    [slot] = result(run).slots
    return slot.status, round(slot.total_cost, 2)


@pytest.mark.parametrize("name", ["lossy", "crash", "split-heals", "liar"])
def test_the_paper_market_reaches_its_optimum_despite(name):
    assert verdict(shipped(name)) == ("cleared", OPTIMUM)


def test_each_side_of_a_lasting_cut_clears_by_itself():
    assert verdict(shipped("split")) == ("partial", TWO_ISLANDS)


def test_a_flapping_site_does_not_stall_the_rest():
    run = shipped("flapping", method="newton", slot="5m")
    [slot] = result(run).slots
    assert {(trade.seller, trade.buyer) for trade in slot.trades} == {("mg1", "mg2"), ("mg1", "mg3")}
    assert slot.sites["mg4"].status == "alone"


def test_a_site_that_dies_with_unsent_signatures_is_bound_by_them_on_its_return():
    run = shipped("signed-and-gone", method="newton")
    assert ledger(run, "mg2") == [(1, "confirmed")] * 3
    assert [state for site in run.books for _, state in ledger(run, site) if state != "confirmed"] == []


def test_a_crash_before_storing_voids_the_neighbors_signature():
    run = pair({"kind": "crash", "site": "mg1", "at_step": "agreed", "for": "1m"})
    assert told(run, "mg2") == "neighbor_up stored neighbor_down neighbor_up void stored confirmed"
    assert [state for _, state in ledger(run, "mg2")] == ["void", "confirmed"]


def test_a_crash_after_storing_confirms_on_return():
    run = pair({"kind": "crash", "site": "mg1", "at_step": "stored", "for": "1m"})
    assert told(run, "mg2") == "neighbor_up stored neighbor_down confirmed neighbor_up stored confirmed"
    assert ledger(run, "mg1") == ledger(run, "mg2")


def test_a_crash_for_good_after_storing_leaves_the_neighbor_unconfirmed_and_alone():
    run = pair({"kind": "crash", "site": "mg1", "at_step": "stored"})
    assert ledger(run, "mg2") == [(1, "unconfirmed")]
    assert result(run).slots[0].sites["mg2"].reason == "signed, and no answer from mg1"


def test_a_confirmation_that_a_crash_lost_is_asked_for_again():
    run = pair({"kind": "crash", "site": "mg1", "at_step": "confirmed", "for": "1m"})
    assert told(run, "mg1") == "neighbor_up stored confirmed confirmed neighbor_up stored confirmed"


def test_a_confirmation_that_the_disk_refused_is_written_once_it_recovers():
    run = pair({"kind": "disk", "site": "mg1", "at_step": "confirmed", "for": "500ms"})
    assert told(run, "mg1") == "neighbor_up stored confirmed ledger_failed ledger_recovered stored confirmed"
    assert verdict(run)[0] == "cleared"


def test_a_site_that_cannot_store_its_signature_signs_nothing():
    run = pair({"kind": "disk", "site": "mg1", "at_step": "agreed"})
    assert told(run, "mg1") == "neighbor_up ledger_failed"
    assert (ledger(run, "mg1"), ledger(run, "mg2")) == ([], [(1, "void")])


def test_a_site_paused_across_the_gate_signs_nothing_on_waking():
    run = pair({"kind": "pause", "site": "mg1", "at_round": 5, "for": "14m"})
    assert (ledger(run, "mg1"), verdict(run)[0]) == ([], "alone")


def test_a_link_that_works_one_way_is_no_link():
    run = pair({"kind": "partition", "groups": [["mg1"], ["mg2"]], "one_way": True})
    assert (told(run, "mg1"), told(run, "mg2"), verdict(run)[0]) == ("", "", "alone")


@pytest.mark.parametrize("offset", ["-2m", "-3s", "3s", "2m"])
def test_clocks_that_differ_still_clear_every_slot(offset):
    assert result(pair({"kind": "clock", "site": "mg1", "offset": offset}, slots=2)).cleared


def test_a_fault_ends_on_time_whatever_the_rounding_of_the_one_before():
    run = pair({"kind": "crash", "site": "mg2", "for": "7.033s"}, {"kind": "duplicate", "rate": 0.9, "at": "0.504s"})
    assert told(run, "mg2") == "neighbor_up stored confirmed"


def test_two_sites_that_can_no_longer_call_each_other_have_not_met():
    run = pair({"kind": "nat", "site": "mg1"}, {"kind": "nat", "site": "mg2", "at_step": "stored"})
    assert "unconfirmed" in [state for site in ("mg1", "mg2") for _, state in ledger(run, site)]
