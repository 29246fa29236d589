"""Three real daemons on the networks that sites have, set up with `init` and `neighbor` alone.

farm ──┐
       ├── internet ── router ── barn        The router lets nothing in, and its address changes.
mill ──┘
"""

import re
import signal
from contextlib import ExitStack

import pytest

from mgnode.protocol.contract import standing
from scripts.namespaces import machine, obstacle
from tests.daemons import MGNODE, Site, mgnode, until
from tests.watching import lacking

ROUTER = """table ip router {
    chain outward { type nat hook postrouting priority 100; oifname wan masquerade; }
    chain through { type filter hook forward priority 0; iifname wan ct state != established drop; }
    chain inward { type filter hook input priority 0; iifname wan drop; }
}"""
CUT = "table ip cut { chain through { type filter hook forward priority 0; iifname barn drop; oifname barn drop; }; }"
ASSETS = {
    "farm": "load: 40\n  generators: {diesel: {max: 60, cost: {linear: 0.4}}}",
    "mill": "load: 10\n  generators: {hydro: {max: 200, cost: {linear: 0.1, quadratic: 0.0005}}}",
    "barn": "load: 5",
}


@pytest.fixture
def machines():
    if reason := obstacle():
        lacking(reason)
    with ExitStack() as stack:
        found = {name: stack.enter_context(machine()) for name in ("internet", "router", "farm", "mill", "barn")}
        internet, router = found["internet"], found["router"]
        for name, port, network in (
            ("farm", "farm", "192.0.2"),
            ("mill", "mill", "198.51.100"),
            ("router", "barn", "203.0.113"),
        ):
            found[name].plug("wan", f"{network}.2/24", internet, port, f"{network}.1/24")
            found[name].ip(f"route add default via {network}.1")
        found["barn"].plug("wan", "192.168.8.2/24", router, "lan", "192.168.8.1/24")
        found["barn"].ip("route add default via 192.168.8.1")
        internet.forward()
        router.forward()
        router.nft(ROUTER)
        yield found


def do(*words):
    done = mgnode(*words)
    assert done.returncode == 0, done.stderr


def replace(site, pattern, new):
    site.path.write_text(re.sub(rf"(?m)^  {pattern}.*", f"  {new}", site.path.read_text(), count=1))


def pair_up(folder):
    found = {name: Site(folder / name / "site.yaml") for name in ASSETS}
    do("init", folder / "farm", "--address", "192.0.2.2:7400")
    replace(found["farm"], "slot:", "slot: 24h\n  lead: 48h\n  gate: 0s\n  timeout: 2s")
    invitation, reply = folder / "invitation", folder / "reply"
    for host, guest, options in (
        ("farm", "mill", ["--address", "198.51.100.2:7400"]),
        ("farm", "barn", ["--dial-out"]),
        ("barn", "mill", []),
    ):
        do("neighbor", "invite", found[host].path, "--capacity", 100, "--out", invitation)
        do("neighbor", "accept", invitation, found[guest].path, "--out", reply, *options)
        do("neighbor", "accept", reply, found[host].path, "--yes")
    for name, site in found.items():
        replace(site, "load:", ASSETS[name])
    return found


def bought(site):
    """By neighbor: the power into the site in its last cleared slot."""
    if not (cleared := site.cleared()):
        return {}
    entries = {peer: e.contract for (slot, peer), e in standing(site.books().entries).items() if slot == cleared[-1]}
    return {peer: round(contract.deal(site.folder.name).flow, 1) + 0.0 for peer, contract in entries.items()}


@pytest.mark.slow
def test_they_trade_through_a_cut_and_a_change_of_address(machines, tmp_path):
    found = pair_up(tmp_path)
    farm, mill, barn = found.values()

    def mill_supplies(to_farm, to_barn):
        """With no detours, thanks to the suggested line cost."""
        until(lambda: bought(barn) == {"farm": 0, "mill": to_barn} and bought(farm) == {"barn": 0, "mill": to_farm})
        until(lambda: bought(mill) == {"barn": -to_barn, "farm": -to_farm})

    def needs(site, load):
        replace(site, "load:", f"load: {load}")
        site.process.send_signal(signal.SIGHUP)

    with ExitStack() as stack:
        for name, site in found.items():
            site.command = [*machines[name].prefix, *MGNODE]
            stack.callback(site.start().stop, signal.SIGKILL)
        mill_supplies(40, 5)
        needs(farm, 30)  # so the roll call must reach the barn in a reply
        mill_supplies(30, 5)

        machines["internet"].nft(CUT)
        needs(barn, 8)
        needs(farm, 35)
        until(lambda: all(site.logs("neighbor_down") for site in found.values()) and barn.logs("unreachable"))
        until(lambda: any(entry.peer == "mill" and round(entry.contract.power) == 35 for entry in farm.books().entries))
        machines["internet"].nft("delete table ip cut")
        mill_supplies(35, 8)

        machines["router"].ip(
            "address flush dev wan", "address add 203.0.113.99/24 dev wan", "route add default via 203.0.113.1"
        )
        until(
            lambda: all("203.0.113.99" in (site.folder / "state" / "callers.json").read_text() for site in (farm, mill))
        )
        needs(farm, 20)
        needs(barn, 12)
        mill_supplies(20, 12)
        assert not machines["barn"].run("ss", "-Hltn", "sport = :7400")
