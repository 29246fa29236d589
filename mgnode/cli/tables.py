"""Listings and results on the terminal."""

from rich.console import Console

from mgnode.cli.console import out, table
from mgnode.lab.report import overview
from mgnode.lab.report.digits import money
from mgnode.lab.report.listing import Listing
from mgnode.lab.result import Result


def show(console: Console, listing: Listing) -> None:
    made, stressed = table(*listing.headers, title=listing.title), set(listing.stressed)
    for index, row in enumerate(listing.rows):
        made.add_row(*row, style="bold" if index in stressed else None)
    console.print()
    console.print(made)
    if listing.notes:
        console.print("\n" + "\n".join(listing.notes), style="dim")


def show_result(result: Result, alone: Result | None = None) -> None:
    console = out()
    console.print(f"{result.market}: {overview.period(result)}", style="bold")
    console.print(overview.outcome(result))
    for listing in overview.listings(result, alone):
        show(console, listing)
    console.print()
    for warning in overview.warnings(result):
        console.print(warning, style="yellow")
    console.print(f"Total cost {money(result.total_cost, abs(result.total_cost))} {result.currency}", style="bold")
