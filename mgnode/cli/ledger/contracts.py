"""`mgnode ledger list`."""

import json
import sys
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli.console import out, table
from mgnode.cli.ledger.selection import Selection, one_format, opened, selection_options
from mgnode.cli.options import json_option, site_argument
from mgnode.spreadsheet import write_csv
from mgnode.times import iso

if TYPE_CHECKING:
    from mgnode.protocol.contract import Entry

COLUMNS = "start", "end", "seller", "buyer", "power", "power_unit", "price", "currency", "attempt", "state", "fee"

csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV for a spreadsheet.")


@click.command("list")
@site_argument
@selection_options
@json_option
@csv_option
def list_contracts(site: Path, as_json: bool, as_csv: bool, **chosen: str | None) -> None:
    """List the standing contract for each slot and line."""
    from mgnode.protocol.contract import standing

    one_format(json=as_json, csv=as_csv)
    selection = Selection.parse(**chosen)
    with opened(site, required=False) as (config, reader):
        days = (standing(entries, unconfirmed=True) for entries, _ in selection.records(site, config, reader))
        contracts = [fields_of(entry) for day in days for _, entry in sorted(day.items())]
    if as_json:
        print(exact_json({"contracts": contracts}))
    elif as_csv:
        write_csv(sys.stdout, COLUMNS, (list(contract.values()) for contract in contracts))
    else:
        show_contracts(contracts)


def fields_of(entry: "Entry") -> dict[str, object]:
    c = entry.contract
    terms = iso(c.start), iso(c.end), c.seller, c.buyer, c.power, c.power_unit, c.price, c.currency
    return dict(zip(COLUMNS, (*terms, c.attempt, entry.state, c.fee), strict=True))


def show_contracts(contracts: list[dict[str, object]]) -> None:
    cells = {"Start": "{start}", "Seller": "{seller}", "Buyer": "{buyer}", ">Power": "{power:f} {power_unit}"}
    cells[">Price"] = "{price:f} {currency}/{power_unit}h"
    if any(contract["fee"] for contract in contracts):
        cells[">Fee"] = "{fee:f} {currency}"
    cells |= {">Attempt": "{attempt}", "State": "{state}"}
    shown = table(*cells)
    for contract in contracts:
        shown.add_row(*(cell.format(**contract) for cell in cells.values()))
    out().print(shown if contracts else "No contracts.")


def exact_json(data: object) -> str:
    """The json module can print a Decimal only by way of a float."""
    if isinstance(data, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {exact_json(value)}" for key, value in data.items()) + "}"
    if isinstance(data, list):
        return "[" + ", ".join(map(exact_json, data)) + "]"
    return f"{data:f}" if isinstance(data, Decimal) else json.dumps(data)
