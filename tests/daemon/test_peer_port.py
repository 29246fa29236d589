"""What strangers can do to a real daemon's peer port, and what the daemon says about neighbors that it cannot hear."""

import asyncio
import resource
import socket
import ssl
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from mgnode.config.addresses import endpoint
from mgnode.config.fields import Endpoint
from mgnode.daemon.identity.trust import create
from mgnode.daemon.peer import gate
from mgnode.daemon.peer.client import PeerClient
from mgnode.daemon.peer.connection import Connection
from mgnode.protocol.contract import standing
from mgnode.protocol.messages import Packet
from scripts.old_release import NoHistoryError, install
from tests.daemons import pair, sites, until
from tests.watching import CALM, ask, calm_pair, cleared, lacking, reload, status_when

STRANGERS = 1000


def dials_out(found):
    """So that the mill depends on the farm's port alone."""
    found["farm"].edit(lambda config: config["neighbors"]["mill"].pop("address"))
    found["mill"].edit(lambda config: config["daemon"].update(listen=False))
    return found["farm"], found["mill"]


def megabytes(site, key):
    status = Path(f"/proc/{site.process.pid}/status").read_text()
    return int(status.partition(f"{key}:")[2].split()[0]) / 1024


def client_hello():
    outgoing = ssl.MemoryBIO()
    with suppress(ssl.SSLWantReadError):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="x").do_handshake()
    return outgoing.read()


