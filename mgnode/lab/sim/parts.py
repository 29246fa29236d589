"""A long run as parts that can be simulated side by side.

With no faults and no asset that remembers, only the warm start links one slot to the next, and it changes nothing but
the rounds. The parts have a fixed length, so the output is the same for any number of processes.
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from mgnode.config.faults import Fault
from mgnode.lab.processes import cores, process_pool
from mgnode.lab.run import Books, Happening, Run
from mgnode.lab.sim.simulator import Progress, simulate
from mgnode.lab.study import Study
from mgnode.protocol.contract import Entry
from mgnode.protocol.effects import Event
from mgnode.protocol.records import Agreement, Schedule

PART = 24  # slots; the first of each starts cold

_inherited: list[Study] = []  # a forked worker finds the parts here, with their series already read


def simulate_in_parts(
    study: Study,
    faults: Sequence[Fault] = (),
    seed: int = 0,
    *,
    record: bool = False,
    progress: Progress | None = None,
    jobs: int | None = 1,
) -> Run:
    """As `simulate`. `jobs` is the most processes to use, or None for one per core. Only Linux forks safely."""
    linked = any(site.remembers for site in study.sites.values())
    if linked or faults or record or len(study.slots) <= PART:
        return simulate(study, faults, seed, record=record, progress=progress)
    parts = [replace(study, slots=study.slots[k : k + PART]) for k in range(0, len(study.slots), PART)]
    jobs = min(jobs or cores(), len(parts))
    if jobs == 1 or sys.platform != "linux":
        return _joined(study, map(simulate, parts), progress)
    _inherited[:] = parts
    try:
        with process_pool(jobs, "fork") as pool:
            runs = zip(parts, pool.map(_simulate_inherited, range(len(parts))), strict=True)
            return _joined(study, (Run(part, **fields) for part, fields in runs), progress)
    finally:
        _inherited.clear()


def _simulate_inherited(index: int) -> dict[str, Any]:
    """The run without its study, which the parent has."""
    return {name: value for name, value in vars(simulate(_inherited[index])).items() if name != "study"}


def _joined(study: Study, runs: Iterable[Run], progress: Progress | None) -> Run:
    records: dict[str, tuple[list[Entry], list[Schedule], list[Agreement]]] = {s: ([], [], []) for s in study.sites}
    history: list[Happening] = []
    for run in runs:
        offset = run.study.origin - study.origin
        for site, (entries, schedules, agreements) in records.items():
            entries += run.books[site].entries
            schedules += run.books[site].schedules
            agreements += run.books[site].agreements
        # In the market, the sites meet only once. That they meet again in each part is no news.
        told = (h for h in run.history if not offset or (isinstance(h.what, Event) and h.what.slot is not None))
        history += [happening._replace(time=happening.time + offset) for happening in told]
        if progress:
            progress(study.slots.index(run.study.slots[-1]) + 1, "")
    history.sort(key=lambda happening: happening.time)
    books = {site: Books(*kept) for site, kept in records.items()}
    return replace(run, study=study, books=books, history=history, ended=run.ended + offset)
