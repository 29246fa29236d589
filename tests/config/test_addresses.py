import socket

import pytest

from mgnode.config.addresses import destination
from mgnode.config.document import validate
from mgnode.config.site import SiteFile
from mgnode.daemon.peer.sockets import listen
from mgnode.errors import InputError
from tests.daemons import mgnode, pair


def site(address, **daemon):
    mill = {"certificate": "mill.crt", "line": {"capacity": 1}} | ({"address": address} if address else {})
    data = {"market": pair()["market"], "site": {"name": "farm"}, "neighbors": {"mill": mill}, "daemon": daemon}
    return validate(data, SiteFile, "site.yaml")


@pytest.mark.parametrize("host", ["mill", "1mill.example.org.", "a_b.lan", "192.0.2.7", "[::1]", "[fe80::1%eth0]"])
def test_an_address(host):
    assert str(site(f"{host}:7400").neighbors["mill"].address) == f"{host}:7400"


@pytest.mark.parametrize(
    "host",
    [
        *("192.0.2.300", "192.0.2", "192.0.2.7.1", "010.0.0.1", "7400", "0x7f.1"),
        *("[:::]", "[1.2.3.4]", "[2001:db8]", "2001:db8::7", "-mill", "a..b", "a." * 130 + "org", "http://a"),
    ],
    ids=lambda host: host[:20],
)
def test_a_malformed_address(host):
    with pytest.raises(InputError, match=r"site.yaml: neighbors.mill.address: "):
        site(f"{host}:7400")


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "224.0.0.1"])
def test_an_address_to_hand_out_names_one_machine(host):
    """A neighbor's entry may still have such a host: on one machine 0.0.0.0 works, and 0.1.0 took it."""
    assert site(f"{host}:7400").neighbors["mill"].address
    with pytest.raises(ValueError, match="not one machine's address"):
        destination(f"{host}:7400")


def test_a_line_needs_one_end_that_listens():
    assert site(None).uncallable() == {"mill"}
    assert site("mill:7400", listen="false").daemon.listen is False
    with pytest.raises(InputError, match="one end of a line must be reachable"):
        site(None, listen="false")


def test_a_new_site_listens_on_ipv4_and_ipv6_or_on_what_the_machine_has(tmp_path, monkeypatch):
    mgnode("init", tmp_path, "--name", "farm", "--address", "192.0.2.7:7400")
    assert 'listen: "[::]:7400"' in (tmp_path / "site.yaml").read_text()
    asked = []
    monkeypatch.setattr(
        socket, "create_server", lambda address, **options: asked.append((address.host, options["dualstack_ipv6"]))
    )
    for has_ipv6 in (True, False):
        monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda has_ipv6=has_ipv6: has_ipv6)
        listen(site(None, listen="[::]:7400").daemon.listen, "daemon.listen")
    assert asked == [("::", True), ("0.0.0.0", False)]
