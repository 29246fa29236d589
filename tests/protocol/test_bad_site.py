"""One site that breaks the protocol, and what the others still get."""

from dataclasses import replace

import pytest

from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.protocol.line.conduct import Conduct
from mgnode.protocol.line.probe import PROBE_SLOT
from mgnode.protocol.messages import Answer, Call, Leave, Roster, Signature, Step, Suspension, Unknown
from mgnode.protocol.slot.calls import FREE_NUMBERS, LAST_ATTEMPT, RATIONED_NUMBERS
from tests.markets import START, clear, faults, paper, result, study
from tests.protocol.bench import Bench

HONEST = ("mg2", "mg3", "mg4")


def market(**terms):
    """All four sites are neighbors. The tests make mg1 bad: it sorts first, so its calls win."""
    return paper(**{"method": "newton", "slot": "15m"} | terms)


def without_mg1(**terms):
    data = market(**terms)
    del data["sites"]["mg1"]
    data["lines"] = [line for line in data["lines"] if "mg1" not in line["between"]]
    return clear(data).total_cost


def beside(falsify, **terms):
    """mg1's messages pass through `falsify`."""
    bench = Bench(study(market(**terms)))
    bench.tamper = lambda p: replace(p, messages=tuple(map(falsify, p.messages))) if p.sender == "mg1" else p
    return bench


def assert_the_rest_are_at_their_optimum(bench):
    schedules = [bench.schedule(site) for site in HONEST]
    assert not any("mg1" in schedule.deals for schedule in schedules)
    cost = sum(schedule.settlement.cost for schedule in schedules) * bench.study.terms.hours
    assert cost == pytest.approx(without_mg1(), rel=1e-4)


def binding(message):
    return isinstance(message, Step) and message.slot != PROBE_SLOT


def invent_sites(message):
    if not isinstance(message, Answer | Roster):
        return message
    invented = tuple((f"ghost{k}", ()) for k in range(1000 - len(message.links)))
    return replace(message, links=message.links + invented)


def cut_a_line(message):
    if not isinstance(message, Roster):
        return message
    links = tuple((site, tuple(p for p in peers if {site, p} != {"mg2", "mg3"})) for site, peers in message.links)
    return replace(message, links=links)


# Each of these passes its probes, and all but the first leave no proof of who is at fault.
TRICKS = {
    "sends too many numbers": lambda m: replace(m, numbers=(*m.numbers, 0.0)) if binding(m) else m,
    "goes silent in the rounds": lambda m: Unknown() if binding(m) else m,
    "ignores roll calls": lambda m: Unknown() if isinstance(m, Call | Answer | Leave | Roster) else m,
    "withholds its signature": lambda m: Unknown() if isinstance(m, Signature) else m,
}


@pytest.mark.parametrize("trick", TRICKS)
@pytest.mark.slow
def test_the_rest_reach_their_optimum_beside_a_site_that(trick):
    assert_the_rest_are_at_their_optimum(beside(TRICKS[trick]).run(890))


def test_a_site_cannot_spoil_attempts_for_free_by_suspending_its_lines_and_lifting_that():
    def flicker(packet):
        if packet.sender != "mg1" or not any(map(binding, packet.messages)):
            return packet
        bench.say("mg1", packet.receiver, Suspension(None))
        return replace(packet, messages=tuple(Suspension("no") if binding(m) else m for m in packet.messages))

    bench = Bench(study(market()))
    bench.tamper = flicker
    assert_the_rest_are_at_their_optimum(bench.run(890))


def test_a_caller_cannot_leave_out_a_line_between_two_others():
    bench = beside(cut_a_line).run(60)
    books = bench.disks["mg2"].books()
    assert bench.events("mg2", "suspended")[0] == "leaving mg1 out: mg1 sent a roster that leaves out lines"
    assert {e.contract.attempt for e in books.entries if e.peer == "mg3"} == {a.attempt for a in books.agreements}
    assert sum(bench.schedule(site).settlement.net_cost for site in HONEST) * bench.study.terms.hours < without_mg1()


