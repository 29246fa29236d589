"""Measures how fast markets clear, beside what they can be compared with, and prints one Markdown table.

A market with series is simulated for as many slots as they cover, up to 168. Any other is simulated for one slot,
also with 50 ms of delay, and up to 24 sites it runs on real daemons too. Each is also run by release
0.1.0, which comes from this repository's history. Use a machine that is otherwise idle.
"""

import argparse
import json
import math
import os
import platform
import random
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import yaml
from benchmark_release import against_release
from measuring import Row, mgnode
from old_release import NoHistoryError, install

from mgnode.config.document import load
from mgnode.config.faults import Delay
from mgnode.config.inputs import read_series
from mgnode.config.market import MarketFile
from mgnode.errors import InputError
from mgnode.forecast.library import Library
from mgnode.lab.cluster.runner import cluster
from mgnode.lab.compare.optimum import central_cost
from mgnode.lab.compare.rules import compare
from mgnode.lab.markets.random_market import random_market
from mgnode.lab.result import Result, SlotResult, result_of
from mgnode.lab.run import Run
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from mgnode.times import iso

CONFIGS = Path(__file__).parent.parent / "configs"
RANDOM_SIZES = 24, 118, 300
MOST_DAEMONS = 24
MOST_PLAIN = 12  # sites, for the paper's update; a third as many on real daemons


def study_of(path: Path, most_slots: int) -> Study:
    file, library = load(path, MarketFile), Library()
    terms = file.market.terms()
    series = [one for site in file.sites.values() for one in read_series(site, terms, path.parent, library).values()]
    spans = [(found.first, found.end) for one in series if (found := one.describe()).first and found.end]
    if not spans:
        return Study.of(file, path.parent)
    start = math.ceil(max(first for first, _ in spans) / terms.slot) * terms.slot
    slots = int(min(end for _, end in spans) - start) // terms.slot
    return Study.of(file, path.parent, start, min(max(slots, 1), most_slots))


def cleared(run: Run) -> SlotResult:
    (slot,) = result_of(run.study.sites, run.study.slots, run.books).slots
    if slot.status != "cleared":
        sys.exit(f"{run.study.terms.name} ends {slot.status}, so its time would mean nothing")
    return slot


def simulated(path: Path, study: Study) -> Iterator[Row]:
    output, seconds, _, peak = mgnode(
        "simulate", path, "--json", "--from", iso(study.slots[0]), "--slots", len(study.slots)
    )
    result = Result.model_validate_json(output)
    central_cost(study, study.slots[0])  # the first call imports the solver
    began = time.perf_counter()
    optimum = sum(central_cost(study, slot) for slot in study.slots)
    yield Row("`simulate`, start to exit", seconds, "s", "central solve by Clarabel", time.perf_counter() - began)
    yield Row("`simulate`, peak memory", peak, "MB")
    if not any(site.batteries for site in study.sites.values()):  # the central solve leaves them idle
        yield Row("cost, off the central optimum", result.total_cost - optimum, study.terms.currency)
    rounds = median(slot.rounds for slot in result.slots)
    if len(study.slots) > 1:
        yield Row(f"{result.slots[0].method} rounds, median of {len(study.slots)} slots", rounds, "rounds")
    elif len(study.sites) <= MOST_PLAIN:
        (plain,) = compare(study, ["plain"]).rules
        beside = "the paper's update" + ", stopped without a consensus" * (not plain.cleared)
        yield Row(f"{result.slots[0].method} rounds", rounds, "rounds", beside, plain.rounds)
    else:
        yield Row(f"{result.slots[0].method} rounds", rounds, "rounds")


def delayed(study: Study) -> Row:
    delay = Delay.model_validate({"kind": "delay", "mean": "50ms"})
    return Row("50 ms on every message, virtual time", cleared(simulate(study, [delay])).seconds, "s")


def real(study: Study, repeats: int) -> Iterator[Row]:
    slots = [cleared(cluster(study)) for _ in range(repeats)]
    measure, seconds = "real daemons, roll call to last signature", median(slot.seconds for slot in slots)
    if len(study.sites) <= MOST_PLAIN // 3:
        plain = study.with_terms(method="ellipsoid", cuts="plain", warm_start=False)
        theirs = median(cleared(cluster(plain)).seconds for _ in range(repeats))
        yield Row(measure, seconds, "s", "the paper's update on real daemons", theirs)
    else:
        yield Row(measure, seconds, "s")
    distance = max((slot.total_cost - central_cost(study, study.slots[0]) for slot in slots), key=abs)
    yield Row("real daemons, cost off the central optimum", distance, study.terms.currency)


def default_markets(folder: Path) -> list[Path]:
    paths = [folder / f"random-{sites}.yaml" for sites in RANDOM_SIZES]
    for path, sites in zip(paths, RANDOM_SIZES, strict=True):
        market = random_market(random.Random(sites), sites)
        market["market"]["name"] = path.stem
        path.write_text(json.dumps(market))
    village = shutil.copytree(CONFIGS / "village", folder / "village")
    market = yaml.safe_load((village / "market.yaml").read_text())
    market["market"]["name"] += " with no battery"
    for site in market["sites"].values():
        site.pop("batteries", None)
    (village / "no-battery.yaml").write_text(json.dumps(market))
    return [CONFIGS / "paper-full.yaml", *paths, village / "no-battery.yaml", village / "market.yaml"]


def line(*cells: str) -> None:
    print("|", " | ".join(cell.replace("|", r"\|") for cell in cells), "|", flush=True)


def measure(paths: list[Path], most_slots: int, repeats: int, only: str | None) -> None:
    release = install() if only != "today" else None
    studies = {path: study_of(path, most_slots) for path in paths}
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}.")
    print(f"Real daemons' times and `--help` are medians of {repeats}; the rest is measured once.\n")
    line("Market", "Measure", "Figure", "Beside it", "Its figure", "Ratio")
    line("---", "---", "--:", "---", "--:", "--:")
    line("", *Row("`mgnode --help`", median(mgnode("--help")[1] for _ in range(repeats)), "s").cells())
    for path, study in studies.items():
        rows, lines = list(against_release(path, study, release, repeats) if release else ()), len(study.file.lines)
        if only != "release":
            rows += simulated(path, study)
        if only != "release" and len(study.slots) == 1 and lines:
            rows += [delayed(study), *(real(study, repeats) if len(study.sites) <= MOST_DAEMONS else ())]
        for index, row in enumerate(rows):
            line("" if index else f"{study.terms.name}: {len(study.sites)} sites, {lines} lines", *row.cells())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", type=Path, nargs="*", help="default: three from configs/ and three random ones")
    parser.add_argument("--cases", type=Path, metavar="DIR", help="also every market.yaml below this folder")
    parser.add_argument("--slots", type=int, default=168, help="the most slots of a market with series")
    parser.add_argument("--repeats", type=int, default=3, help="of the measurements in real time")
    parser.add_argument(
        "--only",
        choices=["release", "today"],
        help="only the rows beside 0.1.0, or only those that need no git history",
    )
    options = parser.parse_args()
    cases = sorted(options.cases.rglob("market.yaml")) if options.cases else []
    if options.cases and not cases:
        parser.error(f"there is no market.yaml below {options.cases}")
    if min(options.slots, options.repeats) < 1:
        parser.error("--slots and --repeats must be at least 1")
    with tempfile.TemporaryDirectory() as folder:
        try:
            measure(
                [*options.markets, *cases] or default_markets(Path(folder)),
                options.slots,
                options.repeats,
                options.only,
            )
        except (InputError, NoHistoryError) as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()
