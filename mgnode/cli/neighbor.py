"""`mgnode neighbor`: pair two sites by invitation, and part them."""

import os
import shlex
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mgnode.cli import init
from mgnode.cli.options import PATH, site_argument
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.config.site import SiteFile, Wiring
    from mgnode.config.terms import MarketTerms
    from mgnode.daemon.identity.invitation import Invitation, Note

SUGGESTED_COST = 1e-4  # of the price range

out_option = click.option("--out", type=PATH, metavar="FILE", help="Write it to this file. Default: standard output.")
yes_option = click.option("--yes", is_flag=True, help="Ask nothing.")


@click.group("neighbor")
def command() -> None:
    """Pair this site with a neighbor, or remove one.

    One site runs invite. The other runs accept on the invitation, and the first runs accept on the reply.
    """


@command.command()
@site_argument
@click.option("--capacity", type=float, metavar="POWER", help="Of a line that carries power both ways.")
@click.option("--imports", type=float, metavar="POWER", help="The capacity of a one-way line to this site.")
@click.option("--exports", type=float, metavar="POWER", help="The capacity of a one-way line from this site.")
@click.option("--cost", type=float, metavar="PRICE", help="Per unit of energy carried. Default: a small one.")
@click.option("--quadratic", type=float, default=0.0, metavar="COST", help="Per hour and unit of power squared.")
@click.option("--address", metavar="HOST:PORT", help="Where the neighbor reaches this site. Default: daemon.address.")
@out_option
def invite(
    site: Path, cost: float | None, quadratic: float, address: str | None, out: Path | None, **ways: float | None
) -> None:
    """Make an invitation for a line to SITE, with its certificate, address and terms. SITE is not changed."""
    from mgnode.config.document import validate
    from mgnode.config.site import Wiring
    from mgnode.daemon.identity.invitation import Note
    from mgnode.daemon.identity.pairing import SiteFolder

    ways["line"] = ways.pop("capacity")
    if (ways["line"] is None) == (ways["imports"] is None and ways["exports"] is None):
        raise InputError("give the line's --capacity, or --imports and --exports for one-way lines")
    folder = SiteFolder(site)
    market = folder.config.market
    linear = float(f"{SUGGESTED_COST * market.terms().price_range:.1g}") if cost is None else cost
    costs = {"linear": linear, "quadratic": quadratic}
    lines = {way: {"capacity": power, "cost": costs} for way, power in ways.items() if power is not None}
    wiring = validate(lines, Wiring, "the options")
    address = _own_address(site, folder.config, address)
    note = Note.write(*folder.credentials(), address=address, market=_plain(market), wiring=_plain(wiring))
    _deliver(note, out)
    _say(f"This invites a neighbor of {note.card.site} to the market {market.name}.", *_describe(wiring, market))
    if cost is None:
        _say("That small cost keeps energy from taking needless detours through third sites. --cost sets another.")
    _say("", f"1. Send {out or 'the invitation'} to the neighbor, who runs: mgnode neighbor accept FILE SITE")
    _say(f"2. Run this on their reply: mgnode neighbor accept REPLY {shlex.quote(str(site))}")


@command.command()
@click.argument("note_file", metavar="FILE", type=PATH)
@site_argument
@click.option("--address", metavar="HOST:PORT", help="Where the neighbor reaches this site. Default: daemon.address.")
@click.option("--dial-out", is_flag=True, help="This site cannot be called, as behind an LTE router.")
@click.option("--name", help="For a new site: its name in the market. Default: the folder's name.")
@click.option("--state", default="state", metavar="DIR", help="For a new site: the ledger's folder. Default: state.")
@out_option
@yes_option
def accept(note_file: Path, site: Path, yes: bool, **options: Any) -> None:
    """Enter the sender of an invitation or of a reply in SITE. An invitation also gives a reply to send back.

    If SITE does not exist, an invitation starts a new site there, under the terms that it holds.
    """
    from mgnode.daemon.identity.invitation import Invitation, Note

    note = Note.read(note_file)
    if site.is_dir() or not (site.suffix or site.exists()):
        site /= init.SITE_FILE
    if isinstance(note.card, Invitation):
        _accept_invitation(note, note.card, site, yes, **options)
    else:
        _accept_reply(note, note_file, site, yes)


def _accept_invitation(
    note: "Note",
    card: "Invitation",
    site: Path,
    yes: bool,
    *,
    address: str | None,
    dial_out: bool,
    name: str | None,
    state: str,
    out: Path | None,
) -> None:
    from mgnode.daemon.identity.invitation import fingerprint
    from mgnode.daemon.identity.pairing import SiteFolder

    new = not os.path.lexists(site)
    if new and not (address or dial_out):
        raise InputError(f"{site}: to start a new site, give --address HOST:PORT, or --dial-out if it cannot be called")
    with init.new_site(site, name, address, state, dial_out=dial_out, wanted=new):
        folder, wiring = SiteFolder(site), card.wiring.mirrored()
        address = None if dial_out else _own_address(site, folder.config, address)
        if not (address or card.address):
            raise InputError(f"neither this site nor {card.site} can be called; join them by a VPN, such as WireGuard")
        folder.adopt_terms(card.market)
        files = folder.enter(note, wiring)
        _say(f"{card.site} invites {folder.config.site.name} to the market {card.market.name}.")
        _say(*_describe(wiring, card.market))
        if not new:
            _ask_about_terms(folder.config, card.market, yes)
            _ask_about_replacing(folder.config, card.site, yes)
        reply = note.reply(*folder.credentials(), address)
        _deliver(reply, out)
        folder.save(files)
    _say("", f"Started the site in {site}. Enter its load and assets there." if new else f"Changed {site}.")
    _say(f"1. Send {out or 'the reply'} to {card.site}, who runs mgnode neighbor accept on it.")
    _say(f"2. Check by phone that {card.site} then sees the same fingerprint: {fingerprint(note, reply)}")
    _say(f"3. Only then {'start the daemon' if new else _reload(site)}")


