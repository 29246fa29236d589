"""`mgnode status`: a running daemon at a glance."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgnode.cli import admin, options
from mgnode.cli.console import out, print_json
from mgnode.errors import InputError

if TYPE_CHECKING:
    from mgnode.config.fields import Endpoint
    from mgnode.daemon.view.models import AssetState, Ledgers, Slot, Status

PATIENCE = 15  # seconds
COLORS = {"cleared": "green", "ok": "green", "connecting": "dim"}


@click.command()
@options.site_argument
@options.json_option
def command(site: Path, as_json: bool) -> None:
    """Ask SITE's running daemon how it is doing."""
    from mgnode.daemon.view.models import Status

    daemon = admin.Daemon.of(site)
    name, address = daemon.name, daemon.address
    status = daemon.parse(Status, daemon.request("GET", "/v1/status", None, PATIENCE)[1])
    if status.site != name:
        raise InputError(
            f"{site}: daemon.admin: {address} is the daemon of {status.site!r}, not of {name!r}; "
            "give each site a port of its own"
        )
    if as_json:
        print_json(status.model_dump())
    else:
        _show(status, address)


def _show(status: "Status", address: "Endpoint") -> None:
    from rich.table import Table
    from rich.text import Text

    from mgnode.forecast.text import printable

    def state(word: str, rest: str = "") -> Text:
        return Text.assemble((word.replace("_", " "), COLORS.get(word, "yellow")), printable(rest))

    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold")
    grid.add_column(overflow="fold")
    for label, slot in (("Now", status.current), ("Next", status.next)):
        if slot:
            when = f", {_clock(slot.valid_from, status)} to {_clock(slot.valid_until, status)}"
            notes = "".join(f", {note}" for note in (slot.reason, not slot.final and "may still change") if note)
            grid.add_row(label, state(slot.status, when + notes))
            grid.add_row("", _summary(slot))
        else:
            grid.add_row(label, "no schedule")
    gate = f"closes in {_span(status.gate.closes - status.time)}, for the slot at {_clock(status.gate.slot, status)}"
    grid.add_row("Gate", gate)
    grid.add_row()
    for name, found in status.states.items():
        grid.add_row(printable(name), _asset(name, found, status))
    if status.states and status.neighbors:
        grid.add_row()
    for name, neighbor in status.neighbors.items():
        grid.add_row(name, state(neighbor.state, f": {neighbor.reason}" if neighbor.cure else ""))
        if neighbor.cure:
            grid.add_row("", Text(f"→ {neighbor.cure}", "dim"))
        if neighbor.ledgers:
            grid.add_row("", _ledgers(neighbor.ledgers, status))

    console = out()
    console.print(Text.assemble((status.site, "bold"), f" in {status.market}, at http://{address}/\n"))
    console.print(grid)
    if not status.attention:
        console.print("\nNothing needs attention.", style="green")
    for problem in status.attention:
        if problem.kind != "neighbor":
            console.print(f"\n! {printable(problem.text)}", style="bold red" if problem.urgent else "yellow")
            console.print(f"  → {printable(problem.cure)}")


def _asset(name: str, state: "AssetState", status: "Status") -> str:
    from mgnode.daemon.view.words import energy, power

    unit = status.power_unit
    match state:
        case {"in_service": False}:
            return "out of service"
        case {"running": running}:
            starts = [f", next start at {_clock(start.time, status)}" for start in status.starts if start.asset == name]
            return ("running" if running else "off") + "".join(starts[:1])
        case {"peak": float(peak)}:
            return f"the month's peak is {power(peak, unit)}"
        case {"energy": float(level)} if name in status.batteries:
            return f"holds {energy(level, unit)} of {energy(status.batteries[name], unit)}"
        case {"energy": float(owed), "from": str(ready), "until": str(due)} if round(owed, 6):
            return f"needs {energy(owed, unit)} between {_clock(ready, status)} and {_clock(due, status)}"
    return "needs nothing"


def _ledgers(ledgers: "Ledgers", status: "Status") -> str:
    ours, theirs = (f"{each.records:,} records, digest {each.checksum}" for each in (ledgers.ours, ledgers.theirs))
    when = _clock(ledgers.time, status)
    if ledgers.state == "same":
        return f"ledgers matched at {when}: {ours}"
    verdict = "differed" if ledgers.state == "differs" else "were catching up"
    return f"ledgers {verdict} at {when}: here {ours}; there {theirs}"


def _summary(slot: "Slot") -> str:
    from mgnode.daemon.view.words import power
    from mgnode.lab.report.digits import money, price

    unit = slot.power_unit
    trades = [
        (
            f"buys {power(flow.power, unit)} from {peer}"
            if flow.power > 0
            else f"sells {power(-flow.power, unit)} to {peer}"
        )
        + " (at risk)" * flow.at_risk
        for peer, flow in slot.lines.items()
        if flow.power
    ]
    least = max(abs(slot.money_saved), abs(slot.stored_worth), 0.001)

    def amount(value: float) -> str:
        return f"{money(abs(value), least)} {slot.currency}"

    units = [
        f"{name} {f'runs at {power(slot.dispatch[name], unit)}' if on else 'is off'}"
        for name, on in slot.running.items()
    ]
    trades += [
        f"pays {peer} a fee of {amount(flow.fee)}" if flow.fee > 0 else f"earns a fee of {amount(flow.fee)} from {peer}"
        for peer, flow in slot.lines.items()
        if flow.fee
    ]
    saved = f"saves {amount(slot.money_saved)}"
    if float(money(slot.money_saved, least)) < 0:
        saved = f"pays {amount(slot.money_saved)} more than alone"
    saving = [saved if trades else "no trade"]
    if trades and float(money(slot.stored_worth, least)):
        saving.append(f"{'gains' if slot.stored_worth > 0 else 'uses'} {amount(slot.stored_worth)} of stored energy")
    curtailed = [f"curtails {power(rest, unit)} of {name}" for name, rest in slot.curtailed.items() if round(rest, 3)]
    return ", ".join([*units, *trades, *saving, *curtailed, f"price {price(slot.price, unit)} {slot.currency}/{unit}h"])


def _clock(moment: str, status: "Status") -> str:
    """In local time, with the day only where it could be in doubt."""
    local = datetime.fromisoformat(moment).astimezone()
    day = "%Y-%m-%d " if abs(local.timestamp() - status.time) > 6 * 3600 else ""
    return local.strftime(day + ("%H:%M:%S" if status.slot_seconds % 60 else "%H:%M"))


def _span(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )
