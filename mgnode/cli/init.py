"""`mgnode init`: start a new site."""

import os
import shlex
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import click

from mgnode.cli.options import PATH
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.config.fields import Endpoint

TEMPLATE = Path(__file__).with_name("site.template.yaml")
SITE_FILE = "site.yaml"


@click.command("init")
@click.argument("folder", type=PATH)
@click.option("--name", help="The site's name in the market. Default: the folder's name.")
@click.option("--address", metavar="HOST:PORT", help="Where neighbors reach it. Default: this host's name, port 7400.")
@click.option("--dial-out", is_flag=True, help="It cannot be called, as behind an LTE router, and calls its neighbors.")
@click.option(
    "--state", default="state", metavar="DIR", help="The ledger's folder, relative to FOLDER. Default: state."
)
def command(folder: Path, name: str | None, address: str | None, dial_out: bool, state: str) -> None:
    """Start a new site in FOLDER: its key, its certificate and a commented site file."""
    from mgnode.config.edit import entry_lines
    from mgnode.daemon.identity.pairing import SiteFolder, certificate_file

    site = folder / SITE_FILE
    with new_site(site, name, address, state, dial_out=dial_out):
        made = SiteFolder(site)
    name, public, saved_as = made.config.site.name, made.config.daemon.address, certificate_file(made.config.site.name)
    entry = ({"address": str(public)} if public else {}) | {"certificate": saved_as, "line": {"capacity": 100}}
    click.echo(
        f"Started the site {name}. Enter its market and assets in {site}.\n"
        f"{folder / 'site.key'} is secret, and never leaves this machine.\n\n"
        "To add a line, invite the neighbor, or accept their invitation:\n"
        f"  mgnode neighbor invite {shlex.quote(str(site))} --capacity 100 --out invitation.txt\n"
        f"  mgnode neighbor accept invitation.txt {shlex.quote(str(site))} --out reply.txt\n\n"
        f"To pair by hand, as with a neighbor on 0.1.0, send {folder / 'site.crt'} and compare its fingerprint:\n"
        f"  {made.credentials()[1][0].fingerprint}\n"
        f"They save it as {saved_as}, and add this under neighbors: in their site file, with the line's capacity:\n\n"
        + "\n".join(entry_lines(name, entry, "  "))
    )


@contextmanager
def new_site(
    site: Path, name: str | None, address: str | None, state: str, *, dial_out: bool, wanted: bool = True
) -> Iterator[None]:
    """Make the site's files, if `wanted`. They are removed again if the block fails."""
    from mgnode.daemon.identity.keys import create

    if dial_out and address:
        raise InputError("--address: a site that only dials out has none; give --address or --dial-out")
    if not wanted:
        yield
        return
    folder = site.parent
    name = _site_name(folder.resolve().name if name is None else name)
    public = None if dial_out else public_address(f"{socket.gethostname()}:7400" if address is None else address)
    if not state or not state.isprintable():
        raise InputError("--state: expected the name of a folder, such as /var/lib/mgnode/farm")
    if os.path.lexists(site):
        raise InputError(f"{site}: already exists; choose another folder, or replace a key with mgnode key next")
    key, certificate = folder / "site.key", folder / "site.crt"
    new_folders = [path for path in (folder / "neighbors", folder) if not path.exists()]
    create(name, key, certificate)
    try:
        try:
            (folder / "neighbors").mkdir(exist_ok=True)
            site.write_text(site_text(name, public, state), encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"{error.filename or site}: cannot be written: {error.strerror}; check the folder"
            ) from None
        yield
    except BaseException:
        for made in site, key, certificate:
            made.unlink(missing_ok=True)
        for made in new_folders:
            with suppress(OSError):
                made.rmdir()
        raise


def public_address(text: str) -> "Endpoint":
    from mgnode.config.addresses import destination

    try:
        return destination(text)
    except ValueError as error:
        raise InputError(f"--address: {error}") from None


def site_text(name: str, public: "Endpoint | None", state: str) -> str:
    """A site with no public address only dials out."""
    from mgnode.config.edit import scalar

    port = public.port if public else 7400
    listen = str(public if public.loopback else public._replace(host="::")) if public else False
    values = {
        "name": name,
        "listen": listen,
        "admin": f"127.0.0.1:{port + 1 if port < 65535 else port - 1}",
        "state": state,
    }
    address = f"address: {scalar(str(public))}" if public else "# address: farm.example.org:7400"
    template = Template(TEMPLATE.read_text(encoding="utf-8"))
    return template.substitute({key: scalar(value) for key, value in values.items()}, address=address)


def _site_name(text: str) -> str:
    from pydantic import TypeAdapter, ValidationError

    from mgnode.config.fields import Name

    try:
        return TypeAdapter[str](Name).validate_python(text)
    except ValidationError:
        raise InputError("a site's name needs 1 to 64 printable characters; give one with --name") from None
