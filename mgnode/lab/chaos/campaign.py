"""Many trials through one executor, and what they add up to."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from mgnode.errors import InputError, need_extra
from mgnode.lab.chaos.draw import Recipe
from mgnode.lab.chaos.shrink import save, shrink
from mgnode.lab.chaos.trial import Outcome
from mgnode.lab.guarantees import Violation
from mgnode.lab.processes import process_pool

if TYPE_CHECKING:
    from distributed import Client

MOST_SHRUNK = 3  # failing seeds; more seldom show another bug
CONNECT_TIMEOUT = 5  # seconds


@dataclass(frozen=True)
class Spread:
    mean: float
    median: float
    p95: float
    max: float


@dataclass(frozen=True)
class Failure:
    seed: int
    violation: Violation  # as the shrunk trial shows it
    replay: str  # a shell command


@dataclass(frozen=True, kw_only=True)
class Summary:
    version: Literal[1] = 1
    market: str | None  # None where each seed drew its own
    currency: str | None
    real: bool
    runs: int
    failed: int  # runs with a violation or an internal error
    cleared: int  # slots
    partial: int
    alone: int
    mismatched: int = 0  # runs in which the two ends of a line scheduled different flows; their costs are left out
    seconds_to_clear: Spread | None
    extra_cost: Spread | None  # of a run, over the same run without faults; drawn markets' money does not compare
    saving_lost: Spread | None  # that, as a share of what trade saves without faults
    failures: tuple[Failure, ...]
    outcomes: tuple[Outcome, ...]

    @property
    def mismatch_note(self) -> str | None:
        if not self.mismatched:
            return None
        worst = max(self.outcomes, key=lambda run: run.mismatch * (1000 if run.power_unit == "MW" else 1))
        return (
            f"Mismatch in {self.mismatched} of {self.runs} runs: the two ends of a line schedule different flows, by "
            f"up to {worst.mismatch:.4g} {worst.power_unit} (seed {worst.seed}). The costs leave those runs out."
        )


@contextmanager
def workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Processes on this machine, by default one for each core, or else an existing Dask cluster."""
    if scheduler is None:
        with process_pool(jobs) as pool:
            yield pool
        return
    need_extra("distributed", "dask")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler at {scheduler!r} ({error}); give it as tcp://HOST:PORT"
        ) from None
    with client:
        _await_a_worker(client, scheduler)
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]


def _await_a_worker(client: "Client", scheduler: str) -> None:
    """A cluster with none takes every run and finishes none. One that is starting up gets a moment."""
    try:
        client.wait_for_workers(1, timeout=CONNECT_TIMEOUT)
    except TimeoutError:
        raise InputError(
            f"--scheduler: the Dask cluster at {scheduler!r} has no workers; start one with `dask worker {scheduler}`"
        ) from None


def campaign(
    recipe: Recipe,
    seeds: Sequence[int],
    executor: Executor,
    out: Path,
    market: Path | None = None,
    progress: Callable[[float, str], None] = lambda done, note: None,
) -> Summary:
    """The first failing seeds are shrunk and saved in `out`. `market` is the file of the recipe's own market."""
    outcomes: list[Outcome] = []
    failed: list[Outcome] = []
    for outcome in executor.map(partial(_outcome, recipe), seeds):
        outcomes.append(outcome)
        failed += [outcome] if outcome.violations else []
        progress(len(outcomes), f"{len(failed)} failed")

    progress(len(outcomes), f"{len(failed)} failed; shrinking")
    shrinking = [
        executor.submit(shrink, recipe.trial(outcome.seed), outcome.violations[0], market_too=market is None)
        for outcome in failed[:MOST_SHRUNK]
    ]
    shrunk = [future.result() for future in shrinking]
    sound = [outcome for outcome in outcomes if not outcome.violations]
    terms = recipe.market.market if recipe.market else None
    return Summary(
        market=terms.name if terms else None,
        currency=terms.currency if terms else None,
        real=recipe.real,
        runs=len(outcomes),
        failed=len(failed),
        cleared=sum(outcome.cleared for outcome in outcomes),
        partial=sum(outcome.partial for outcome in outcomes),
        alone=sum(outcome.alone for outcome in outcomes),
        mismatched=sum(bool(outcome.mismatch) for outcome in outcomes),
        seconds_to_clear=_spread([seconds for outcome in sound for seconds in outcome.seconds_to_clear]),
        extra_cost=_spread([run.cost - run.faultless_cost for run in sound if terms and not run.mismatch]),
        saving_lost=_spread([outcome.saving_lost for outcome in sound if outcome.saving_lost is not None]),
        failures=tuple(Failure(trial.seed, violation, save(trial, out, market)) for trial, violation in shrunk),
        outcomes=tuple(outcomes),
    )


def _outcome(recipe: Recipe, seed: int) -> Outcome:
    return recipe.trial(seed).outcome()


def _spread(values: list[float]) -> Spread | None:
    if not values:
        return None
    values.sort()
    return Spread(sum(values) / len(values), values[len(values) // 2], values[int(0.95 * len(values))], values[-1])
