"""`mgnode reload`: have the running daemon read its site file again, and report its verdict."""

from pathlib import Path

import click

from mgnode.cli import admin, options
from mgnode.errors import InputError

PATIENCE = 80  # seconds, for large series on a small computer; systemd allows a reload as long as a start


@click.command()
@options.site_argument
def command(site: Path) -> None:
    """Have SITE's running daemon read its files again. The exit code is 0 only if it took all of them."""
    from mgnode.daemon.admin.messages import Error, Reloaded
    from mgnode.forecast.text import printable

    daemon = admin.Daemon.of(site)
    try:
        code, body = daemon.request("POST", "/v1/reload", daemon.token(), PATIENCE)
    except InputError as error:
        raise InputError(f"{error}. A change of daemon.admin or daemon.state needs a restart") from None
    if code != 200:
        refusal = daemon.parse(Error, body)
        wrong_token = "it is another site's daemon, or daemon.state has changed, which needs a restart"
        raise InputError(printable(f"{refusal.error}; {wrong_token if code == 401 else refusal.cure}"))
    for warning in daemon.parse(Reloaded, body).warnings:
        click.echo(f"Warning: {printable(warning)}")
    click.echo(f"{daemon.name} now runs on {site}.")
