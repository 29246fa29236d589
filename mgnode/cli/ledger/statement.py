"""`mgnode ledger statement`: for the terminal, for programs, for a spreadsheet and for print."""

import sys
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli.ledger.contracts import csv_option, exact_json, fields_of, show_contracts
from mgnode.cli.ledger.selection import Selection, one_format, opened, selection_options
from mgnode.cli.options import PATH, json_option, site_argument
from mgnode.errors import InputError
from mgnode.spreadsheet import write_csv
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.daemon.ledger.billing import Delivery
    from mgnode.daemon.ledger.statement import Account, Balance, Records

COLUMNS = (
    "start", "end", "seller", "buyer", "energy_unit", "contracted", "seller_meter", "buyer_meter", "energy", "basis",
    "price", "fee", "amount", "currency",
)  # fmt: skip
UNPRICED_SHOWN = 5


@click.command()
@site_argument
@selection_options
@json_option
@csv_option
@click.option("--html", type=PATH, metavar="FILE.html", help="Also write a page to print or send.")
def statement(site: Path, as_json: bool, as_csv: bool, html: Path | None, **chosen: str | None) -> None:
    """Say who owes whom, in digits that match the neighbor's statement."""
    from mgnode.daemon.ledger import wording
    from mgnode.daemon.ledger.sheet import sheet
    from mgnode.daemon.ledger.statement import accounts

    one_format(json=as_json, csv=as_csv)
    one_format(html=html, csv=as_csv)
    if html and html.suffix.lower() not in (".html", ".htm"):  # so that no slip overwrites a site file
        raise InputError(f"{html}: this is a web page; give --html a name that ends in .html")
    selection = Selection.parse(**chosen)
    since, until, zone = selection.since, selection.until, selection.zone
    with opened(site, required=False) as (config, reader):
        name, days = config.site.name, selection.records(site, config, reader)
        if as_csv:
            write_csv(sys.stdout, COLUMNS, list(_rows(days)))  # all or nothing, should a row be damaged
            return
        found = accounts(name, config.market.currency, days, config.margins(), zone)
    if html:
        _write(html, sheet(name, found, since, until, zone))
    if as_json:
        start, end = (None if moment is None else iso(moment) for moment in (since, until))
        print(exact_json({"site": name, "from": start, "until": end, "accounts": list(map(_fields, found))}))
        return
    click.echo(f"Statement of {name}, {wording.period(since, until, zone)}")
    for account in found:
        _show(account, zone)
    if not found:
        click.echo("No contracts.")


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another place") from None
    click.echo(f"Wrote {path}", err=True)


def _show(account: "Account", zone: tzinfo) -> None:
    from mgnode.daemon.ledger import wording
    from mgnode.daemon.ledger.money import rounded

    metered, confirmed, currency, unit = account.metered, account.confirmed, account.currency, account.energy_unit

    def exactly(balance: "Balance") -> str:
        debt = f"{balance.debtor} owes {balance.creditor} {balance.amount:f} {currency}"
        return f"{debt} ({rounded(balance.amount, currency):f} rounded)"

    click.secho(f"\n{wording.debt(metered, currency)}", bold=True)
    click.echo(f"  exactly {metered.amount:f} {currency} as metered, with the digest {metered.digest}")
    for end in account.ends:
        sent, sold = (wording.energy(balance.sold[end], unit) for balance in (metered, confirmed))
        click.echo(f"  {end} sold {sold} {unit} and delivered {sent} {unit}")
    click.echo(f"  by contract, {exactly(confirmed)}")
    click.echo(f"  confirmed contracts: {confirmed.contracts}, with the digest {confirmed.digest}")
    for note in wording.notes(account):
        click.echo(f"  {note}")
    if account.unconfirmed:
        show_contracts(list(map(fields_of, account.unconfirmed)))
        click.echo(f"  With those, {exactly(account.if_confirmed)} by contract")
    if account.unpriced:
        click.echo("  With no contract:")
        for delivery in account.unpriced[:UNPRICED_SHOWN]:
            sender, receiver, amount = wording.flow(delivery)
            when = wording.local(delivery.start, zone)
            click.echo(f"    {when}  {wording.energy(amount, unit)} {unit} from {sender} to {receiver}")
        if (more := len(account.unpriced) - UNPRICED_SHOWN) > 0:
            click.echo(f"    and {wording.slots(more)} more, which --csv lists")


def _fields(account: "Account") -> dict[str, object]:
    """Totals are text, as most JSON readers would round a number of this length."""
    from mgnode.daemon.ledger import wording
    from mgnode.daemon.ledger.money import rounded

    def totals(balance: "Balance") -> dict[str, object]:
        sold = {seller: f"{energy:f}" for seller, energy in balance.sold.items()}
        debt = {"debtor": balance.debtor, "creditor": balance.creditor, "amount": f"{balance.amount:f}"}
        return debt | {"sold": sold, "contracts": balance.contracts, "digest": balance.digest}

    def unpriced(delivery: "Delivery") -> dict[str, object]:
        sender, receiver, amount = wording.flow(delivery)
        start, end = iso(delivery.start), iso(delivery.end)
        return {"start": start, "end": end, "sender": sender, "receiver": receiver, "energy": f"{amount:f}"}

    parts = {"confirmed": account.confirmed, "if_confirmed": account.if_confirmed, "metered": account.metered}
    more = {"estimated": account.meters[None], "unpriced": list(map(unpriced, account.unpriced))}
    return {
        "neighbor": account.neighbor,
        "currency": account.currency,
        "energy_unit": account.energy_unit,
        "confirmed": totals(parts["confirmed"]),
        "unconfirmed": list(map(fields_of, account.unconfirmed)),
        "if_confirmed": totals(parts["if_confirmed"]),
        "metered": totals(parts["metered"]) | more,
        "rounded": {part: f"{rounded(balance.amount, account.currency):f}" for part, balance in parts.items()},
        "disputed": [iso(delivery.start) for delivery in account.disputed],
        "notes": wording.notes(account),
    }


def _rows(days: Iterable["Records"]) -> Iterator[list[object]]:
    from mgnode.daemon.ledger.billing import deliveries
    from mgnode.daemon.ledger.money import per_hour

    for each in (delivery for day in days for delivery in deliveries(*day)):
        amounts = each.contracted if each.contract else None, each.by_seller, each.by_buyer, each.energy
        basis = "estimated" if each.meter is None else "seller_meter" if each.meter == each.seller else "buyer_meter"
        contract = each.contract
        money = (contract.price, contract.fee, per_hour(each.money), contract.currency) if contract else ("",) * 4
        energies = ("" if amount is None else per_hour(amount) for amount in amounts)
        yield [iso(each.start), iso(each.end), each.seller, each.buyer, f"{each.power_unit}h", *energies, basis, *money]
