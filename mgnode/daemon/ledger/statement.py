"""Who owes whom. Sums are exact and do not depend on which end works them out, so two neighbors get the same digits."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from mgnode.protocol.contract import Contract, Entry, standing

PLACES = 18  # for a total with no end in decimal, as a third of an hour can give


@dataclass(frozen=True)
class Balance:
    """What a set of contracts between two sites comes to."""

    debtor: str  # when nothing is owed, the site whose name sorts first
    creditor: str
    amount: Decimal
    sold: dict[str, Decimal]  # energy, by seller
    contracts: int
    digest: str  # equal at both ends if they counted the very same contracts


@dataclass(frozen=True)
class Account:
    neighbor: str
    currency: str
    energy_unit: str
    confirmed: Balance
    unconfirmed: tuple[Entry, ...]  # each would replace its slot's confirmed contract, if there is one
    if_confirmed: Balance


def accounts(site: str, entries: Sequence[Entry]) -> list[Account]:
    """One for each neighbor, and more if the market's currency or unit changed within the period."""
    groups: dict[tuple[str, str, str], tuple[list[Entry], list[Entry]]] = {}
    for index, unconfirmed in enumerate((False, True)):
        for _, entry in sorted(standing(entries, unconfirmed=unconfirmed).items()):
            key = entry.peer, entry.contract.currency, entry.contract.power_unit
            groups.setdefault(key, ([], []))[index].append(entry)
    return [
        Account(
            neighbor=peer,
            currency=currency,
            energy_unit=f"{unit}h",
            confirmed=_balance(site, peer, certain),
            unconfirmed=tuple(entry for entry in possible if not entry.countersignature),
            if_confirmed=_balance(site, peer, possible),
        )
        for (peer, currency, unit), (certain, possible) in sorted(groups.items())
    ]


def _balance(site: str, peer: str, entries: Sequence[Entry]) -> Balance:
    first, second = sorted((site, peer))
    sold, owed, digest = {first: Fraction(0), second: Fraction(0)}, Fraction(0), hashlib.sha256()
    for contract in (entry.contract for entry in entries):
        energy = _energy(contract)
        sold[contract.seller] += energy
        owed += (energy * Fraction(contract.price) + Fraction(contract.fee)) * (1 if contract.buyer == first else -1)
        digest.update(contract.text())
    debtor, creditor = (first, second) if owed >= 0 else (second, first)
    totals = {seller: _decimal(energy) for seller, energy in sold.items()}
    return Balance(debtor, creditor, _decimal(abs(owed)), totals, len(entries), digest.hexdigest()[:16])


def _energy(contract: Contract) -> Fraction:
    return Fraction(contract.power) * Fraction(contract.end - contract.start, 3600)


def _decimal(value: Fraction) -> Decimal:
    """Through text, as Decimal's own arithmetic rounds to 28 digits."""
    exact = (places for places in range(value.denominator.bit_length()) if 10**places % value.denominator == 0)
    places = next(exact, PLACES)
    return Decimal(f"{round(value * 10**places)}e-{places}")
