"""A statement's sentences and figures, the same in the terminal, on paper and on the site's page."""

from datetime import datetime, tzinfo
from decimal import Decimal

from mgnode.daemon.ledger.billing import Delivery
from mgnode.daemon.ledger.money import per_hour, rounded, to_places
from mgnode.daemon.ledger.statement import Account, Balance

ENERGY_PLACES = {"kWh": 3, "MWh": 6}  # to the watt-hour


def debt(balance: Balance, currency: str) -> str:
    return f"{balance.debtor} owes {balance.creditor} {rounded(balance.amount, currency):f} {currency}"


def energy(amount: Decimal, unit: str) -> str:
    return f"{to_places(amount, ENERGY_PLACES[unit]):f}"


def local(moment: float, zone: tzinfo) -> str:
    time = datetime.fromtimestamp(moment, zone)
    return time.strftime("%Y-%m-%d %H:%M:%S" if time.second else "%Y-%m-%d %H:%M")


def period(since: int | None, until: int | None, zone: tzinfo) -> str:
    first = "the first slot" if since is None else local(since, zone)
    last = "the last slot" if until is None else local(until, zone)
    return f"from {first} until {last}, {zone}"


def flow(delivery: Delivery) -> tuple[str, str, Decimal]:
    """The site that sent the energy that counts, the one that took it, and how much."""
    ends = (delivery.seller, delivery.buyer) if delivery.energy >= 0 else (delivery.buyer, delivery.seller)
    return *ends, per_hour(delivery.energy.copy_abs())


def notes(account: Account) -> list[str]:
    """What a reader must know before paying."""
    site, neighbor, found = account.site, account.neighbor, []
    if account.meters[site] and not account.heard:
        found.append(
            f"This is billed by the meter of {site} alone, as {neighbor} has sent no reading for the period. "
            "A neighbor on mgnode 0.1.0 sends none, and its own statement shows only the contracts."
        )
    if estimated := account.meters[None]:
        found.append(f"Estimated from the contract, as neither end has a reading: {slots(estimated)}.")
    if account.unpriced:
        found.append(f"Energy flowed with no contract, and is not billed: {slots(len(account.unpriced))}.")
    if account.disputed:
        found.append(f"The two meters differ by more than {margin(account)}: {slots(len(account.disputed))}.")
    if account.unconfirmed:
        found.append(f"Not counted until {neighbor} confirms the contract: {slots(len(account.unconfirmed))}.")
    return found


def margin(account: Account) -> str:
    return f"{float(account.margin) * 100:g}%"


def slots(count: int) -> str:
    return f"{count:,} slot{'' if count == 1 else 's'}"
