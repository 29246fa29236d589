"""`mgnode ledger`: a site's contracts, its statement, an audit and a backup. None of them changes the ledger."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli.console import out, print_json, table
from mgnode.cli.options import MOMENT, PATH, json_option, site_argument
from mgnode.errors import InputError
from mgnode.spreadsheet import write_csv
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.config.site import SiteFile
    from mgnode.daemon.ledger.reader import Reader
    from mgnode.daemon.ledger.statement import Account, Balance
    from mgnode.protocol.contract import Entry

COLUMNS = "start", "end", "seller", "buyer", "power", "power_unit", "price", "currency", "attempt", "state", "fee"
PROBLEMS_SHOWN = 50


class ListsByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = not args or args[0] in (*self.commands, *ctx.help_option_names)
        return super().parse_args(ctx, args if named else ["list", *args])


@click.group("ledger", cls=ListsByDefault, subcommand_metavar="[COMMAND] SITE")
def command() -> None:
    """Show a site's contracts and what it owes, verify them, or back them up.

    Without a command, it lists the contracts. All of this is safe while the daemon runs.
    """


def selection(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--neighbor", metavar="NAME", help="Only the contracts with this neighbor."),
        click.option("--until", type=MOMENT, help="Only slots that start before this, as in 2026-07-01."),
        click.option("--from", "since", type=MOMENT, help="Only slots that start at this time or later."),
    ):
        function = option(function)
    return function


@command.command("list")
@site_argument
@selection
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV for a spreadsheet.")
def list_contracts(
    site: Path, since: int | None, until: int | None, neighbor: str | None, as_json: bool, as_csv: bool
) -> None:
    """List the standing contract for each slot and line."""
    from mgnode.protocol.contract import standing

    if as_json and as_csv:
        raise InputError("--json and --csv exclude each other; choose one")
    _, entries = _select(site, since, until, neighbor)
    contracts = [_contract(entry) for _, entry in sorted(standing(entries, unconfirmed=True).items())]
    if as_json:
        print(_exact_json({"contracts": contracts}))
    elif as_csv:
        write_csv(sys.stdout, COLUMNS, (list(contract.values()) for contract in contracts))
    else:
        _show(contracts)


@command.command()
@site_argument
@selection
@json_option
def statement(site: Path, since: int | None, until: int | None, neighbor: str | None, as_json: bool) -> None:
    """Say who owes whom, in digits that match the neighbor's statement."""
    from mgnode.daemon.ledger.statement import accounts

    name, entries = _select(site, since, until, neighbor)
    found = accounts(name, entries)
    start, end = (None if moment is None else iso(moment) for moment in (since, until))
    if as_json:
        print(_exact_json({"site": name, "from": start, "until": end, "accounts": list(map(_account, found))}))
        return
    click.echo(f"Statement of {name}, from {start or 'the first slot'} until {end or 'the last slot'}")
    for account in found:
        balance = account.confirmed
        click.echo(f"\n{_debt(balance, account.currency)}")
        for seller, energy in balance.sold.items():
            click.echo(f"  {seller} sold {energy:f} {account.energy_unit}")
        click.echo(f"  confirmed contracts: {balance.contracts}, with the digest {balance.digest}")
        if account.unconfirmed:
            click.echo(f"  Not counted until {account.neighbor} confirms them:")
            _show(list(map(_contract, account.unconfirmed)))
            click.echo(f"  With those, {_debt(account.if_confirmed, account.currency)}")
    if not found:
        click.echo("No contracts.")


@command.command()
@site_argument
@json_option
def verify(site: Path, as_json: bool) -> None:
    """Check every signature and every row. Exits with 1 if any fails."""
    from mgnode.daemon.identity.trust import read_pins
    from mgnode.daemon.ledger.audit import Findings, audit
    from mgnode.forecast.text import printable

    try:
        with _opened(site, required=True) as (config, reader):
            pins = [pin for found in read_pins(config, site.parent).values() for pin in found]
            findings = audit(reader, config.site.name, pins)
    except click.ClickException as damage:
        findings = Findings(problems=[damage.message])
    problems, counts = findings.problems, {"rows": findings.rows, "signatures": findings.signatures}
    unpinned = [{"site": name, "fingerprint": mark, "signatures": n} for (name, mark), n in findings.unpinned.items()]
    if as_json:
        print_json({"ok": not problems, **counts, "problems": problems, "unpinned": unpinned})
    else:
        note = "{site} signed {signatures} of the contracts under a certificate that is not pinned now: {fingerprint}"
        for line in (*problems[:PROBLEMS_SHOWN], *(note.format(**each) for each in unpinned)):
            click.echo(printable(line))
        verdict = f"FAILED, problems: {len(problems)}" if problems else "ok"
        click.echo(f"{verdict}; {findings.rows} rows checked, {findings.signatures} signatures verify")
    if problems:
        raise SystemExit(1)


