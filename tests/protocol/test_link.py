"""Which way packets travel, how few there are, and how soon silence is noticed."""

import pytest

from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.protocol.effects import Event, Send
from mgnode.protocol.messages import MAX_PACKET_BYTES, Step
from mgnode.protocol.wire import encode_packet
from tests.daemons import pair
from tests.markets import faults, paper, result, study
from tests.protocol.bench import Bench

TIMEOUT = 10


def run(data, *listed, seed=0):
    market = study(data)
    done = simulate(market, faults(market, *listed), seed, record=True)
    assert check(done) == []
    return done


def sends(history, since=0.0):
    return [h.what for h in history if isinstance(h.what, Send) and h.time >= since]


def times(history, site, kind):
    return [h.time for h in history if h.site == site and isinstance(h.what, Event) and h.what.kind == kind]


def test_half_of_a_negotiation_travels_in_replies_and_no_message_twice():
    sent = sends(run(paper()).history)
    assert sum(send.reply for send in sent) > 0.45 * len(sent)
    numbers = [
        (packet.sender, packet.receiver, packet.first + k)
        for packet, _ in sent
        for k, message in enumerate(packet.messages)
        if isinstance(message, Step)
    ]
    assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize("hidden", [["mg1"], ["mg2", "mg3", "mg4"]], ids=["hub", "leaves"])
@pytest.mark.parametrize("known", [{}, {"for": "300d"}], ids=["no address", "an address that is firewalled"])
def test_one_reachable_end_is_enough_and_costs_little_time(hidden, known):
    [plain] = result(run(paper("star"))).slots
    done = run(paper("star"), *({"kind": "nat", "site": site} | known for site in hidden))
    [slot] = result(done).slots
    assert (slot.status, slot.total_cost) == ("cleared", pytest.approx(plain.total_cost))
    assert slot.seconds < 2 * plain.seconds
    assert bool([send for send in sends(done.history) if send.packet.receiver in hidden and not send.reply]) == bool(
        known
    )


def test_two_sites_that_cannot_be_called_trade_only_through_others():
    done = run(paper(), {"kind": "nat", "site": "mg1"}, {"kind": "nat", "site": "mg2"})
    assert {entry.peer for entry in done.books["mg1"].entries} == {"mg3", "mg4"}


@pytest.mark.parametrize("seed", range(3))
def test_a_site_that_dials_out_trades_through_loss_and_reordering(seed):
    lossy = {"kind": "drop", "rate": 0.2}, {"kind": "delay", "mean": "40ms", "jitter": "40ms"}
    done = run(pair(), {"kind": "nat", "site": "farm"}, *lossy, seed=seed)
    assert result(done).slots[0].status == "cleared"


@pytest.mark.parametrize("gone", ["mill", "farm"])
@pytest.mark.parametrize("nat", [[], [{"kind": "nat", "site": "farm"}]], ids=["both listen", "farm dials out"])
@pytest.mark.parametrize(("when", "limit"), [({"at": "100s"}, 28 + TIMEOUT), ({"at_round": 3}, 1.5 * TIMEOUT)])
def test_a_dead_neighbor_is_noticed_and_sooner_during_an_attempt(gone, nat, when, limit):
    done = run(pair(), {"kind": "crash", "site": gone} | when, *nat)
    [noticed] = times(done.history, "farm" if gone == "mill" else "mill", "neighbor_down")
    assert noticed - done.starts[0] <= limit + 0.1


@pytest.mark.parametrize("dial_out", [False, True])
def test_an_idle_line_makes_one_request_in_28_seconds(dial_out):
    bench = Bench(study(pair()))
    bench.nodes["mill"].neighbors["farm"].link.route.dials = not dial_out
    sent = sends(bench.run(60 + 28 * 50).history, since=60)
    assert not bench.events("farm", "neighbor_down")
    assert sum(not send.reply for send in sent) == pytest.approx(50, abs=1)
    assert len(sent) == pytest.approx(100, abs=2)


def test_calls_to_an_absent_neighbor_slow_down_to_one_in_30_seconds():
    bench = Bench(study(pair()))
    bench.tamper = lambda packet: None
    sent = sends(bench.run(600 + 30 * 20).history, since=600)
    assert sum(send.packet.sender == "farm" for send in sent) == 20


def test_heartbeats_quicken_behind_a_router_that_forgets_after_20_seconds():
    bench, passed = Bench(study(pair())), [0.0]
    bench.nodes["mill"].neighbors["farm"].link.route.dials = False
    lost = []

    def router(packet):
        if packet.sender == "mill" and bench.time - passed[0] > 20:
            return lost.append(packet)
        passed[0] = bench.time
        return packet

    bench.tamper = router
    bench.run(900)
    assert len(lost) == 1
    assert not bench.events("farm", "neighbor_down") + bench.events("mill", "neighbor_down")


def test_a_broken_connection_is_looked_into_at_once():
    bench = Bench(study(pair())).run(100)
    bench.tamper = lambda packet: None
    bench.nodes["farm"].disconnected(bench.now, "mill")
    bench.run(TIMEOUT, until="neighbor_down")


def test_the_time_that_a_request_waits_is_no_part_of_the_round_trip():
    done = run(pair(), {"kind": "delay", "mean": "100ms"}, {"kind": "clock", "site": "mill", "offset": "3s"})
    last = [send.packet for send in sends(done.history) if send.packet.sender == "mill"][-1]
    assert last.clock - last.echo == pytest.approx(3 + 0.101, abs=1e-3)


def test_large_steps_are_spread_over_packets_that_the_neighbor_takes():
    bench = Bench(study(pair())).run(1)
    steps = [Step(0, 1, k, (), "A" * 900_000) for k in range(7)]
    bench.say("farm", "mill", *steps)
    packets = bench.run(1).packets("farm")
    assert max(len(encode_packet(packet)) for packet in packets) <= MAX_PACKET_BYTES
    assert [message for packet in packets for message in packet.messages][-7:] == steps
