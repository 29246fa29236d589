"""`mgnode check`: validate a file, and show how its series were understood."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mgnode.cli import options
from mgnode.cli.console import out, print_json, table
from mgnode.errors import InputError
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.config.assets import Assets
    from mgnode.forecast.series import Series
    from mgnode.market.terms import Terms


@click.command()
@click.argument("file", type=options.PATH)
@options.from_option
@click.option("--slots", type=click.IntRange(1, 1000), default=4, help="How many slots' values to show.")
@options.json_option
def command(file: Path, start: int | None, slots: int, as_json: bool) -> None:
    """Validate a market or site file, and its series."""
    from mgnode.config.inputs import feeds, read_series
    from mgnode.forecast.library import Library
    from mgnode.lab.study import first_slot

    kind, terms, sites, summary, warnings = _read(file)
    first, library = first_slot(terms, start), Library()
    starts = range(first, first + slots * terms.slot, terms.slot)
    series = []
    for site, assets in sites.items():
        found = read_series(assets, terms, file.parent, library)
        for name, feed in feeds(assets):
            unit = terms.power_unit if feed.kind == "power" else f"{terms.currency}/{terms.power_unit}h"
            series.append({"site": site, "name": name, "converted_to": unit, **_understood(found[name], starts)})
    if as_json:
        print_json({"file": str(file), "kind": kind, "market": terms.name, "series": series, "warnings": warnings})
        return
    for one in series:
        _show(one)
    for warning in warnings:
        out().print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    out().print(f"{file} is a valid {kind} file: {summary}.", style="bold", soft_wrap=True)


def _read(file: Path) -> tuple[str, "Terms", dict[str, "Assets"], str, list[str]]:
    from mgnode.config.document import load, read
    from mgnode.config.market import MarketFile, is_site_file
    from mgnode.config.site import SiteFile
    from mgnode.daemon.identity.trust import Identity
    from mgnode.daemon.mqtt.access import Access

    data = read(file)
    if isinstance(data, dict) and "faults" in data:
        raise InputError(
            f"{file}: a fault file is checked against its market; use mgnode simulate MARKET --faults FILE"
        )
    if isinstance(data, dict) and (is_site_file(data) or ("site" in data and "lines" not in data)):
        config = load(file, SiteFile)
        Access.load(config, file)
        warnings = Identity.load(config, file.parent).warnings(time.time())
        summary = f"{config.site.name}, with " + (
            f"lines to {', '.join(config.neighbors)}" if config.neighbors else "no neighbors"
        )
        return "site", config.market.terms(), {config.site.name: config.site}, summary, warnings
    market = load(file, MarketFile)
    lonely = [name for name, lines in market.conductors().items() if not lines and len(market.sites) > 1]
    summary = f"{_count(len(market.sites), 'site')} and {_count(len(market.lines), 'line')}"
    return (
        "market",
        market.market.terms(),
        market.sites,
        summary,
        [f"{n} has no line, and will run alone" for n in lonely],
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _understood(series: "Series", starts: range) -> dict[str, Any]:
    described = series.describe()
    moments = {key: iso(moment) for key in ("first", "end") if (moment := getattr(described, key)) is not None}
    periods = {key: [[iso(a), iso(b)] for a, b in getattr(described, key)] for key in ("gaps", "held")}
    values = [{"start": iso(slot), **series.value(slot, slot + starts.step)._asdict()} for slot in starts]
    return asdict(described) | moments | periods | {"values": values}


def _show(series: dict[str, Any]) -> None:
    from mgnode.config.fields import duration_text
    from mgnode.config.inputs import STAND_INS

    def spans(periods: list[list[str]]) -> str:
        more = [f"and {len(periods) - 3} more"] if len(periods) > 3 else []
        return "\n".join([" to ".join(period) for period in periods[:3]] + more) or "none"

    unit = series["converted_to"]
    extremes = (
        "no values" if series["minimum"] is None else f"{series['minimum']:.6g} to {series['maximum']:.6g} {unit}"
    )
    values = [
        f"{value['start']}  {value['value']:.6g} {unit}"
        + (f"  (no data: a daemon uses {STAND_INS[value['fallback']]})" if value["fallback"] else "")
        for value in series["values"]
    ]
    made = table("", "", title=f"{series['site']}: {series['name']}")
    made.show_header = False
    made.add_row("file", f"{series['file']}, column {series['column']}, in {series['unit']}")
    made.add_row("times", f"{series['zone']}, each the {series['stamp']} of a step of {duration_text(series['step'])}")
    made.add_row("range", f"{series['first']} to {series['end']}, {_count(series['rows'], 'row')}, {extremes}")
    made.add_row("gaps", spans(series["gaps"]))
    if series["held"]:
        made.add_row("held over missing rows", spans(series["held"]))
    made.add_row("slots", "\n".join(values))
    out().print(made, "")
