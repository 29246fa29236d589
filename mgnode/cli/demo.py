"""`mgnode demo`."""

from pathlib import Path
from typing import Any

import click

from mgnode.cli.console import out
from mgnode.cli.simulate import RunOptions, clear, run_options

PAPER = Path(__file__).parent.parent / "lab" / "paper-full.yaml"


@click.command()
@run_options
def command(**given: Any) -> None:
    """Clear the paper's four microgrids with four real daemons."""
    from mgnode.lab.cluster import cluster

    out(stderr=True).print("Starting four daemons on 127.0.0.1. Each knows only its own costs.\n", style="dim")
    clear(PAPER, cluster, RunOptions(**given))
