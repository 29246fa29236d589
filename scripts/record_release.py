"""Records what this release writes and sends, as a new folder in tests/release/, for every later release to read."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.daemon.forecasts import Forecasts
from mgnode.lab.cluster.runner import free_ports
from mgnode.lab.cluster.split import split
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from mgnode.protocol.effects import Send
from mgnode.protocol.wire import encode_packet
from mgnode.times import iso
from mgnode.version import VERSION

RELEASES = Path(__file__).resolve().parent.parent / "tests" / "release"
MGNODE = sys.executable, "-m", "mgnode"
START, HOUR = 1780308000, 3600  # 2026-06-01T10:00Z

# Every kind of asset that has a state, and a unit at the mill that earns a fee.
MARKET = """
market: {name: pair, power_unit: kW, currency: EUR, price_floor: -1, price_cap: 10}
sites:
  mill:
    generators:
      engine: {committable: true, min: 20, max: 100, cost: {fixed: 3, linear: 0.1}, start_cost: 2, min_up_time: 2h}
  farm:
    load: {file: load.csv}
    generators:
      diesel: {committable: true, min: 15, max: 60, cost: {fixed: 6, linear: 0.4}, min_down_time: 1h}
    grid:
      import_max: 40
      import_price: [{daily: {"06:00": 0.5, "22:00": 0.3}, timezone: Europe/Berlin}, 0.02]
      peak: {price: 5, floor: 10}
    batteries:
      shed: {capacity: 50, charge_max: 20, discharge_max: 20, efficiency: 0.9, reserve: 0.1, standing_loss: 0.001}
    thermal_stores:
      tank: {capacity: 30, charge_max: 10, demand: 4}
    deferrable_loads:
      van: {max: 11, energy: 30, from: "10:00", until: "16:00", timezone: UTC}
lines:
  - {between: [mill, farm], capacity: 80, cost: {quadratic: 0.0001}}
"""
FAULTS = """faults:
  - {kind: wipe, site: mill, at: 5m, for: 1m, backup: 2m}
  - {kind: nat, site: farm}
  - {kind: legacy, site: mill}
"""


def hourly(first: int, values: list[float], header: str = "value") -> str:
    return f"time,{header}\n" + "".join(f"{iso(first + HOUR * k)},{value}\n" for k, value in enumerate(values))


def mgnode(*words: object) -> str:
    return subprocess.run([*MGNODE, *map(str, words)], check=True, stdout=subprocess.PIPE, text=True).stdout


def record_exchanges(out: Path) -> None:
    """With no asset that remembers, so that the numbers are the same on every machine."""
    for method in ("ellipsoid", "newton"):
        history = simulate(Study.load(out / "market.yaml", START, method=method), record=True).history
        sends = [happening.what for happening in history if isinstance(happening.what, Send)]
        lines = (json.dumps(json.loads(encode_packet(send.packet)) | {"reply": send.reply}) for send in sends)
        (out / f"exchange-{method}.jsonl").write_text("".join(f"{line}\n" for line in lines))


def record_site(out: Path, work: Path) -> None:
    (work / "market.yaml").write_text(MARKET)
    (work / "load.csv").write_text(hourly(START, [40, 55, 30]))
    (work / "line.csv").write_text(hourly(START, [52.5, 61.25], "in (kWh)"))
    with free_ports(4) as ports:
        sites = split(Study.load(work / "market.yaml", START).file, work, work / "sites", ports)
        farm = sites["farm"]
        for slot in (START, START + HOUR):
            words = "--once", "--from", iso(slot), "--log-level", "error"
            daemons = [subprocess.Popen([*MGNODE, "run", site, *words]) for site in sites.values()]
            if any([daemon.wait() for daemon in daemons]):  # noqa: C419 - wait for all
                sys.exit("a slot did not clear")
        import_readings(farm, work / "line.csv")
    Forecasts(load(farm, SiteFile), farm.parent).push("load", hourly(START + 3 * HOUR, [7, 8]).encode())
    (out / "contracts.json").write_text(mgnode("ledger", farm, "--json"))
    (out / "statement.json").write_text(mgnode("ledger", "statement", farm, "--json"))
    shutil.copytree(
        farm.parent, out / "farm", ignore=shutil.ignore_patterns("*.key", "*token*", "*lock*", "*-shm", "*-wal")
    )
    (out / "farm" / "site.yaml").write_text(yaml.safe_dump(yaml.safe_load(farm.read_text())))


def import_readings(site: Path, export: Path) -> None:
    """Only a running daemon takes them. Its first slot is far off, so that it schedules nothing meanwhile."""
    with subprocess.Popen([*MGNODE, "run", site, "--from", "2200-01-01", "--log-level", "error"]) as daemon:
        try:
            while (
                "site" not in subprocess.run([*MGNODE, "status", site, "--json"], capture_output=True, text=True).stdout
            ):
                time.sleep(0.5)
            mgnode("ledger", "import", site, export, "--neighbor", "mill", "--imports", "in (kWh)")
        finally:
            daemon.terminate()


def main() -> None:
    out = RELEASES / VERSION
    if out.exists():
        sys.exit(f"{out} exists, and a release's files never change; raise the version in mgnode/version.py first")
    with tempfile.TemporaryDirectory() as work:
        draft = Path(work, VERSION)
        draft.mkdir()
        shutil.copy(RELEASES / "0.1.0" / "market.yaml", draft)
        (draft / "faults.yaml").write_text(FAULTS)
        record_exchanges(draft)
        record_site(draft, Path(work))
        shutil.copytree(draft, out)


if __name__ == "__main__":
    main()
