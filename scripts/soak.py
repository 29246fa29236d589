"""Runs the paper's four daemons for many short slots, and checks that nothing grows. Linux only.

.venv/bin/python scripts/soak.py [--slots 500] [--slot 2]
"""

import argparse
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from prometheus_client.parser import text_string_to_metric_families

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.lab.cluster.runner import local_sites, read_books
from mgnode.lab.study import Study

MARKET = Path(__file__).parent.parent / "configs" / "paper-full.yaml"
MOST_MEMORY = 100e6
# What is watched, and how far its median may rise from the third quarter of the run to the last. The first half is
# the warm-up, in which SQLite's caches fill.
WATCHED = {"process_resident_memory_bytes": 0.5e6, "mgnode_tasks": 1, "process_open_fds": 2}


def sample(address: str) -> dict[str, float]:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{address}/metrics", timeout=30) as reply:
        families = text_string_to_metric_families(reply.read().decode())
        return {family.name: family.samples[0].value for family in families if family.name in WATCHED}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--slots", type=int, default=500)
    parser.add_argument("--slot", type=int, default=2, help="seconds")
    given = parser.parse_args()
    study = Study.load(MARKET, slot=f"{given.slot}s", lead=f"{4 * given.slot}s", timeout="2s")
    with local_sites(study) as paths, ExitStack() as running:
        addresses = {name: str(load(path, SiteFile).daemon.admin) for name, path in paths.items()}
        for path in paths.values():
            daemon = subprocess.Popen([sys.executable, "-m", "mgnode", "run", path, "--log-level", "error"])
            running.callback(daemon.wait)
            running.callback(daemon.terminate)
        first = (int(time.time()) + 30) // given.slot * given.slot
        end = first + given.slots * given.slot
        time.sleep(first - time.time())
        samples: dict[str, list[dict[str, float]]] = {name: [] for name in paths}
        while time.time() < end:
            for name, address in addresses.items():
                samples[name].append(sample(address))
            time.sleep(given.slot * 1.37)  # out of step with the slots
        running.close()

        sound = True
        print("| Site | Slots cleared | Peak MB | MB | Tasks | Open files |\n|---|---|---|---|---|---|")
        for name, own in samples.items():
            cleared = sum(s.status == "cleared" for s in read_books(paths[name].parent / "state", first, end).schedules)
            peak = max(found["process_resident_memory_bytes"] for found in own)
            cells = []
            for metric, allowed in WATCHED.items():
                values = [found[metric] for found in own[len(own) // 2 :]]
                before, after = median(values[: len(values) // 2]), median(values[len(values) // 2 :])
                sound &= after - before <= allowed
                scale = 1e6 if "bytes" in metric else 1
                cells.append(f"{before / scale:.3g} → {after / scale:.3g}")
            sound &= peak < MOST_MEMORY and cleared == given.slots
            print(f"| {name} | {cleared} of {given.slots} | {peak / 1e6:.1f} | {' | '.join(cells)} |")
    print("Nothing grew, and every slot cleared." if sound else "FAILED")
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
