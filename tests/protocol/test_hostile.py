"""A neighbor that holds a valid key, and sends whatever the wire format allows."""

from dataclasses import replace
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.lab.guarantees import check
from mgnode.lab.sim.virtual import VirtualSigner
from mgnode.protocol.contract import Contract
from mgnode.protocol.features import SUPPORTED
from mgnode.protocol.line.link import LONGEST_OUTBOX
from mgnode.protocol.messages import (
    Answer,
    Call,
    Hello,
    Leave,
    Packet,
    Probe,
    Roster,
    Settled,
    Signature,
    Step,
    Suspension,
    Void,
)
from mgnode.protocol.wire import PeerError
from tests.markets import START, paper, study
from tests.protocol.bench import Bench


def chain(method="newton", **terms):
    """mg1 - mg2 - mg3. The tests make mg1 hostile."""
    data = paper("line", method=method, **terms)
    del data["sites"]["mg4"]
    data["lines"] = [{**line, "capacity": 2} for line in data["lines"] if "mg4" not in line["between"]]
    return study(data)


def harm(bench):
    """What was broken at the honest sites. Against a hostile peer, progress is not promised."""
    found = [v for v in check(bench.as_run()) if v.guarantee != "progress" and not v.text.startswith("mg1")]
    # Agreement is between two ledgers, so it is promised only where both are honest.
    return [str(v) for v in found if not (v.guarantee == "agreement" and "mg1" in v.text)]


def forged(contract):
    return Signature(contract, VirtualSigner("mg1").sign(contract.text()))


names = st.sampled_from(["mg1", "mg1", "mg2", "mg3", "a stranger"])
slots = st.sampled_from([START] * 6 + [0, START + 1, START + 3600, 2**37 - 1])
attempts = st.sampled_from([1, 1, 1, 2, 2, 3, 2**31 - 1])
numbers = st.sampled_from([0.0, 1.0, -1.0, 5e-324, 1e100, -1e100]) | st.floats(-1e100, 1e100) | st.floats(-10, 10)
links = st.lists(st.tuples(names, st.lists(names, max_size=4).map(tuple)), max_size=5).map(tuple)
amounts = st.sampled_from(["0", "-0", "1", "-3", "1e30", "1e-30"]).map(Decimal)
contracts = st.builds(
    Contract, names, slots, slots, attempts, names, names, amounts, amounts, st.just("MW"), st.just("USD")
)
features = st.sets(st.sampled_from([*sorted(SUPPORTED), "teleport"])).map(lambda found: tuple(sorted(found)))
trips = st.tuples(names, names, st.sampled_from([0.0, 1.0, 1e9]))
messages = st.one_of(
    st.builds(Hello, st.dictionaries(names, names)),
    st.builds(Call, slots, attempts, names),
    st.builds(Leave, slots, attempts, names),
    st.builds(Answer, slots, attempts, names, links, st.booleans(), st.booleans()),
    st.builds(Roster, slots, attempts, names, links, st.booleans(), st.booleans()),
    st.builds(Step, slots, attempts, st.integers(0, 9), st.lists(numbers, max_size=9).map(tuple)),
    st.builds(Signature, contracts, st.just("nonsense"), st.booleans()),
    contracts.map(forged),
    st.builds(Void, slots, attempts),
    st.builds(Settled, slots, attempts),
    st.builds(Probe, attempts),
    st.builds(Suspension, st.none() | names),
    st.builds(Answer, slots, attempts, names, links, st.booleans(), features=features, round_trips=st.tuples(trips)),
    st.builds(
        Roster, slots, attempts, names, links, st.booleans(), features=features, slowest=trips, exhausted=attempts
    ),
)
methods = st.sampled_from(["newton", "ellipsoid", "subgradient"])
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)


@quick
@given(
    methods, st.lists(st.tuples(st.integers(0, 12) | st.integers(0, 200), st.lists(messages, max_size=4)), max_size=8)
)
def test_no_message_at_any_moment_crashes_a_site_or_makes_it_sign_harm(method, script):
    bench = Bench(chain(method, max_rounds=36, tolerance=0.05))
    for steps, said in script:
        for _ in range(steps):
            bench.step()
        bench.say("mg1", "mg2", *said)
    assert harm(bench.run()) == []


