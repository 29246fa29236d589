"""A result as tables that a person can read."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median

from rich.table import Table

from mgnode.cli.console import out, table
from mgnode.lab.result import Result, SlotResult
from mgnode.lab.run import Happening
from mgnode.protocol.effects import Event

LONGEST_LIST = 48  # of slots; a longer run is shown by day


def amount(value: float, digits: int = 3) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}"


def money(value: float, least: float = 1.0) -> str:
    """Two decimals, and more where sums as small as `least` matter, as in slots of a few seconds."""
    return amount(value, min(2 + max(-math.floor(math.log10(least or 1)) - 1, 0), 8))


def price(value: float, power_unit: str) -> str:
    return amount(value, 4 if power_unit == "kW" else 2)


def show_result(result: Result) -> None:
    console, slots = out(), result.slots
    one = slots[0] if len(slots) == 1 else None
    console.print(
        f"{result.market}: {slots[0].start:%Y-%m-%d %H:%M:%S} to {slots[-1].end:%Y-%m-%d %H:%M:%S} UTC", style="bold"
    )
    if one and one.rounds:
        console.print(f"{one.status}: {one.rounds} {one.method} rounds, {one.messages} messages, {one.seconds:.2f} s")
    else:
        console.print(", ".join(f"{count} {status}" for status, count in Counter(s.status for s in slots).items()))
    parts = [_dispatch(result, one), _trades(result, one)] if one else [_periods(result), _energy(result)]
    for part in [*parts, _costs(result)]:
        if part.row_count:
            console.print()
            console.print(part)
    notes = Counter(
        f"{name}: {note}"
        for slot in slots
        for name, site in slot.sites.items()
        for note in (site.reason, *site.fallbacks)
        if note
    )
    console.print()
    for note, count in notes.items():
        console.print(note + (f" (in {count} of {len(slots)} slots)" if len(slots) > 1 else ""), style="yellow")
    console.print(f"Total cost {money(result.total_cost, abs(result.total_cost))} {result.currency}", style="bold")


def _dispatch(result: Result, slot: SlotResult) -> Table:
    unit = result.power_unit
    headers = "Site", "Status", f">Price {result.currency}/{unit}h", f">Load {unit}", f"Dispatch {unit}"
    made = table(*headers, title="Prices and dispatch")
    for name, site in slot.sites.items():
        parts = [f"{asset} {amount(power)}" for asset, power in site.dispatch.items()]
        parts += [
            f"{word} {amount(power)}"
            for word, power in (("UNSERVED", site.unserved), ("spilled", site.spilled))
            if power
        ]
        made.add_row(name, site.status, price(site.price, unit), amount(site.load), ", ".join(parts))
    return made


def _trades(result: Result, slot: SlotResult) -> Table:
    unit = result.power_unit
    made = table("Seller", "Buyer", f">Power {unit}", f">Price {result.currency}/{unit}h", title="Trades")
    for trade in slot.trades:
        if round(trade.power, 3):
            made.add_row(trade.seller, trade.buyer, amount(trade.power), price(trade.price, unit))
    return made


def _hours(slot: SlotResult) -> float:
    return (slot.end - slot.start).total_seconds() / 3600


def _periods(result: Result) -> Table:
    unit, by_day = result.power_unit, len(result.slots) > LONGEST_LIST
    periods: defaultdict[str, list[SlotResult]] = defaultdict(list)
    for slot in result.slots:
        periods[f"{slot.start:%Y-%m-%d}" if by_day else f"{slot.start:%m-%d %H:%M:%S}"].append(slot)
    headers = ">Rounds", f">Prices {result.currency}/{unit}h", f">Traded {unit}h", f">Cost {result.currency}"
    made = table("UTC", "Status", *headers, title="By day, with median rounds" if by_day else "By slot")
    for label, slots in periods.items():
        prices = [site.price for slot in slots for site in slot.sites.values()]
        statuses = Counter(slot.status for slot in slots)
        cost = sum(slot.total_cost for slot in slots)
        made.add_row(
            label,
            ", ".join(f"{count} {status}" if by_day else status for status, count in statuses.items()),
            f"{median(slot.rounds for slot in slots):.0f}",
            f"{price(min(prices), unit)} to {price(max(prices), unit)}",
            amount(sum(trade.power * _hours(slot) for slot in slots for trade in slot.trades)),
            money(cost, abs(result.total_cost) / len(periods)),
        )
    return made


def _energy(result: Result) -> Table:
    totals: dict[str, defaultdict[str, float]] = {name: defaultdict(float) for name in result.slots[0].sites}
    assets: dict[str, defaultdict[str, float]] = {name: defaultdict(float) for name in totals}
    for slot in result.slots:
        for name, site in slot.sites.items():
            for key, power in (("Load", site.load), ("Unserved", site.unserved), ("Spilled", site.spilled)):
                totals[name][key] += power * _hours(slot)
            for asset, power in site.dispatch.items():
                assets[name][asset] += power * _hours(slot)
        for trade in slot.trades:
            totals[trade.buyer]["Bought"] += trade.power * _hours(slot)
            totals[trade.seller]["Sold"] += trade.power * _hours(slot)
    keys = ["Load", "Bought", "Sold", *(k for k in ("Unserved", "Spilled") if any(t[k] for t in totals.values()))]
    made = table("Site", *(f">{key}" for key in keys), "Dispatch", title=f"Energy, {result.power_unit}h")
    for name, total in totals.items():
        dispatch = ", ".join(f"{asset} {amount(energy, 1)}" for asset, energy in assets[name].items())
        made.add_row(name, *(amount(total[key], 1) for key in keys), dispatch)
    return made


def _costs(result: Result) -> Table:
    keys = "cost", "net_cost", "alone_cost", "saving"
    rows = {
        name: [sum(getattr(slot.sites[name], key) for slot in result.slots) for key in keys]
        for name in result.slots[0].sites
    }
    made = table("Site", ">Own cost", ">With payments", ">Alone", ">Saves", title=f"Money, {result.currency}")
    if any(site.charge for site in result.slots[0].sites.values()):
        made.caption, made.caption_justify = "Savings count energy in batteries at its worth.", "left"
    least = max(abs(value) for row in rows.values() for value in row)
    for name, row in rows.items():
        made.add_row(name, *(money(value, least) for value in row))
    if len(rows) > 1:
        made.add_row("all", *(money(sum(column), least) for column in zip(*rows.values(), strict=True)), style="bold")
    return made


def show_timeline(history: Sequence[Happening], *, stderr: bool) -> None:
    console, made = out(stderr=stderr), table(">Seconds", "Site", "What", title="Timeline")
    for time, site, what, _ in history:
        if isinstance(what, str):
            made.add_row(f"{time:.3f}", "FAULT", what, style="bold red")
        elif isinstance(what, Event):
            made.add_row(f"{time:.3f}", site, what.text)
    console.print(made)
    console.print()
