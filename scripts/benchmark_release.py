"""The benchmark's rows that set today's code beside release 0.1.0. Both run as commands, turn and turn about."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from measuring import TODAY, Row, mgnode
from soak import sample

from mgnode.config.document import load
from mgnode.config.site import SiteFile
from mgnode.lab.cluster.runner import local_sites
from mgnode.lab.study import Study
from mgnode.times import iso

BESIDE = "release 0.1.0"
MOST_DAEMONS = 6
RUNNING_SECONDS = 30  # before a daemon's memory is read; it clears a slot every 2 s


def against_release(path: Path, study: Study, release: Path, repeats: int) -> Iterator[Row]:
    """`release` is the folder with the old `mgnode`."""
    programs = TODAY, [str(release / "mgnode")]
    words = path, "--json", "--from", iso(study.slots[0]), "--slots", len(study.slots)
    new, old = (mgnode("simulate", *words, program=program) for program in programs)
    yield Row("`simulate`, start to exit", new.seconds, "s", BESIDE, old.seconds)
    yield Row("`simulate`, CPU time", new.cpu_seconds, "s", BESIDE, old.cpu_seconds)
    rounds, before = (median(slot["rounds"] for slot in json.loads(run.output)["slots"]) for run in (new, old))
    yield Row(
        "rounds" + f", median of {len(study.slots)} slots" * (len(study.slots) > 1), rounds, "rounds", BESIDE, before
    )
    if len(study.slots) > 1 or not 1 < len(study.sites) <= MOST_DAEMONS:
        return
    pairs = [[_negotiation(words, program) for program in programs] for _ in range(repeats)]
    now, then = map(median, zip(*pairs, strict=True))
    yield Row("real daemons, roll call to last signature", now, "s", BESIDE, then)
    if sys.platform == "linux":
        now, then = (memory(path, study, program) for program in programs)
        yield Row(f"a daemon's memory after {RUNNING_SECONDS} s, the largest", now, "MB", BESIDE, then)


def _negotiation(words: Sequence[object], program: Sequence[str]) -> float:
    return float(json.loads(mgnode("cluster", *words, program=program).output)["slots"][0]["seconds"])


def memory(path: Path, study: Study, program: Sequence[str]) -> float:
    """Series that have ended by today repeat their last day."""
    quick = Study.load(path, study.slots[0], slot="2s", lead="8s", timeout="2s")
    with local_sites(quick) as paths, ExitStack() as running:
        for site in paths.values():
            daemon = subprocess.Popen([*program, "run", site, "--log-level", "error"])
            running.callback(daemon.wait)
            running.callback(daemon.terminate)
        time.sleep(RUNNING_SECONDS)
        ports = [str(load(site, SiteFile).daemon.admin) for site in paths.values()]
        return max(sample(port)["process_resident_memory_bytes"] for port in ports) / 1e6
