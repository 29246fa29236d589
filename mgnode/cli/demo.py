"""`mgnode demo`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from mgnode.cli.console import out, table
from mgnode.cli.simulate import RunOptions, clear, run_options

PAPER = Path(__file__).parent.parent / "lab" / "markets" / "paper-full.yaml"


@click.command()
@click.option("--watch", is_flag=True, help="Instead, leave a village running on short slots, with a page per site.")
@click.option(
    "--base-port", type=click.IntRange(1, 65000), help="With --watch: the first port. Default: any free ones."
)
@run_options
@click.pass_context
def command(context: click.Context, /, watch: bool, base_port: int | None, **given: Any) -> None:
    """Clear the paper's four microgrids with four real daemons."""
    from mgnode.lab.cluster.runner import cluster

    if not watch:
        out(stderr=True).print("Starting four daemons on 127.0.0.1. Each knows only its own costs.\n", style="dim")
        clear(PAPER, cluster, RunOptions(**given))
    elif any(context.get_parameter_source(name) != click.core.ParameterSource.DEFAULT for name in given):
        raise click.UsageError("--watch takes no other option but --base-port")
    else:
        with suppress(KeyboardInterrupt):
            _watch(base_port)


def _watch(base_port: int | None) -> None:
    from mgnode.lab.cluster.showcase import SLOT, showcase, tend

    console = out()
    with showcase(base_port) as exhibits:
        console.print(f"A village of {len(exhibits)} daemons clears a slot every {SLOT} s, which stands for an hour.\n")
        made = table("Site", "Open its page", "Then try", "Or ask it")
        for exhibit in exhibits:
            made.add_row(exhibit.name, exhibit.page, f"kill -9 {exhibit.process.pid}", f"mgnode status {exhibit.path}")
        console.print(made)
        console.print("\nCtrl-C stops them all.")
        for news in tend(exhibits):
            console.print(news)