def test_an_answer_full_of_invented_sites_does_not_block_the_group():
    data = market()
    data["sites"]["zed"] = {"load": 0}  # it sorts last, so it answers and never calls
    data["lines"].append({**data["lines"][0], "between": ["mg4", "zed"]})
    bench = Bench(study(data))
    bench.tamper = lambda p: replace(p, messages=tuple(map(invent_sites, p.messages))) if p.sender == "zed" else p
    bench.run(890)
    assert "more than 1000 sites" in bench.events("mg4", "attempt_failed")[0]
    cost = sum(bench.schedule(site).settlement.cost for site in ("mg1", *HONEST))
    assert cost == pytest.approx(1463.01, abs=0.02)


@pytest.mark.parametrize("number", [LAST_ATTEMPT, FREE_NUMBERS + RATIONED_NUMBERS, FREE_NUMBERS + 10**6])
def test_one_call_cannot_use_up_the_attempts(number):
    bench, changed = Bench(study(market())).run(1), market()
    bench.say("mg1", "mg2", Call(START, number, "mg1"))
    changed["sites"]["mg3"] = changed["sites"]["mg3"] | {"load": 3}
    bench.run(60).nodes["mg3"].update(bench.now, study(changed).sites["mg3"])
    bench.run(600)
    cost = sum(bench.schedule(site).settlement.cost for site in bench.sites) * bench.study.terms.hours
    assert cost == pytest.approx(clear(changed).total_cost, rel=1e-4)


def test_a_site_that_is_left_out_is_told_why_and_is_tried_again():
    bench = beside(TRICKS["sends too many numbers"]).run(1)
    here, there = (bench.nodes[site].snapshot(bench.now) for site in ("mg2", "mg1"))
    assert here.neighbors["mg1"].suspension.startswith("mg1 sent ")
    assert there.neighbors["mg2"].their_suspension == here.neighbors["mg1"].suspension
    bench.tamper = lambda packet: packet
    assert {bench.run(60).schedule(site).status for site in bench.sites} == {"cleared"}


def test_a_sites_word_closes_only_its_own_line():
    bench = Bench(study(market())).run(1)
    bench.say("mg1", "mg2", Suspension("mg3 is a liar"))
    views = bench.run(1).nodes["mg2"].snapshot(bench.now).neighbors
    assert [name for name, view in views.items() if view.suspension or view.their_suspension] == ["mg1"]


@pytest.mark.parametrize("method", ["ellipsoid", "newton"])
@pytest.mark.parametrize("lie", [{}, {"rate": 0.2, "factor": -3}])
def test_probes_find_a_site_that_sends_wrong_numbers(method, lie):
    lying = study(market(method=method, slot="3m"))
    run = simulate(lying, faults(lying, {"kind": "lie", "site": "mg1", **lie}), record=True)
    assert check(run) == []
    assert sum(result(run).slots[0].sites[site].net_cost for site in HONEST) <= without_mg1(slot="3m") * (1 + 1e-4)


def test_progress_is_found_broken_if_nobody_suspends_a_liar(monkeypatch):
    monkeypatch.setattr(Conduct, "_strike", lambda *_: None)
    lying = study(market(method="ellipsoid", cuts="objective"))  # in few rounds, every lie could happen to be harmless
    run = simulate(lying, faults(lying, {"kind": "lie", "site": "mg1"}), record=True)
    assert "mg2 and mg3 share no contract at the gate" in [v.text for v in check(run) if v.guarantee == "progress"]


def test_older_releases_get_no_message_that_they_would_reject():
    lying = study(market())
    older = replace(lying, sites=lying.sites | {"mg1": replace(lying.sites["mg1"], features=frozenset())})
    bench = Bench(older)
    falsify = TRICKS["sends too many numbers"]
    bench.tamper = lambda p: replace(p, messages=tuple(map(falsify, p.messages))) if p.sender == "mg1" else p
    assert_the_rest_are_at_their_optimum(bench.run(890))
    kinds = {m.kind for site in HONEST for p in bench.packets(site) if p.receiver == "mg1" for m in p.messages}
    assert kinds <= {"hello", "call", "answer", "roster", "leave", "step", "signature", "void"}
