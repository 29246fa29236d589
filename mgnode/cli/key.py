"""`mgnode key`: show fingerprints, and replace the site's key without losing a slot."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli.console import print_json
from mgnode.cli.options import json_option, site_argument
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.config.site import SiteFile

RELOAD = "mgnode reload SITE"


@click.group("key")
def command() -> None:
    """Show a site's certificates, or replace its key.

    To replace it: run next, have every neighbor pin the new file and reload, then run switch and reload.
    """


@command.command()
@site_argument
@json_option
def show(site: Path, as_json: bool) -> None:
    """Show the fingerprint and expiry of the site's certificates and of its neighbors'."""
    from mgnode.daemon.identity.trust import read_pins

    pins = [
        {"site": name, "fingerprint": pin.fingerprint, "expires": iso(pin.expires.timestamp())}
        for name, found in read_pins(_load(site), site.parent).items()
        for pin in found
    ]
    if as_json:
        print_json({"certificates": pins})
    else:
        click.echo("\n".join("{site}, until {expires}\n  {fingerprint}".format(**pin) for pin in pins))


@command.command("next")
@site_argument
def make_next(site: Path) -> None:
    """Make the next key. The current one stays in use."""
    from mgnode.daemon.identity import keys

    config = _load(site)
    certificate = site.parent / config.daemon.certificate
    following = keys.prepare(config.site.name, site.parent / config.daemon.key, certificate)
    click.echo(
        f"{certificate} now holds the current certificate and the next one, whose fingerprint is\n"
        f"  {following.fingerprint}\n"
        f"1. Send that file to every neighbor: {', '.join(config.neighbors) or 'there are none yet'}.\n"
        f"2. Each puts it in place of your old one, and reloads ({RELOAD}).\n"
        f"3. When all have done so, run: mgnode key switch {site}"
    )


@command.command()
@site_argument
def switch(site: Path) -> None:
    """Put the next key in use and delete the old one. Every neighbor must have pinned it first."""
    from mgnode.daemon.identity import keys

    daemon = _load(site).daemon
    certificate = site.parent / daemon.certificate
    current = keys.switch(site.parent / daemon.key, certificate)
    click.echo(
        f"The site's key is now the one with the fingerprint\n  {current.fingerprint}\n"
        f"1. Reload the daemon ({RELOAD}).\n"
        f"2. Send {certificate} to every neighbor once more, so that they stop trusting the old key."
    )


def _load(site: Path) -> "SiteFile":
    from mgnode.config.document import load
    from mgnode.config.site import SiteFile

    return load(site, SiteFile)
