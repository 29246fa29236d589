"""`mgnode cluster`."""

from pathlib import Path
from typing import Any

import click

from mgnode.cli import options
from mgnode.cli.simulate import RunOptions, clear, run_options


@click.command()
@options.market_argument
@run_options
def command(market: Path, **given: Any) -> None:
    """Clear a market with one real daemon per site, on 127.0.0.1."""
    from mgnode.lab.cluster.runner import cluster

    clear(market, cluster, RunOptions(**given))
