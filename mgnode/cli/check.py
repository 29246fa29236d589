"""`mgnode check`: validate a file, and show how its series were understood."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli import options
from mgnode.cli.console import out, print_json
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.config.assets import Assets
    from mgnode.config.site import SiteFile
    from mgnode.market.terms import Line, Terms


@click.command()
@click.argument("file", type=options.PATH)
@options.from_option
@click.option("--slots", type=click.IntRange(1, 1000), default=4, help="How many slots' values to show.")
@options.json_option
def command(file: Path, start: int | None, slots: int, as_json: bool) -> None:
    """Validate a market or site file, and its series."""
    from mgnode.cli import check_series
    from mgnode.forecast.library import Library
    from mgnode.lab.study import first_slot

    kind, terms, sites, summary, warnings = _read(file)
    first, library = first_slot(terms, start), Library()
    starts = range(first, first + slots * terms.slot, terms.slot)
    series = []
    for site, (assets, lines) in sites.items():
        series += check_series.understood(site, assets, lines, terms, file.parent, library, starts)
    warnings += filter(None, map(check_series.warning, series))
    if as_json:
        print_json({"file": str(file), "kind": kind, "market": terms.name, "series": series, "warnings": warnings})
        return
    for one in series:
        check_series.show(one)
    for warning in warnings:
        out().print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    out().print(f"{file} is a valid {kind} file: {summary}.", style="bold", soft_wrap=True)


def _read(file: Path) -> tuple[str, "Terms", dict[str, tuple["Assets", list["Line"]]], str, list[str]]:
    from mgnode.config.document import load, read
    from mgnode.config.market import MarketFile, is_site_file
    from mgnode.config.site import SiteFile
    from mgnode.config.terms import line_of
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
        warnings += _try_levels(config, file.parent) + _try_meters(config, file.parent)
        summary = f"{config.site.name}, with " + (
            f"lines to {', '.join(config.neighbors)}" if config.neighbors else "no neighbors"
        )
        return (
            "site",
            config.market.terms(),
            {config.site.name: (config.site, list(config.lines().values()))},
            summary,
            warnings,
        )
    market = load(file, MarketFile)
    conductors = market.conductors()
    lonely = [name for name, lines in conductors.items() if not lines and len(market.sites) > 1]
    summary = f"{_count(len(market.sites), 'site')} and {_count(len(market.lines), 'line')}"
    return (
        "market",
        market.market.terms(),
        {
            name: (assets, [line_of(*ways) for ways in conductors[name].values()])
            for name, assets in market.sites.items()
        },
        summary,
        [f"{n} has no line, and will run alone" for n in lonely],
    )


def _try_levels(config: "SiteFile", folder: Path) -> list[str]:
    """A daemon runs on without a reading, so a failure is only a warning."""
    from mgnode.daemon.feeds.gauge import Gauge, fetch_reading
    from mgnode.forecast.web import Download

    warnings = []
    for name, source in config.levels.items():
        try:
            if source.url:
                gauge = Gauge(source, config.stores()[name].capacity, f"{config.market.power_unit}h", 0.0)
                gauge.take(fetch_reading(source, folder, Download(time.time())), time.time())
        except InputError as error:
            warnings.append(f"levels.{name}: {error}")
    return warnings


def _try_meters(config: "SiteFile", folder: Path) -> list[str]:
    """Trade does not depend on a line's meter either."""
    from mgnode.config.fields import PowerSeries
    from mgnode.config.inputs import quantity
    from mgnode.forecast.library import Library

    warnings, library = [], Library()
    for peer, parts in config.meters().items():
        for part in (part for part in parts.values() if isinstance(part, PowerSeries)):
            try:
                library.series(part, folder, quantity(part, config.market.terms()))
            except InputError as error:
                warnings.append(f"neighbors.{peer}.meter: {error}")
    return warnings


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
