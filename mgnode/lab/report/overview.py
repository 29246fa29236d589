"""A result as listings."""

from collections import Counter, defaultdict
from statistics import median

from mgnode.lab.report.digits import amount, money, price
from mgnode.lab.report.listing import Listing
from mgnode.lab.report.savings import costs
from mgnode.lab.report.units import usage
from mgnode.lab.result import Result, SlotResult

LONGEST_LIST = 48  # of slots; a longer run is shown by day


def period(result: Result) -> str:
    return f"{result.slots[0].start:%Y-%m-%d %H:%M:%S} to {result.slots[-1].end:%Y-%m-%d %H:%M:%S} UTC"


def outcome(result: Result) -> str:
    slot, *others = result.slots
    if slot.rounds and not others:
        return f"{slot.status}: {slot.rounds} {slot.method} rounds, {slot.messages} messages, {slot.seconds:.2f} s"
    return ", ".join(f"{count} {status}" for status, count in Counter(s.status for s in result.slots).items())


def warnings(result: Result) -> list[str]:
    slots = result.slots
    notes = Counter(
        f"{name}: {note}"
        for slot in slots
        for name, site in slot.sites.items()
        for note in (site.reason, *site.fallbacks)
        if note
    )
    if sizes := [slot.mismatch for slot in slots if slot.mismatch]:
        size = "up to " * (len(sizes) > 1) + f"{max(sizes):.4g} {result.power_unit}"
        notes[f"Mismatch: the two ends of a line schedule flows that differ by {size}, which the costs leave out"] = (
            len(sizes)
        )
    counted = [note + f" (in {count} of {len(slots)} slots)" * (len(slots) > 1) for note, count in notes.items()]
    return counted + _shortfalls(result)


def _shortfalls(result: Result) -> list[str]:
    missed = defaultdict(list)
    for slot in result.slots:
        for name, site in slot.sites.items():
            for asset, lacking in site.shortfall.items():
                missed[name, asset].append((slot.start, lacking))
    return [
        f"{name}: {asset} falls {sum(lacking for _, lacking in found):.4g} {result.power_unit}h short, in "
        + f"{len(found)} slots from " * (len(found) > 1)
        + f"the slot at {found[0][0]:%Y-%m-%d %H:%M:%S} UTC"
        for (name, asset), found in missed.items()
    ]


def listings(result: Result, alone: Result | None = None) -> list[Listing]:
    """For a terminal, where what comes last stays in view."""
    if len(result.slots) > 1:
        parts = [periods(result), energy(result), lines(result), usage(result, alone)]
    else:
        parts = [dispatch(result), trades(result)]
    return [listing for listing in (*parts, costs(result, alone)) if listing.rows]


def hours(slot: SlotResult) -> float:
    return (slot.end - slot.start).total_seconds() / 3600


def dispatch(result: Result) -> Listing:
    (slot,), unit, rows = result.slots, result.power_unit, []
    for name, site in slot.sites.items():
        rest = [(word, power) for word, power in (("UNSERVED", site.unserved), ("spilled", site.spilled)) if power]
        rest += [(f"{asset} curtailed", power) for asset, power in site.curtailed.items() if round(power, 3)]
        assets = [f"{a} {amount(power) if site.running.get(a, True) else 'off'}" for a, power in site.dispatch.items()]
        parts = ", ".join([*assets, *(f"{word} {amount(power)}" for word, power in rest)])
        rows.append((name, site.status, price(site.price, unit), amount(site.load), parts))
    headers = "Site", "Status", f">Price {result.currency}/{unit}h", f">Load {unit}", f"Dispatch {unit}"
    return Listing("Prices and dispatch", headers, rows)


def trades(result: Result) -> Listing:
    (slot,), unit = result.slots, result.power_unit
    shown = [trade for trade in slot.trades if round(trade.power, 3) or trade.fee]
    rows = [(t.seller, t.buyer, amount(t.power), price(t.price, unit)) for t in shown]
    listing = Listing("Trades", ("Seller", "Buyer", f">Power {unit}", f">Price {result.currency}/{unit}h"), rows)
    return _with_fees(listing, [trade.fee for trade in shown], result.currency)


