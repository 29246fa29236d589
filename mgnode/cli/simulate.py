"""`mgnode simulate`, and what it shares with `cluster` and `demo`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from mgnode.cli import options
from mgnode.cli.console import out, print_json, progress
from mgnode.cli.outputs import Outputs, csv_option, report_option

if TYPE_CHECKING:
    from mgnode.lab.result import Result
    from mgnode.lab.run import Run

F = TypeVar("F", bound=Callable[..., Any])

BROKEN = 1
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
    report: Path | None
    csv: Path | None


def run_options(function: F) -> F:
    """The options behind `RunOptions`."""
    timeline = click.option("--timeline", is_flag=True, help="Also print who noticed what, when, and what was signed.")
    shared = [options.from_option, options.slots_option, options.method_option, options.tolerance_option]
    output = [timeline, options.json_option, report_option, csv_option]
    for option in reversed([*shared, options.faults_option, options.seed_option, *output]):
        function = option(function)
    return function


def clear(market: Path, runner: Callable[..., "Run"], given: RunOptions) -> None:
    from mgnode.cli.tables import show
    from mgnode.lab.alone import needs_run_alone, run_alone
    from mgnode.lab.guarantees import check
    from mgnode.lab.report.story import story
    from mgnode.lab.result import result_of
    from mgnode.lab.study import Study

    study = Study.load(market, given.start, given.slots, method=given.method, tolerance=given.tolerance)
    faults = study.load_faults(given.faults)
    with progress("Clearing", given.slots) as report:
        run = runner(study, faults, given.seed, record=bool(given.faults), progress=report)
    result, violations = result_of(study.sites, study.slots, run.books), check(run) if given.faults else None
    alone = None
    if needs_run_alone(study) and (given.report or not given.as_json):
        with progress("Running each site alone", len(study.sites)) as report:
            alone = run_alone(study, report)
    try:
        if given.timeline:
            show(out(stderr=given.as_json), story(run))
            out(stderr=given.as_json).print()
        _print(result, given.as_json, alone)
        if not result.cleared and not given.timeline:
            _explain(run)
    finally:  # also after `| head` has closed the pipe
        for violation in violations or ():
            out(stderr=True).print(f"mgnode: a guarantee is broken: {violation}", style="bold red", soft_wrap=True)
        if violations == []:
            out(stderr=True).print("No guarantee was broken.", style="green")
        Outputs(given.report, given.csv).of_run(run, result, violations, alone)
    if violations or not result.cleared:
        raise SystemExit(BROKEN if violations else NOT_CLEARED)


def _explain(run: "Run") -> None:
    from mgnode.protocol.effects import Event

    events = ((site, what) for _, site, what, _ in run.history if isinstance(what, Event))
    first = next((f"At {site}, {event.text}. " for site, event in events if event.kind == "attempt_failed"), "")
    out(stderr=True).print(first + "Add --timeline to see what happened.", style="dim", soft_wrap=True)


def finish(result: "Result", as_json: bool) -> None:
    _print(result, as_json)
    if not result.cleared:
        raise SystemExit(NOT_CLEARED)


def _print(result: "Result", as_json: bool, alone: "Result | None" = None) -> None:
    from mgnode.cli.tables import show_result

    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        show_result(result, alone)


@click.command()
@options.market_argument
@run_options
@click.option("--jobs", type=click.IntRange(1, 1024), help="Processes for a long run. Default: one for each core.")
def command(market: Path, jobs: int | None, **given: Any) -> None:
    """Clear a market in one process, on virtual time."""
    from mgnode.lab.sim.parts import simulate_in_parts

    clear(market, partial(simulate_in_parts, jobs=jobs), RunOptions(**given))
