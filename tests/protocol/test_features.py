"""Sites of different releases in one market."""

import json
from dataclasses import replace

import pytest

from mgnode.protocol.features import SUPPORTED
from mgnode.protocol.messages import Answer, Leave, Packet, Roster, Unknown
from mgnode.protocol.wire import PeerError, decode_packet, encode_packet
from tests.markets import START, paper, study
from tests.protocol.bench import Bench

LATER = SUPPORTED | {"teleport"}


def line(**features):
    """mg1 - mg2 - mg3 - mg4, of a later release unless named."""
    market = study(paper("line", method="newton"))
    return Bench(market, **{n: replace(site, features=features.get(n, LATER)) for n, site in market.sites.items()})


def rosters(bench):
    return {m for site in bench.sites for p in bench.packets(site) for m in p.messages if isinstance(m, Roster)}


@pytest.mark.parametrize("older", ["mg1", "mg2", "mg4"])
def test_a_group_uses_only_what_all_of_its_sites_can_do(older):
    bench = line(**{older: SUPPORTED}).run()
    assert [set(roster.features) for roster in rosters(bench)] == [SUPPORTED]
    assert bench.schedule("mg3").status == "cleared"


def test_two_neighbors_use_what_both_can_do_whatever_the_rest_of_the_group_lacks():
    neighbors = line(mg1=frozenset()).run().nodes["mg2"].neighbors
    assert (neighbors["mg1"].features, neighbors["mg3"].features) == (set(), LATER)


def test_a_relay_that_drops_unknown_fields_leaves_the_whole_group_without_features():
    def strip(message):
        return replace(message, features=()) if isinstance(message, Answer | Roster) else message

    bench = line(mg3=frozenset())
    bench.tamper = lambda p: replace(p, messages=tuple(map(strip, p.messages))) if p.sender == "mg3" else p
    assert {roster.features for roster in rosters(bench.run())} == {()}
    assert {bench.schedule(site).status for site in bench.sites} == {"cleared"}


def with_message(message):
    packet = json.loads(encode_packet(Packet("a", "b", (1, 1), 0, 0.0, (Leave(START, 1, "a"),))))
    return json.dumps(packet | {"messages": [message, *packet["messages"]]}).encode()


def test_a_message_of_an_unknown_kind_keeps_its_place_and_the_rest_arrive():
    assert decode_packet(with_message({"kind": "teleport", "to": [1]})).messages == (Unknown(), Leave(START, 1, "a"))
    bench = line()
    bench.run(until="rounds").say("mg1", "mg2", Unknown())
    assert len(bench.run().events("mg2", "agreed")) == 1


@pytest.mark.parametrize("message", [{"kind": "call"}, {"kind": 7}, {"kind": ["call"]}, {}, 7])
def test_a_malformed_message_still_rejects_the_packet(message):
    with pytest.raises(PeerError):
        decode_packet(with_message(message))
