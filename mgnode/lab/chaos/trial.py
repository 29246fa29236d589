"""One market under one set of faults: run it, check it, and measure what the faults did."""

import traceback
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from mgnode.config.faults import Fault
from mgnode.config.market import MarketFile
from mgnode.errors import InputError
from mgnode.lab.compare.optimum import central_cost
from mgnode.lab.guarantees import Violation, check
from mgnode.lab.result import Result, result_of
from mgnode.lab.run import Run
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.study import Study
from mgnode.protocol.effects import Event

INTERNAL_ERROR = "internal error"


@dataclass(frozen=True)
class Outcome:
    """Money is for all of the trial's slots. A trial that ends in an internal error has no figures."""

    seed: int
    sites: int
    faults: tuple[str, ...]  # their kinds
    violations: tuple[Violation, ...]
    cleared: int = 0  # slots
    partial: int = 0
    alone: int = 0
    seconds_to_clear: tuple[float, ...] = ()  # for each cleared slot, from its opening to its last confirmation
    cost: float = 0.0
    faultless_cost: float = 0.0
    alone_cost: float = 0.0
    currency: str | None = None
    mismatch: float = 0.0  # the largest of any slot; with one, `cost` is that of a dispatch that cannot happen
    power_unit: str | None = None

    @property
    def saving_lost(self) -> float | None:
        """The cost of the faults, as a share of what trade saves without them.

        None where that is next to nothing, or where a mismatch leaves the cost unknown.
        """
        if self.mismatch:
            return None
        saving = self.alone_cost - self.faultless_cost
        return (self.cost - self.faultless_cost) / saving if saving > 1e-3 * abs(self.alone_cost) + 1e-6 else None


@dataclass(frozen=True)
class Trial:
    market: MarketFile
    start: int
    slots: int
    faults: tuple[Fault, ...]
    seed: int
    folder: Path = field(default_factory=Path)  # where the market's series are
    real: bool = False

    def outcome(self) -> Outcome:
        study = Study.of(self.market, self.folder, self.start, self.slots)
        kinds = tuple(fault.kind for fault in self.faults)
        try:
            run = self._run(study)
            violations, result = tuple(check(run)), _result(run)
            faultless = _faultless_cost(study)
        except InputError:
            raise
        except Exception as error:  # a campaign is there to find these, so it must outlive them
            place = traceback.extract_tb(error.__traceback__)[-1]
            text = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}: {error}"
            return Outcome(self.seed, len(study.sites), kinds, (Violation(INTERNAL_ERROR, text),))
        statuses = Counter(slot.status for slot in result.slots)
        return Outcome(
            self.seed,
            len(study.sites),
            kinds,
            violations,
            cleared=statuses["cleared"],
            partial=statuses["partial"],
            alone=statuses["alone"],
            seconds_to_clear=_seconds_to_clear(run, result),
            cost=result.total_cost,
            faultless_cost=faultless,
            alone_cost=sum(site.alone_cost for slot in result.slots for site in slot.sites.values()),
            currency=result.currency,
            mismatch=max(slot.mismatch for slot in result.slots),
            power_unit=result.power_unit,
        )

    def _run(self, study: Study) -> Run:
        if not self.real:
            return simulate(study, self.faults, self.seed, record=True)
        from mgnode.lab.cluster.runner import cluster  # it loads the whole daemon

        return cluster(study, self.faults, self.seed, record=True)


def _result(run: Run) -> Result:
    return result_of(run.study.sites, run.study.slots, run.books)


def _faultless_cost(study: Study) -> float:
    """The central solution is the quicker way, but it does not know how the batteries would have bid."""
    if any(site.remembers for site in study.sites.values()):
        return _result(simulate(study)).total_cost
    return sum(central_cost(study, slot) for slot in study.slots)


def _seconds_to_clear(run: Run, result: Result) -> tuple[float, ...]:
    latest: dict[int | None, float] = {}
    for time, _, what, _ in run.history:
        if isinstance(what, Event) and what.kind == "confirmed":
            latest[what.slot] = max(time, latest.get(what.slot, time))
    slots = run.study.slots
    return tuple(
        max(latest.get(start, 0.0) - (start - slots[0]), 0.0)
        for start, slot in zip(slots, result.slots, strict=True)
        if slot.status == "cleared"
    )
