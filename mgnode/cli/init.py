"""`mgnode init`: start a new site."""

import json
import os
import re
import socket
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import click

from mgnode.cli.options import PATH
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.config.fields import Endpoint

TEMPLATE = Path(__file__).with_name("site.template.yaml")


@click.command("init")
@click.argument("folder", type=PATH)
@click.option("--name", help="The site's name in the market. Default: the folder's name.")
@click.option("--address", metavar="HOST:PORT", help="Where neighbors reach it. Default: this host's name, port 7400.")
@click.option(
    "--state", default="state", metavar="DIR", help="The ledger's folder, relative to FOLDER. Default: state."
)
def command(folder: Path, name: str | None, address: str | None, state: str) -> None:
    """Start a new site in FOLDER: its key, its certificate and a commented site file."""
    from mgnode.config.addresses import endpoint
    from mgnode.daemon.identity.certificates import read_certificates
    from mgnode.daemon.identity.keys import RESTORE, create

    name = _site_name(folder.resolve().name if name is None else name)
    try:
        public = endpoint(f"{socket.gethostname()}:7400" if address is None else address)
    except ValueError as error:
        raise InputError(f"--address: {error}") from None
    if not state or not state.isprintable():
        raise InputError("--state: expected the name of a folder, such as /var/lib/mgnode/farm")
    site, key, certificate = folder / "site.yaml", folder / "site.key", folder / "site.crt"
    if os.path.lexists(site):
        raise InputError(f"{site}: already exists; choose another folder, or replace a key with mgnode key next")
    create(name, key, certificate)
    try:
        (folder / "neighbors").mkdir(exist_ok=True)
        site.write_text(site_text(name, public, state), encoding="utf-8")
    except OSError as error:
        for made in site, key, certificate:
            made.unlink(missing_ok=True)
        raise InputError(f"{error.filename or site}: cannot be written: {error.strerror}; check the folder") from None
    (made_for_site,) = read_certificates(certificate, RESTORE)
    saved_as = f"neighbors/{re.sub(r'[^a-z0-9]+', '-', name.lower()).strip('-') or 'neighbor'}.crt"
    click.echo(
        f"Started the site {name}. Enter its market, assets and neighbors in {site}.\n"
        f"{key} is secret, and never leaves this machine.\n\n"
        f"Send {certificate} to each neighbor, and compare its fingerprint with them by phone:\n"
        f"  {made_for_site.fingerprint}\n\n"
        f"They save it as {saved_as}, and add this under neighbors: in their site file, with the line's capacity:\n\n"
        f"  {_scalar(name)}:\n"
        f"    address: {_scalar(str(public))}\n"
        f"    certificate: {saved_as}\n"
        "    line: {capacity: 100}"
    )


def site_text(name: str, public: "Endpoint", state: str) -> str:
    host = public.host if public.loopback else "::" if ":" in public.host else "0.0.0.0"
    admin = f"127.0.0.1:{public.port + 1 if public.port < 65535 else public.port - 1}"
    values = {"name": name, "listen": str(public._replace(host=host)), "admin": admin, "state": state}
    return Template(TEMPLATE.read_text(encoding="utf-8")).substitute({k: _scalar(v) for k, v in values.items()})


def _site_name(text: str) -> str:
    from pydantic import TypeAdapter, ValidationError

    from mgnode.config.fields import Name

    try:
        return TypeAdapter[str](Name).validate_python(text)
    except ValidationError:
        raise InputError("a site's name needs 1 to 64 printable characters; give one with --name") from None


def _scalar(text: str) -> str:
    """YAML for a string. JSON's quoting is also YAML's."""
    plain = re.fullmatch(r"[\w/]([\w./:-]*\w)?", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)
