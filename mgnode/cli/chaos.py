"""`mgnode chaos`: random fault campaigns."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli import options
from mgnode.cli.console import out, print_json, progress, table
from mgnode.cli.outputs import Outputs, csv_option, report_option
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.lab.chaos.campaign import Summary
    from mgnode.lab.chaos.draw import Recipe

MOST_SITES = 300
BROKEN = 1


@click.command()
@click.argument("market", type=options.PATH, required=False)
@click.option("--runs", type=click.IntRange(1, 100_000), default=100, show_default=True, help="How many seeds to try.")
@click.option("--seed", type=int, default=0, show_default=True, help="The first seed. The others count up from it.")
@options.from_option
@click.option("--slots", type=click.IntRange(1, 1000), help="Slots in each run. Default: 1, or up to 3 if drawn.")
@click.option("--sites", metavar="N|N-M", help="The size of drawn markets. Default: 2-8, or 2-4 with --real.")
@options.method_option
@click.option("--real", is_flag=True, help="Run real daemons, in real time, in place of the simulator.")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Runs at a time. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Spread the runs over this Dask cluster.")
@click.option(
    "--out", "folder", type=options.PATH, default="chaos-failures", show_default=True, help="Where failing seeds go."
)
@options.json_option
@report_option
@csv_option
def command(
    market: Path | None,
    runs: int,
    seed: int,
    start: int | None,
    slots: int | None,
    sites: str | None,
    method: str | None,
    real: bool,
    jobs: int | None,
    scheduler: str | None,
    folder: Path,
    as_json: bool,
    report: Path | None,
    csv: Path | None,
) -> None:
    """Check the guarantees under random faults. Without MARKET, each seed draws its own."""
    from mgnode.lab.chaos.campaign import campaign, workers

    if market and sites:
        raise InputError("--sites sizes the markets that are drawn; leave out either it or the market file")
    if jobs and scheduler:
        raise InputError("--jobs counts processes on this machine; leave out either it or --scheduler")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give --out a folder")
    recipe = _recipe(market, start, slots, _sizes(sites or ("2-4" if real else "2-8")), method, real)
    with workers(jobs, scheduler) as executor, progress("Runs", runs) as advance:
        summary = campaign(recipe, range(seed, seed + runs), executor, folder, market, advance)
    if as_json:
        print_json(asdict(summary))
    else:
        _show(summary)
    Outputs(report, csv).of_campaign(summary, recipe)
    if summary.failed:
        raise SystemExit(BROKEN)


def _sizes(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", text)
    fewest, most = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not 1 <= fewest <= most <= MOST_SITES:
        raise InputError(
            f"--sites: cannot use {text[:20]!r}; give a number or a range from 1 to {MOST_SITES}, as in 2-8"
        )
    return fewest, most


def _recipe(
    market: Path | None, start: int | None, slots: int | None, sites: tuple[int, int], method: str | None, real: bool
) -> "Recipe":
    from mgnode.lab.chaos.draw import Recipe
    from mgnode.lab.study import Study

    if market:
        study = Study.load(market, start, slots or 1, method=method)
        return Recipe(study.file, study.folder.resolve(), study.slots[0], slots, real=real)
    if start is not None:
        raise InputError("--from places a market file's series in time; give a market file, or leave it out")
    return Recipe(slots=slots, sites=sites, method=method, real=real)


def _show(summary: "Summary") -> None:
    console, kind = out(), "real" if summary.real else "simulated"
    console.print(f"{summary.market or 'Random markets'}: {summary.runs} {kind} runs", style="bold")
    console.print(f"Slots: {summary.cleared} cleared, {summary.partial} partial, {summary.alone} alone")
    figures = table("", ">Mean", ">Median", ">95%", ">Most")
    for label, spread, scale in (
        ("Time to clear, s", summary.seconds_to_clear, 1),
        (f"Cost of the faults, {summary.currency}", summary.extra_cost, 1),
        ("Saving from trade lost, %", summary.saving_lost, 100),
    ):
        if spread:
            figures.add_row(label, *(f"{round(value * scale, 2) + 0.0:.2f}" for value in asdict(spread).values()))
    if figures.row_count:
        console.print()
        console.print(figures)
    console.print()
    if summary.mismatch_note:
        console.print(summary.mismatch_note, style="yellow")
    for failure in summary.failures:
        console.print(f"Seed {failure.seed}: {failure.violation}", style="red", soft_wrap=True)
        console.print(f"  {failure.replay}", soft_wrap=True)
    if summary.failed:
        seeds = [str(outcome.seed) for outcome in summary.outcomes if outcome.violations]
        listed = ", ".join(seeds[:20]) + ", ..." * (len(seeds) > 20)
        console.print(f"{summary.failed} of {summary.runs} runs failed, with seeds {listed}", style="bold red")
    else:
        console.print("No guarantee was broken.", style="bold green")
