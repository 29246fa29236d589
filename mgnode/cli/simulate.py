"""`mgnode simulate`, and what it shares with `cluster` and `demo`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from mgnode.cli import options
from mgnode.cli.console import print_json, progress

if TYPE_CHECKING:
    from mgnode.lab.result import Result
    from mgnode.lab.run import Run

F = TypeVar("F", bound=Callable[..., Any])

NOT_CLEARED = 3


@dataclass(frozen=True)
class RunOptions:
    start: int | None
    slots: int
    method: str | None
    tolerance: float | None
    faults: Path | None
    seed: int
    timeline: bool
    as_json: bool


def run_options(function: F) -> F:
    """The options behind `RunOptions`."""
    timeline = click.option("--timeline", is_flag=True, help="Also print who noticed what, when, and what was signed.")
    shared = [options.from_option, options.slots_option, options.method_option, options.tolerance_option]
    for option in reversed([*shared, options.faults_option, options.seed_option, timeline, options.json_option]):
        function = option(function)
    return function


def clear(market: Path, runner: Callable[..., "Run"], given: RunOptions) -> None:
    from mgnode.cli.tables import show_timeline
    from mgnode.lab.result import result_of
    from mgnode.lab.study import Study

    study = Study.load(market, given.start, given.slots, method=given.method, tolerance=given.tolerance)
    faults = study.load_faults(given.faults)
    with progress("Clearing", given.slots) as report:
        run = runner(study, faults, given.seed, progress=report)
    if given.timeline:
        show_timeline(run.history, stderr=given.as_json)
    finish(result_of(study.sites, study.slots, run.books), given.as_json)


def finish(result: "Result", as_json: bool) -> None:
    from mgnode.cli.tables import show_result

    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        show_result(result)
    if not result.cleared:
        raise SystemExit(NOT_CLEARED)


@click.command()
@options.market_argument
@run_options
def command(market: Path, **given: Any) -> None:
    """Clear a market in one process, on virtual time."""
    from mgnode.lab.simulator import simulate

    clear(market, simulate, RunOptions(**given))