@quick
@given(methods, st.dictionaries(st.integers(0, 60), st.tuples(st.integers(0, 8), numbers), max_size=8), links)
def test_no_number_or_roster_in_its_rightful_place_does_either(method, swaps, roster):
    bench, count = Bench(chain(method, max_rounds=36, tolerance=0.05)), iter(range(10**6))

    def falsify(message):
        if isinstance(message, Roster | Answer) and not swaps:
            return replace(message, links=(*message.links, *roster))
        if isinstance(message, Step) and message.numbers and (swap := swaps.get(next(count))):
            place = swap[0] % len(message.numbers)
            return replace(message, numbers=(*message.numbers[:place], swap[1], *message.numbers[place + 1 :]))
        return message

    bench.tamper = lambda p: replace(p, messages=tuple(map(falsify, p.messages))) if p.sender == "mg1" else p
    assert harm(bench.run()) == []


def dictated(bid, price):
    """mg2 is left alone with mg1, which as the root of the tree claims that all are content with `price`."""
    data = paper("line", warm_start=False, method="subgradient", start_price=price)
    data["sites"] = {"mg1": {}, "mg2": {"load": 1, "generators": {"diesel": {"max": 9, "cost": {"linear": 50}}}}}
    data["lines"] = [{"from": "mg2", "to": "mg1", "capacity": 2}]
    bench = Bench(study(data))

    def falsify(message):
        if not isinstance(message, Step):
            return message
        numbers = message.numbers
        return replace(message, numbers=(bid,) if len(numbers) == 1 else (numbers[0], 0.0, *numbers[2:]))

    bench.tamper = lambda p: replace(p, messages=tuple(map(falsify, p.messages))) if p.sender == "mg1" else p
    return bench.run(until="attempt_failed")


def test_a_bid_beyond_the_line_is_refused_even_at_a_good_price():
    bench = dictated(bid=8.0, price=100)
    assert bench.events("mg2", "attempt_failed") == [
        "attempt 1 ends: refused to sign: 8 MW is more than the line to mg1 carries"
    ]
    assert not bench.disks["mg2"].books().entries


def test_a_loss_is_refused_even_if_the_price_rule_is_content_with_it(monkeypatch):
    monkeypatch.setattr("mgnode.pricing.bidding.BALANCE", 1e9)
    bench = dictated(bid=1.0, price=10)
    assert bench.events("mg2", "attempt_failed") == [
        "attempt 1 ends: refused to sign: the trades would cost 40 USD an hour more than not trading"
    ]


def test_a_signature_on_other_terms_confirms_nothing():
    study = chain()  # with `history`, mg1 would go on to send a copy of the true contract
    bench = Bench(study, mg1=replace(study.sites["mg1"], features=study.sites["mg1"].features - {"history"}))
    bench.tamper = lambda p: replace(
        p,
        messages=tuple(
            forged(replace(m.contract, price=Decimal(9000))) if isinstance(m, Signature) and p.sender == "mg1" else m
            for m in p.messages
        ),
    )
    bench.run(1)
    assert "mg1" not in bench.schedule("mg2").deals
    assert not any(entry.countersignature for entry in bench.disks["mg2"].books().entries if entry.peer == "mg1")


def test_a_signature_by_another_key_confirms_nothing():
    bench = Bench(chain())
    bench.tamper = lambda p: replace(
        p, messages=tuple(replace(m, signature="00") if isinstance(m, Signature) else m for m in p.messages)
    )
    bench.run(1)
    assert bench.events("mg2", "bad_signature")
    assert bench.schedule("mg2").status == "alone"


def test_a_confirmed_contract_cannot_be_taken_back():
    bench = Bench(chain()).run()
    before = bench.schedule("mg2")
    bench.say("mg1", "mg2", Void(START, 1))
    assert bench.run(30).schedule("mg2") == before
    assert before.status == "cleared"


def test_a_packet_in_another_name_is_refused():
    bench = Bench(chain()).run()
    with pytest.raises(PeerError):
        bench.nodes["mg2"].receive(bench.now, "mg1", Packet("mg3", "mg2", (1, 1), 0, 0.0, ()))


def test_a_neighbor_that_asks_and_never_listens_cannot_fill_the_memory():
    bench = Bench(chain()).run()
    node, last = bench.nodes["mg2"], bench.packets("mg1")[-1]
    calls, longest = (Call(0, 1, "mg1"),) * 64, 0
    for k in range(200):
        node.receive(bench.now, "mg1", replace(last, first=last.first + len(last.messages) + 64 * k, messages=calls))
        longest = max(longest, len(node.neighbors["mg1"].link.outbox))
        if node.deadline <= bench.time:
            node.tick(bench.now)
    assert LONGEST_OUTBOX < longest <= LONGEST_OUTBOX + 64
