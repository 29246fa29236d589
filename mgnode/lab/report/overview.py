"""A result as listings."""

from collections import Counter, defaultdict
from statistics import median

from mgnode.lab.report.digits import amount, money, price
from mgnode.lab.report.listing import Listing
from mgnode.lab.result import Result, SlotResult

LONGEST_LIST = 48  # of slots; a longer run is shown by day
MONEY = "cost", "net_cost", "alone_cost", "saving"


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
    return [note + f" (in {count} of {len(slots)} slots)" * (len(slots) > 1) for note, count in notes.items()]


def listings(result: Result) -> list[Listing]:
    """For a terminal, where what comes last stays in view."""
    parts = (periods, energy, lines, costs) if len(result.slots) > 1 else (dispatch, trades, costs)
    return [listing for part in parts if (listing := part(result)).rows]


def hours(slot: SlotResult) -> float:
    return (slot.end - slot.start).total_seconds() / 3600


def money_by_site(result: Result) -> dict[str, dict[str, float]]:
    return {
        name: {key: sum(getattr(slot.sites[name], key) for slot in result.slots) for key in MONEY}
        for name in result.slots[0].sites
    }


def dispatch(result: Result) -> Listing:
    (slot,), unit, rows = result.slots, result.power_unit, []
    for name, site in slot.sites.items():
        rest = [(word, power) for word, power in (("UNSERVED", site.unserved), ("spilled", site.spilled)) if power]
        rest += [(f"{asset} curtailed", power) for asset, power in site.curtailed.items() if round(power, 3)]
        parts = ", ".join(f"{asset} {amount(power)}" for asset, power in (*site.dispatch.items(), *rest))
        rows.append((name, site.status, price(site.price, unit), amount(site.load), parts))
    headers = "Site", "Status", f">Price {result.currency}/{unit}h", f">Load {unit}", f"Dispatch {unit}"
    return Listing("Prices and dispatch", headers, rows)


def trades(result: Result) -> Listing:
    (slot,), unit = result.slots, result.power_unit
    rows = [(t.seller, t.buyer, amount(t.power), price(t.price, unit)) for t in slot.trades if round(t.power, 3)]
    return Listing("Trades", ("Seller", "Buyer", f">Power {unit}", f">Price {result.currency}/{unit}h"), rows)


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
    for trade in (trade for slot in result.slots for trade in slot.trades if round(trade.power, 3)):
        ways[trade.seller, trade.buyer].append(trade)
    for way, made in sorted(ways.items()):
        power, paid = sum(trade.power for trade in made), sum(trade.power * trade.price for trade in made)
        peak = max(trade.power for trade in made)
        rows.append((*way, str(len(made)), amount(power * length), amount(peak), price(paid / power, unit)))
    headers = ">Slots", f">Energy {unit}h", f">Peak {unit}", f">Mean price {result.currency}/{unit}h"
    return Listing("Trades by line", ("Seller", "Buyer", *headers), rows)


def costs(result: Result) -> Listing:
    sums = [(name, list(row.values())) for name, row in money_by_site(result).items()]
    least = max(abs(value) for _, row in sums for value in row)
    total = [("all", [sum(row[k] for _, row in sums) for k in range(len(MONEY))])] if len(sums) > 1 else []
    stored = any(site.charge for site in result.slots[0].sites.values())
    return Listing(
        f"Money, {result.currency}",
        ("Site", ">Own cost", ">With payments", ">Alone", ">Saves"),
        [(name, *(money(value, least) for value in row)) for name, row in sums + total],
        ["Savings count energy in batteries at its worth."] * stored,
        stressed=[len(sums)],
    )