@pytest.mark.parametrize("first_words", [b"", client_hello()], ids=["silent", "half a handshake"])
def test_a_thousand_connections_cost_little_and_keep_no_neighbor_out(tmp_path, first_words):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4 * STRANGERS, hard)), hard))
    with sites(calm_pair(), tmp_path) as found, ExitStack() as strangers:
        farm, mill = dials_out(found)
        farm.start()
        mill.start()
        status_when(farm, cleared)
        resource.prlimit(farm.process.pid, resource.RLIMIT_NOFILE, (1024, 1024))  # as under systemd
        before, port = megabytes(farm, "VmRSS"), endpoint(farm.config["daemon"]["listen"])

        def flood(count):
            """From 250 addresses on loopback. Half of the silent ones even share the mill's."""
            for k in range(count):
                source = f"127.0.0.{1 if k % 2 and not first_words else 2 + k // 2 % 250}", 0
                strangers.enter_context(socket.create_connection(port, 60, source)).sendall(first_words)

        flood(STRANGERS)
        assert ask(farm, "/v1/ready").status == 200
        mill.stop()
        mill.edit(lambda config: config["site"]["generators"]["hydro"].update(max=25))
        mill.start()
        more = iter(range(STRANGERS // 10))

        def trades():
            flood(10 if next(more, None) is not None else 0)  # the gate stays full while the mill returns
            return any(round(entry.contract.power) == 15 for entry in standing(farm.books().entries).values())

        until(trades)
        assert megabytes(farm, "VmHWM") - before < 30
        assert sum(entry["level"] != "info" for entry in farm.logs()) < 10


class Stub:
    def __init__(self, spoke):
        self.spoke, self.closed = spoke, False

    def close(self):
        self.closed = True


def enter(door, origin, spoke=True):
    door.enter(connection := Stub(spoke), origin)
    return connection


async def test_a_known_address_outlasts_any_number_of_strangers_after_a_restart_too(tmp_path):
    origins = gate.Origins(tmp_path / "callers.json")
    origins.by_neighbor["mill"] = gate.origin_of("::ffff:192.0.2.7")
    origins.save()
    door = gate.Gate(gate.Origins(tmp_path / "callers.json"))
    mill = enter(door, gate.origin_of("192.0.2.7"), spoke=False)
    strangers = [enter(door, gate.origin_of(f"2001:db8:{k}::1")) for k in range(STRANGERS)]
    assert not mill.closed
    assert sum(not stranger.closed for stranger in strangers) == gate.MOST_HANDSHAKES - 1


async def test_one_subscriber_gets_few_handshakes_and_each_ends_soon(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "SILENCE", 0.01)
    monkeypatch.setattr(gate, "PATIENCE", 0.02)
    door = gate.Gate(gate.Origins(tmp_path / "none"))
    crowd = [enter(door, gate.origin_of(f"2001:db8::{k}"), spoke=k % 8 == 0) for k in range(100)]
    assert sum(not each.closed for each in crowd) == gate.MOST_PER_ADDRESS
    async with asyncio.timeout(30):
        while not all(each.closed for each in crowd):
            await asyncio.sleep(0.01)


def test_the_log_has_a_budget():
    budget = gate.LogBudget()
    assert [budget.allows("one address") for _ in range(3)] == [True, False, False]
    assert sum(budget.allows(k) for k in range(STRANGERS)) == gate.LOG_LINES - 1


def test_neighbors_that_were_never_there_are_logged_once(tmp_path):
    data = pair(**CALM | {"timeout": "300ms"})
    data["sites"]["barn"] = {}
    data["lines"].append({"between": ["farm", "barn"], "capacity": 10})
    with sites(data, tmp_path) as found:
        farm = found["farm"]
        farm.edit(lambda config: config["neighbors"]["barn"].pop("address"))
        farm.start()
        until(lambda: len(farm.logs("unreachable")) >= 2)
        status_when(farm, lambda status: {n["state"] for n in status["neighbors"].values()} == {"unreachable"})
        barn, mill = sorted(farm.logs("unreachable"), key=lambda entry: entry["peer"])
        assert "nothing arrives from barn" in barn["event"]
        assert "nothing listens there" in mill["event"]


def test_a_refused_certificate_shows_at_both_ends_and_a_reload_mends_it(tmp_path):
    with sites(pair(**CALM | {"timeout": "1s"}), tmp_path) as found:
        farm, mill = dials_out(found)
        create("mill", tmp_path / "old.key", tmp_path / "old.crt")
        farm.edit(lambda config: config["neighbors"]["mill"].update(certificate="../old.crt"))
        farm.start()
        mill.start()
        assert "hangs up on our certificate" in until(lambda: mill.logs("wrong_certificate"))[0]["event"]
        status = status_when(farm, lambda status: status["neighbors"]["mill"]["state"] == "wrong_certificate")
        assert "a caller at 127.0.0.1 is refused" in status["neighbors"]["mill"]["reason"]
        reload(farm, lambda config: config["neighbors"]["mill"].update(certificate="neighbors/mill.crt"))
        assert not status_when(farm, cleared)["attention"]
        assert len(farm.logs("refused_certificate")) == 1


def test_a_line_works_and_needs_no_attention_when_only_one_address_is_right(tmp_path):
    with sites(calm_pair(), tmp_path) as found, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        farm, mill = found["farm"], found["mill"]
        farm.edit(lambda config: config["neighbors"]["mill"].update(address=f"127.0.0.1:{unused.getsockname()[1]}"))
        farm.start()
        mill.start()
        assert not status_when(farm, cleared)["attention"]


def test_a_site_that_only_dials_out_is_told_that_its_neighbor_on_0_1_0_must_call_back(tmp_path):
    try:
        release = install("0.1.0")
    except NoHistoryError as error:
        lacking(str(error))
    with sites(pair(**CALM | {"timeout": "1s"}), tmp_path) as found:
        farm, mill = found["farm"], found["mill"]
        mill.edit(lambda config: config["daemon"].update(listen=False))
        farm.command = [release / "mgnode"]
        farm.start()
        mill.start()
        status_when(mill, lambda status: "does not call back" in (status["neighbors"]["farm"]["reason"] or ""))


async def test_handshakes_that_keep_failing_grow_rare():
    calls = []

    def hang_up(_, writer):
        calls.append(asyncio.get_running_loop().time())
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server, asyncio.timeout(60):
        address, context = Endpoint(*server.sockets[0].getsockname()), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        client = PeerClient("mill", address, context, 1.0, SimpleNamespace(disconnected=lambda peer: None))
        while len(calls) < 8:
            client.post(Packet("farm", "mill", (1, 0), 0, 0.0, ()))
            await asyncio.sleep(0.002)
        client.close()
    assert calls[-1] - calls[-2] > 0.4  # the first pause is a tenth of that


async def test_a_connection_that_is_closed_before_it_is_made_hangs_up():
    connection, (ours, theirs) = Connection(None, server=False), socket.socketpair()
    connection.close()
    with theirs:
        transport, _ = await asyncio.get_running_loop().create_connection(lambda: connection, sock=ours)
        assert transport.is_closing()
        assert not connection.ready