def _accept_reply(reply: "Note", source: Path, site: Path, yes: bool) -> None:
    from mgnode.daemon.identity.invitation import Invitation, fingerprint
    from mgnode.daemon.identity.pairing import SiteFolder

    folder, invitation, name = SiteFolder(site), reply.answers(str(source)), reply.card.site
    card, own = invitation.card, folder.credentials()[1]
    if not isinstance(card, Invitation) or all(invitation.certificates[0].key != pin.key for pin in own):
        raise InputError(f"{source}: answers an invitation that this site's key did not make; send it to {card.site}")
    if card.market.terms() != folder.config.market.terms():
        raise InputError(f"{site}: market: has changed since the invitation was made; send {name} a new one")
    files = folder.enter(reply, card.wiring)
    _say(f"{name} accepts, and {f'listens at {reply.card.address}' if reply.card.address else 'only dials out'}.")
    _say(*_describe(card.wiring, card.market), "", f"The fingerprint is {fingerprint(invitation, reply)}")
    _confirm(f"Has {name} read you the same, by phone or in person?", yes)
    _ask_about_replacing(folder.config, name, yes)
    folder.save(files)
    _say(f"Changed {site}. If its daemon is running, {_reload(site)}")


@command.command()
@site_argument
@click.argument("name")
@yes_option
def remove(site: Path, name: str, yes: bool) -> None:
    """Remove the neighbor NAME from SITE, with its certificate. Signed contracts stay in the ledger, and still bind."""
    from mgnode.daemon.identity.pairing import SiteFolder

    folder, name = SiteFolder(site), unicodedata.normalize("NFC", name.strip())
    if name in folder.config.neighbors:
        _confirm(f"Remove {name}? Contracts that are signed already still bind.", yes)
    folder.remove(name)
    _say(f"Changed {site}. A running daemon trusts {name} until you {_reload(site)}")


def _own_address(site: Path, config: "SiteFile", given: str | None) -> str | None:
    if not config.daemon.listen:
        if given:
            raise InputError(f"{site}: daemon.listen: is false, so no address leads here; leave out --address")
        return None
    if given:
        return str(init.public_address(given))
    if address := config.daemon.address or (config.daemon.listen.loopback and config.daemon.listen):
        return str(address)
    raise InputError(f"{site}: daemon.address: is not set; give --address HOST:PORT, where neighbors reach this site")


def _ask_about_terms(config: "SiteFile", theirs: "MarketTerms", yes: bool) -> None:
    from mgnode.config.edit import scalar
    from mgnode.daemon.identity.pairing import changed_terms

    if not (changes := list(changed_terms(config.market, theirs))):
        return
    _say("", "Its terms differ from this site's:")
    for key, *values in changes:
        _say("  {}: {} becomes {}".format(key, *("the default" if v is None else scalar(v) for v in values)))
    if {"power_unit", "currency"} & {key for key, *_ in changes}:
        _say("No amount or price in the site file is converted. Correct them before you reload.")
    if config.neighbors:
        _say(f"Trade with {', '.join(config.neighbors)} stops until they have the same terms.")
    _confirm("Take over these terms?", yes)


def _ask_about_replacing(config: "SiteFile", name: str, yes: bool) -> None:
    if name in config.neighbors:
        _confirm(f"{name} is a neighbor already. Replace its certificate, address and line?", yes)


def _confirm(question: str, yes: bool) -> None:
    try:
        if yes or click.confirm(question, err=True):
            return
    except click.Abort:
        _say("")
    raise InputError("nothing was changed; answer y to go ahead, or give --yes")


def _describe(wiring: "Wiring", market: "MarketTerms") -> list[str]:
    unit, ways = market.power_unit, {"both ways": wiring.line, "inward": wiring.imports, "outward": wiring.exports}
    return [
        f"The line carries up to {line.capacity:g} {unit} {way}, at {line.cost.linear:g} {market.currency}/{unit}h"
        + (f" and {line.cost.quadratic:g} × power² an hour." if line.cost.quadratic else ".")
        for way, line in ways.items()
        if line
    ]


def _plain(section: "MarketTerms | Wiring") -> dict[str, Any]:
    return section.model_dump(mode="json", exclude_defaults=True)


def _deliver(note: "Note", out: Path | None) -> None:
    if not out:
        click.echo(note.text, nl=False)
        return
    try:
        if out.is_file() and out.stat().st_size and not out.read_bytes().startswith(b"-----BEGIN MGNODE"):
            raise InputError(f"{out}: exists, and is no invitation or reply; choose another name")
        out.write_text(note.text, encoding="ascii")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}; choose another place") from None


def _reload(site: Path) -> str:
    return f"run: mgnode reload {shlex.quote(str(site))}"


def _say(*lines: str) -> None:
    """Standard output is for the note alone."""
    click.echo("\n".join(lines), err=True)
