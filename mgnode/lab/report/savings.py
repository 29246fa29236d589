"""What each site pays, and what trade saves it. Money and stored energy are kept apart, so that the figures add up."""

from statistics import median
from typing import NamedTuple

from mgnode.lab.report.digits import money
from mgnode.lab.report.listing import Listing
from mgnode.lab.result import Result


class Totals(NamedTuple):
    cost: float
    fees: float  # paid, less those earned; they are a part of `net_cost`
    net_cost: float
    alone_cost: float
    money_saved: float
    stored_worth: float


def totals_by_site(result: Result, alone: Result | None) -> dict[str, Totals]:
    """`alone` is the same period with no trade at all. Without it, each slot is compared by itself."""
    return {name: _totals(name, result, alone) for name in result.slots[0].sites}


def overall(sites: dict[str, Totals]) -> Totals:
    return Totals(*map(sum, zip(*sites.values(), strict=True)))


def _totals(name: str, result: Result, alone: Result | None) -> Totals:
    slots = [slot.sites[name] for slot in result.slots]
    fees = sum(t.fee * ((t.buyer == name) - (t.seller == name)) for slot in result.slots for t in slot.trades)
    if alone:
        alone_cost = sum(slot.sites[name].net_cost for slot in alone.slots)
        more_stored = sum(slots[-1].charge.values()) - sum(alone.slots[-1].sites[name].charge.values())
        stored_worth = more_stored * median(slot.price for slot in slots)
    else:
        alone_cost, stored_worth = sum(slot.alone_cost for slot in slots), sum(slot.stored_worth for slot in slots)
    net_cost = sum(slot.net_cost for slot in slots)
    return Totals(sum(slot.cost for slot in slots), fees, net_cost, alone_cost, alone_cost - net_cost, stored_worth)


def costs(result: Result, alone: Result | None = None) -> Listing:
    sites = totals_by_site(result, alone)
    least = max(abs(value) for totals in sites.values() for value in totals)
    rows = [*sites.items(), *[("all", overall(sites))] * (len(sites) > 1)]
    headers = {
        "cost": "Own cost",
        "fees": "Fees",
        "net_cost": "With payments",
        "alone_cost": "Alone",
        "money_saved": "Saves",
        "stored_worth": "Stored energy",
    }
    for key in ("fees", "stored_worth"):
        if not any(float(money(getattr(totals, key), least)) for totals in sites.values()):
            del headers[key]
    notes = ["Alone is a run of the same slots with no trade at all."] * bool(alone)
    notes += ["Fees are a part of the payments, and negative where a site earns them."] * ("fees" in headers)
    if "stored_worth" in headers:
        notes.append(
            "Stored energy is not money yet: it is how much more is left in stores than alone, at the median price."
            if alone
            else "Stored energy is not money yet: it is what the trades leave for later, as the site values it."
        )
    return Listing(
        f"Money, {result.currency}",
        ("Site", *(f">{header}" for header in headers.values())),
        [(name, *(money(getattr(totals, key), least) for key in headers)) for name, totals in rows],
        notes,
        stressed=[len(sites)],
    )
