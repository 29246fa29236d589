"""Measures what one line costs in traffic a day, and prints a Markdown table. It needs root.

Each case is two real daemons with the default timeout, in network namespaces of their own. All cases run side by side,
in real time. The kernel counts the IP packets that one site sends and receives. A day is the warm-up as measured, and
the rest at the rate of the last 15 minutes, which are one slot.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import yaml
from namespaces import Machine, machine, obstacle
from old_release import install

from mgnode.daemon.identity.keys import create

WINDOW = 900  # seconds
ADDRESSES = {"farm": "192.0.2.1", "mill": "192.0.2.2"}
CASES = {
    "idle": "Idle",
    "idle-out": "Idle, and one site only dials out",
    "down": "The neighbor is down",
    "firewalled": "Firewalls drop every call",
    "refused": "The neighbor refuses our certificate",
    "trading": "Trading in 15-minute slots",
    "trading-out": "Trading, and one site only dials out",
    "trading-battery": "Trading, and planning for a battery",
}
COUNTER = """table ip traffic {
    counter line {}
    chain inward { type filter hook prerouting priority -300; iifname wan counter name line; }
    chain outward { type filter hook postrouting priority 300; oifname wan counter name line; }
}"""
FIREWALL = "table ip wall { chain inward { type filter hook input priority 0; tcp dport 7400 drop; }; }"


def write_sites(case: str, folder: Path) -> None:
    market = {"name": "pair", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10}
    market |= {"slot": "15m"} if case.startswith("trading") else {"slot": "24h"}
    assets: dict[str, dict[str, object]] = {
        "farm": {"load": {"file": "load.csv"}, "generators": {"diesel": {"max": 60, "cost": {"linear": 0.4}}}},
        "mill": {"load": 10, "generators": {"hydro": {"max": 100, "cost": {"linear": 0.1, "quadratic": 0.001}}}},
    }
    if case == "trading-battery":
        assets["farm"]["batteries"] = {
            "shed": {"capacity": 100, "charge_max": 20, "discharge_max": 20, "efficiency": 0.9}
        }
    for name in ADDRESSES:
        create(name, folder / name / "site.key", folder / name / "site.crt")
    create("farm", folder / "other.key", folder / "other.crt")
    first = int(time.time()) // 86400 * 86400
    rows = "".join(f"{first + 900 * k},{30 + 7 * k % 20}\n" for k in range(5 * 96))
    (folder / "farm" / "load.csv").write_text("time,load\n" + rows)
    for name, peer in (("farm", "mill"), ("mill", "farm")):
        pin = "../other.crt" if (case, name) == ("refused", "mill") else f"../{peer}/site.crt"
        entry = {"certificate": pin, "line": {"capacity": 80, "cost": {"linear": 0.001}}}
        if not (case.endswith("-out") and peer == "farm"):
            entry["address"] = f"{ADDRESSES[peer]}:7400"
        daemon = {"listen": False} if case.endswith("-out") and name == "farm" else {}
        site = {"market": market, "site": {"name": name, **assets[name]}, "neighbors": {peer: entry}, "daemon": daemon}
        (folder / name / "site.yaml").write_text(yaml.safe_dump(site))


def start(case: str, mgnode: list[str], stack: ExitStack) -> tuple[Machine, list["subprocess.Popen[bytes]"]]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    write_sites(case, folder)
    machines = {name: stack.enter_context(machine()) for name in ADDRESSES}
    machines["farm"].plug("wan", f"{ADDRESSES['farm']}/24", machines["mill"], "wan", f"{ADDRESSES['mill']}/24")
    machines["farm"].nft(COUNTER)
    daemons = []
    for name, host in machines.items():
        if case == "firewalled":
            host.nft(FIREWALL)
        if (case, name) != ("down", "mill"):
            command = [*host.prefix, *mgnode, "run", str(folder / name / "site.yaml"), "--log-level", "error"]
            daemons.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(daemons[-1].terminate)
    return machines["farm"], daemons


def counted(host: Machine) -> int:
    listed = json.loads(host.run("nft", "-j", "list", "counter", "ip", "traffic", "line"))
    return int(listed["nftables"][-1]["counter"]["bytes"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--warm-up", type=float, default=25, metavar="MINUTES", help="until the calls have slowed down")
    parser.add_argument("--old", action="store_true", help="also measure version 0.1.0")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {min(unknown)}")
    if reason := obstacle():
        sys.exit(reason)
    cases, releases = options.cases or list(CASES), {"now": [sys.executable, "-m", "mgnode"]}
    if options.old:
        releases["0.1.0"] = [str(install() / "mgnode")]
    with ExitStack() as stack:
        runs = {
            (case, release): start(case, command, stack)
            for case in cases
            for release, command in releases.items()
            if release == "now" or not case.endswith("-out")
        }
        time.sleep(60 * options.warm_up)
        warm = {key: counted(host) for key, (host, _) in runs.items()}
        time.sleep(WINDOW)
        window = {key: counted(host) - warm[key] for key, (host, _) in runs.items()}
        if any(daemon.poll() is not None for _, daemons in runs.values() for daemon in daemons):
            sys.exit("a daemon has ended, so the figures would mean nothing")
    day = {key: f"{(warm[key] + window[key] * (86400 - 60 * options.warm_up) / WINDOW) / 1e6:.1f}" for key in runs}
    print("| One line | " + " | ".join(f"MB a day, {release}" for release in releases) + " |")
    print("|---|" + "--:|" * len(releases))
    for case in cases:
        print(f"| {CASES[case]} | " + " | ".join(day.get((case, release), "") for release in releases) + " |")


if __name__ == "__main__":
    main()
