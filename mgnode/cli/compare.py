"""`mgnode compare`: the price rules side by side."""

from pathlib import Path

import click

from mgnode.cli import options
from mgnode.cli.console import out, print_json, progress
from mgnode.cli.outputs import Outputs, csv_option, report_option

RULES = ("plain", "objective", "memory", "subgradient", "newton")


@click.command()
@options.market_argument
@click.option(
    "--rule",
    "rules",
    type=click.Choice(RULES),
    multiple=True,
    default=RULES,
    help="Run this rule; repeat for more. The first three are the ellipsoid's cuts. Default: all.",
)
@click.option(
    "--max-rounds",
    type=click.IntRange(1, 10**7),
    metavar="N",
    help="Stop each rule here. Default: 5000, down to 10 for large markets, and for Newton its own limit.",
)
@options.from_option
@options.tolerance_option
@options.json_option
@report_option
@csv_option
def command(
    market: Path,
    rules: tuple[str, ...],
    max_rounds: int | None,
    start: int | None,
    tolerance: float | None,
    as_json: bool,
    report: Path | None,
    csv: Path | None,
) -> None:
    """Clear one slot with each price rule, and compare them."""
    from mgnode.cli.tables import show
    from mgnode.lab.compare.rules import compare
    from mgnode.lab.report.ranking import headline, ranking
    from mgnode.lab.study import Study

    study = Study.load(market, start, tolerance=tolerance, max_rounds=max_rounds)
    with progress("Rules", len(set(rules))) as advance:
        found = compare(study, rules, advance)
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        out().print(f"{found.market}: {headline(found)}", style="bold")
        show(out(), ranking(found))
    Outputs(report, csv).of_comparison(found)
