"""Measures what planning ahead takes and what it saves, on generated markets, and prints one Markdown table."""

import argparse
import json
import math
import random
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import mean, median
from typing import Any

from benchmark import line, study_of
from benchmark_release import BESIDE, memory
from measuring import TODAY, Row, mgnode
from old_release import NoHistoryError, install

from mgnode.config.faults import Delay
from mgnode.errors import InputError
from mgnode.lab.markets import village
from mgnode.lab.result import Result, result_of
from mgnode.lab.sim.simulator import Simulator, simulate
from mgnode.lab.study import Study
from mgnode.market.assets.simple import Renewable
from mgnode.market.horizon import Profile
from mgnode.times import iso

START, DAYS = 1780272000, 9  # 2026-06-01
WEEK = 168
ERROR, SPELL = 0.2, 6 * 3600  # a forecast's standard deviation, as a share of the truth; and how long one error lasts
LOADS = "homes (kW)", "dairy (kW)", "workshop (kW)"


def generated(folder: Path, sites: int, *, island: bool) -> Path:
    """A ring with a few chords. On an island each site has a set that can stop; elsewhere every other has a battery."""
    rng = random.Random(sites)

    def series(column: str, scale: float = 1.0) -> dict[str, Any]:
        return {"file": "profiles.csv", "column": column, "scale": round(scale, 2)}

    def site(number: int) -> dict[str, Any]:
        weather = series("wind" if number % 3 == 2 else "sun", rng.uniform(50, 400) / (3 if island else 1))
        found = {
            "load": series(LOADS[number % 3], rng.uniform(0.7, 1.3)),
            "renewables": {"own": {"available": weather}},
        }
        most, cost = rng.choice([160, 200, 250]), {"linear": round(rng.uniform(0.28, 0.36), 3), "quadratic": 2e-4}
        found["generators"] = {"diesel": {"max": most, "cost": cost}}
        if island:
            unit = {"committable": True, "min": 0.3 * most, "start_cost": 0.03 * most, "min_up_time": f"{number % 4}h"}
            found["generators"]["diesel"] |= unit | {"cost": cost | {"fixed": 0.09 * most}}
        if number % (4 if island else 2) == 0:
            limits = {"capacity": 500, "charge_max": 120, "discharge_max": 120}
            found["batteries"] = {"battery": limits | {"efficiency": 0.9, "reserve": 0.1, "wear_cost": 0.02}}
        return found

    pairs = {(k, (k + 1) % sites) for k in range(sites)} | {(k, k + sites // 2) for k in range(0, sites // 2, 5)}
    name = f"{'island' if island else 'district'}-{sites}"
    market = {
        "market": {"name": name, "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10},
        "sites": {f"s{k}": site(k) for k in range(sites)},
        "lines": [
            {"between": [f"s{a}", f"s{b}"], "capacity": 150, "cost": {"linear": 0.005}} for a, b in sorted(pairs)
        ],
    }
    (folder / "profiles.csv").write_text(village.profiles(START, DAYS))
    (folder / f"{name}.yaml").write_text(json.dumps(market))
    return folder / f"{name}.yaml"


def effort(study: Study, *, delayed: bool) -> Iterator[Row]:
    began = time.process_time()
    run = simulate(study)
    seconds, slots = time.process_time() - began, len(study.slots)
    rounds = [schedule.effort.plan_rounds for schedule in next(iter(run.books.values())).schedules]
    yield Row(f"rounds of planning, median of {slots} slots", median(rounds), "rounds", "the most", max(rounds))
    yield Row("CPU time for a slot, all sites together", seconds / slots, "s")
    if delayed:
        run = simulate(study, [Delay.model_validate({"kind": "delay", "mean": "50ms"})])
        times = [slot.seconds for slot in result_of(study.sites, study.slots, run.books).slots]
        yield Row("50 ms on every message, virtual time, median", median(times), "s", "the longest", max(times))


def against_release(path: Path, study: Study) -> Iterator[Row]:
    words = "simulate", path, "--json", "--from", iso(study.slots[0]), "--slots", len(study.slots)
    new, old = (mgnode(*words, program=program) for program in (TODAY, [str(install() / "mgnode")]))
    yield Row(f"`simulate` for {len(study.slots)} slots, CPU time", new.cpu_seconds, "s", BESIDE, old.cpu_seconds)
    costs = (Result.model_validate_json(run.output).total_cost for run in (new, old))
    yield Row("its cost", next(costs), study.terms.currency, BESIDE, next(costs))
    yield Row("a daemon's memory, the largest", memory(path, study, TODAY), "MB")


class Forecasting(Simulator):
    """Loads and renewables are known exactly once their slot has opened. Until then their forecasts are off."""

    def __init__(self, study: Study) -> None:
        def blurred(profile: Profile, name: str) -> Profile:
            def forecast(start: int, end: int) -> float:
                opened = start <= study.slots[0] + self._time + 1
                error = 0.0 if opened else random.Random(f"{name} {start // SPELL}").gauss(0, ERROR)
                return profile(start, end) * max(1 + error, 0.0)

            return forecast

        sites = {}
        for name, site in study.sites.items():
            assets = tuple(
                replace(asset, available=blurred(asset.available, f"{name} {asset.name}"))
                if isinstance(asset, Renewable)
                else asset
                for asset in site.assets
            )
            sites[name] = replace(site, load=blurred(site.load, name), assets=assets)
        super().__init__(replace(study, sites=sites), (), 0, False, None)


def savings(study: Study) -> Iterator[Row]:
    """Against idle batteries. Energy that they gain or lose over the run counts at half the mean price."""
    bare = {
        name: replace(s, assets=tuple(a for a in s.assets if a.name not in s.stores)) for name, s in study.sites.items()
    }
    idle = result_of(bare, study.slots, simulate(replace(study, sites=bare)).books)
    price = mean(site.price for slot in idle.slots for site in slot.sites.values()) / 2
    first = math.fsum(state["level"] for s in study.sites.values() for state in s.states_from({}, 0).values())

    def saving(simulator: Simulator) -> float:
        result = result_of(study.sites, study.slots, simulator.run().books)
        last = math.fsum(level for site in result.slots[-1].sites.values() for level in site.charge.values())
        return idle.total_cost - result.total_cost + price * (last - first)

    exact, currency = saving(Simulator(study, (), 0, False, None)), study.terms.currency
    private = Simulator(study.with_terms(preview=False), (), 0, False, None)
    yield Row(
        f"saving by the batteries, with forecasts {ERROR:.0%} off", saving(Forecasting(study)), currency, "exact", exact
    )
    yield Row("the same with exact forecasts, and `preview: false`", saving(private), currency, "jointly", exact)


def show(study: Study, *parts: Iterator[Row]) -> None:
    for index, row in enumerate(row for part in parts for row in part):
        line("" if index else f"{study.terms.name}: {len(study.sites)} sites", *row.cells())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("market", type=Path, nargs="?", help="only this one, whose assets with memory are batteries")
    options = parser.parse_args()
    line("Market", "Measure", "Figure", "Beside it", "Its figure", "Ratio")
    line("---", "---", "--:", "---", "--:", "--:")
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = options.market or generated(Path(folder), 6, island=False)
            week = study_of(path, WEEK)
            show(week, effort(week, delayed=False), against_release(path, week), savings(week))
        except (InputError, NoHistoryError) as error:
            parser.error(str(error))
        for sites, island, slots in () if options.market else ((40, False, 12), (5, True, 24), (20, True, 3)):
            study = study_of(generated(Path(folder), sites, island=island), slots)
            show(study, effort(study, delayed=island))


if __name__ == "__main__":
    main()