@command.command()
@site_argument
@click.argument("file", type=PATH)
def backup(site: Path, file: Path) -> None:
    """Copy the ledger to a new FILE."""
    if os.path.lexists(file):
        raise InputError(f"{file}: already exists; give the backup a new file name")
    with _opened(site, required=True) as (_, reader):
        reader.back_up(file)
    click.echo(f"Wrote {file}, {file.stat().st_size:,} bytes")


@contextmanager
def _opened(site: Path, *, required: bool) -> Iterator[tuple["SiteFile", "Reader"]]:
    from mgnode.config.document import load
    from mgnode.config.site import SiteFile
    from mgnode.daemon.ledger.reader import Reader
    from mgnode.protocol.records import LedgerError

    config = load(site, SiteFile)
    try:
        with Reader.open(site.parent / config.daemon.state) as reader:
            if not reader.belongs_to(config.site.name):
                missing = f"{reader.path}: there is no ledger yet; run the daemon first, or check daemon.state"
                if required:
                    raise InputError(missing)
                click.echo(f"mgnode: {missing}", err=True)
            yield config, reader
    except LedgerError as error:
        raise click.ClickException(str(error)) from None


def _select(site: Path, since: int | None, until: int | None, neighbor: str | None) -> tuple[str, list["Entry"]]:
    if since and until and since >= until:
        raise InputError(f"--from {iso(since)} is not before --until {iso(until)}; swap or widen them")
    with _opened(site, required=False) as (config, reader):
        entries = reader.all_entries(since or -math.inf, until or math.inf)
    known = sorted({*config.neighbors, *(entry.peer for entry in entries)})
    if neighbor not in (None, *known):
        raise InputError(f"{site}: there is no neighbor {neighbor!r}; the neighbors are {', '.join(known) or 'none'}")
    return config.site.name, [entry for entry in entries if neighbor in (None, entry.peer)]


def _contract(entry: "Entry") -> dict[str, object]:
    c = entry.contract
    terms = iso(c.start), iso(c.end), c.seller, c.buyer, c.power, c.power_unit, c.price, c.currency
    return dict(zip(COLUMNS, (*terms, c.attempt, entry.state, c.fee), strict=True))


def _show(contracts: list[dict[str, object]]) -> None:
    cells = {"Start": "{start}", "Seller": "{seller}", "Buyer": "{buyer}", ">Power": "{power:f} {power_unit}"}
    cells[">Price"] = "{price:f} {currency}/{power_unit}h"
    if any(contract["fee"] for contract in contracts):
        cells[">Fee"] = "{fee:f} {currency}"
    cells |= {">Attempt": "{attempt}", "State": "{state}"}
    shown = table(*cells)
    for contract in contracts:
        shown.add_row(*(cell.format(**contract) for cell in cells.values()))
    out().print(shown if contracts else "No contracts.")


def _debt(balance: "Balance", currency: str) -> str:
    return f"{balance.debtor} owes {balance.creditor} {balance.amount:f} {currency}"


def _account(account: "Account") -> dict[str, object]:
    def totals(balance: "Balance") -> dict[str, object]:
        # Text, as most JSON readers would round a number of this length.
        sold = {seller: f"{energy:f}" for seller, energy in balance.sold.items()}
        debt = {"debtor": balance.debtor, "creditor": balance.creditor, "amount": f"{balance.amount:f}"}
        return debt | {"sold": sold, "contracts": balance.contracts, "digest": balance.digest}

    return {
        "neighbor": account.neighbor,
        "currency": account.currency,
        "energy_unit": account.energy_unit,
        "confirmed": totals(account.confirmed),
        "unconfirmed": list(map(_contract, account.unconfirmed)),
        "if_confirmed": totals(account.if_confirmed),
    }


def _exact_json(data: object) -> str:
    """The json module can print a Decimal only by way of a float."""
    if isinstance(data, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {_exact_json(value)}" for key, value in data.items()) + "}"
    if isinstance(data, list):
        return "[" + ", ".join(map(_exact_json, data)) + "]"
    return f"{data:f}" if isinstance(data, Decimal) else json.dumps(data)