def _with_fees(listing: Listing, fees: list[float], currency: str) -> Listing:
    """One more column, in a market that has fees."""
    if not any(fees):
        return listing
    rows = [(*row, money(fee, max(map(abs, fees)))) for row, fee in zip(listing.rows, fees, strict=True)]
    notes = ["Fees go from the buyer to the seller, and pay for units that run for others."]
    return listing._replace(headers=(*listing.headers, f">Fees {currency}"), rows=rows, notes=notes)


def periods(result: Result) -> Listing:
    unit, by_day, rows = result.power_unit, len(result.slots) > LONGEST_LIST, []
    groups: defaultdict[str, list[SlotResult]] = defaultdict(list)
    for slot in result.slots:
        groups[f"{slot.start:%Y-%m-%d}" if by_day else f"{slot.start:%m-%d %H:%M:%S}"].append(slot)
    least = abs(result.total_cost) / len(groups)
    for label, slots in groups.items():
        prices = [site.price for slot in slots for site in slot.sites.values()]
        statuses = Counter(slot.status for slot in slots)
        rows.append(
            (
                label,
                ", ".join(f"{count} {status}" if by_day else status for status, count in statuses.items()),
                f"{median(slot.rounds for slot in slots):.0f}",
                f"{price(min(prices), unit)} to {price(max(prices), unit)}",
                amount(sum(trade.power * hours(slot) for slot in slots for trade in slot.trades)),
                money(sum(slot.total_cost for slot in slots), least),
            )
        )
    headers = ">Rounds", f">Prices {result.currency}/{unit}h", f">Traded {unit}h", f">Cost {result.currency}"
    return Listing("By day, with median rounds" if by_day else "By slot", ("UTC", "Status", *headers), rows)


def energy(result: Result) -> Listing:
    totals: dict[str, defaultdict[str, float]] = {name: defaultdict(float) for name in result.slots[0].sites}
    assets: dict[str, defaultdict[str, float]] = {name: defaultdict(float) for name in totals}
    for slot in result.slots:
        for name, site in slot.sites.items():
            for key, power in (("Load", site.load), ("Unserved", site.unserved), ("Spilled", site.spilled)):
                totals[name][key] += power * hours(slot)
            totals[name]["Curtailed"] += sum(site.curtailed.values()) * hours(slot)
            for asset, power in site.dispatch.items():
                assets[name][asset] += power * hours(slot)
        for trade in slot.trades:
            totals[trade.buyer]["Bought"] += trade.power * hours(slot)
            totals[trade.seller]["Sold"] += trade.power * hours(slot)
    rare = [key for key in ("Unserved", "Spilled", "Curtailed") if any(round(t[key], 6) for t in totals.values())]
    keys = ["Load", "Bought", "Sold", *rare]
    largest = max(abs(total[key]) for total in totals.values() for key in keys)
    digits = 1 if largest >= 100 else 3 if largest >= 0.1 else 6
    rows = [
        (
            name,
            *(amount(total[key], digits) for key in keys),
            ", ".join(f"{asset} {amount(given, digits)}" for asset, given in assets[name].items()),
        )
        for name, total in totals.items()
    ]
    return Listing(f"Energy, {result.power_unit}h", ("Site", *(f">{key}" for key in keys), "Dispatch"), rows)


def lines(result: Result) -> Listing:
    unit, length, rows = result.power_unit, hours(result.slots[0]), []
    ways = defaultdict(list)
    for trade in (trade for slot in result.slots for trade in slot.trades if round(trade.power, 3) or trade.fee):
        ways[trade.seller, trade.buyer].append(trade)
    for way, made in sorted(ways.items()):
        power, paid = sum(trade.power for trade in made), sum(trade.power * trade.price for trade in made)
        peak = max(trade.power for trade in made)
        mean = price(paid / power, unit) if power else ""
        rows.append((*way, str(len(made)), amount(power * length), amount(peak), mean))
    headers = ">Slots", f">Energy {unit}h", f">Peak {unit}", f">Mean price {result.currency}/{unit}h"
    fees = [sum(trade.fee for trade in ways[way]) for way in sorted(ways)]
    return _with_fees(Listing("Trades by line", ("Seller", "Buyer", *headers), rows), fees, result.currency)
