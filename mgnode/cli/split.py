"""`mgnode split`."""

import shlex
from pathlib import Path

import click

from mgnode.cli import options
from mgnode.cli.console import out, print_json, table
from mgnode.errors import InputError


@click.command()
@options.market_argument
@click.option("--out", "folder", type=options.PATH, required=True, metavar="DIR", help="Gets one folder per site.")
@click.option(
    "--base-port",
    type=click.IntRange(1, 65535),
    default=7400,
    show_default=True,
    help="The first of two ports a site: all the peer ports, then all the admin ports.",
)
@options.json_option
def command(market: Path, folder: Path, base_port: int, as_json: bool) -> None:
    """Write each site's own folder, ready to run on 127.0.0.1."""
    from mgnode.config.document import load
    from mgnode.config.market import MarketFile
    from mgnode.lab.cluster.split import split

    file = load(market, MarketFile)
    count = len(file.sites)
    ports = range(base_port, base_port + 2 * count)
    if ports[-1] > 65535:
        raise InputError(f"--base-port: {count} sites need {len(ports)} ports; choose {65536 - len(ports)} or lower")
    sites = {
        name: {"file": str(path), "listen": f"127.0.0.1:{ports[k]}", "admin": f"127.0.0.1:{ports[count + k]}"}
        for k, (name, path) in enumerate(split(file, market.parent, folder, ports).items())
    }
    if as_json:
        print_json({"sites": sites})
        return
    made = table("Site", "Start it with", "Its page")
    for name, site in sites.items():
        made.add_row(name, f"mgnode run {shlex.quote(site['file'])}", f"http://{site['admin']}/")
    out().print(made)
