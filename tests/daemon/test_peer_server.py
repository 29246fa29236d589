"""What a real daemon refuses at its peer port."""

import http.client
import json
import ssl
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.daemon.identity.trust import create
from mgnode.daemon.peer.allowance import BURST
from mgnode.protocol.messages import MAX_PACKET_BYTES
from mgnode.protocol.wire import PeerError, decode_packet, encode_packet
from tests.daemons import pair, sites, until


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """Only farm runs. The tests speak for its neighbors."""
    data = pair(timeout="5m")
    data["sites"]["barn"] = {}
    data["lines"].append({"between": ["farm", "barn"], "capacity": 10})
    with sites(data, tmp_path_factory.mktemp("market")) as found:
        found["farm"].start()
        until(lambda: found["farm"].logs("scheduled"))
        yield found


def packet(**changes):
    return {"sender": "mill", "receiver": "farm", "session": [1, 0], "first": 0, "clock": 0, "messages": []} | changes


def post(market, folder, body, route="/v1/packet", headers=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(market["farm"].folder / "site.crt")
    if folder:
        context.load_cert_chain(folder / "site.crt", folder / "site.key")
    connection = http.client.HTTPSConnection(market["farm"].config["daemon"]["listen"], context=context, timeout=60)
    try:
        connection.request("POST", route, json.dumps(body) if isinstance(body, dict) else body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def test_a_neighbor_is_heard_and_its_replay_is_not(market):
    mill = market["mill"].folder
    assert post(market, mill, packet(session=[int(time.time()), 0]))[0] == 200
    assert post(market, mill, packet(session=[5, 0]))[0] == 409


def test_no_certificate(market):
    with pytest.raises(OSError):
        post(market, None, packet())


def test_a_strangers_certificate_even_under_a_neighbors_name(market, tmp_path):
    create("mill", tmp_path / "site.key", tmp_path / "site.crt")
    with pytest.raises(OSError):
        post(market, tmp_path, packet())


def test_one_neighbor_posing_as_another(market):
    status, reason = post(market, market["barn"].folder, packet())
    assert (status, "came from 'barn'" in reason) == (400, True)


STEP = '{"kind": "step", "slot": 0, "attempt": 1, "round": 1, "numbers": [%s]}'
ROSTER = {"kind": "roster", "slot": 0, "attempt": 1, "caller": "a", "complete": True}


@pytest.mark.parametrize(
    "body",
    [
        "{",
        "[" * 100_000,
        b"\xff\xfe",
        packet(receiver="barn"),
        packet(first=-1),
        packet(messages=[{"kind": "call"}]),
        packet(messages=[ROSTER | {"links": [[f"s{k}", []] for k in range(1001)]}]),
        *(
            json.dumps(packet(messages=[0])).replace("[0]", f"[{STEP % n}]")
            for n in ("NaN", "1e999", "-Infinity", '"1"')
        ),
    ],
    ids=lambda body: repr(body)[-30:],
)
def test_a_malformed_packet(market, body):
    assert post(market, market["mill"].folder, body)[0] == 400


def test_an_oversized_packet_is_refused_before_it_is_sent(market):
    assert post(market, market["mill"].folder, None, headers={"Content-Length": str(MAX_PACKET_BYTES + 1)})[0] == 413


def test_another_wire_version(market):
    assert post(market, market["mill"].folder, packet(), route="/v2/packet") == (
        404,
        "this site speaks POST /v1/packet",
    )


def test_a_flood_from_one_neighbor_does_not_shut_out_another(market):
    def flood():
        try:
            return post(market, market["barn"].folder, " " * MAX_PACKET_BYTES)[0]
        except OSError:  # refused while we were still sending
            return 429

    assert MAX_PACKET_BYTES // 2048 < BURST
    assert 429 in (flood() for _ in range(40))
    assert post(market, market["mill"].folder, packet(session=[2**50, 0]))[0] == 200
    assert any(entry.get("status") == 429 for entry in market["farm"].logs())


def test_none_of_it_changed_anything(market):
    farm = market["farm"]
    assert farm.process.poll() is None
    assert not farm.books().entries
    assert not farm.logs("neighbor_up")


CONTRACT = {"market": "m", "start": 0, "end": 1, "attempt": 1, "seller": "a", "buyer": "b"}
CONTRACT |= {"power": "1.5", "price": "0.2", "power_unit": "kW", "currency": "EUR"}
VALID = json.dumps(
    packet(messages=[json.loads(STEP % 1.5), {"kind": "signature", "contract": CONTRACT, "signature": "x"}])
)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.integers(0, len(VALID)),
    st.integers(0, 4),
    st.binary(max_size=3) | st.sampled_from([b"e999999", b"NaN", b"null"]),
)
def test_damaged_bytes_decode_to_a_sound_packet_or_a_peer_error(at, cut, added):
    try:
        found = decode_packet(VALID[:at].encode() + added + VALID[at + cut :].encode())
    except PeerError as error:
        assert str(error).isprintable()
    else:
        assert decode_packet(encode_packet(found)) == found
