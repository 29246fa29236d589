"""Accounts with the neighbors in their published shape, and what in them needs attention."""

import math
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from decimal import Decimal

from mgnode.config.site import SiteFile
from mgnode.daemon.ledger import schema, statement, wording
from mgnode.daemon.ledger.billing import Delivery, deliveries
from mgnode.daemon.ledger.money import per_hour, rounded
from mgnode.daemon.ledger.reader import Reader
from mgnode.daemon.view.models import Model, Problem
from mgnode.protocol.history.catch_up import Comparison
from mgnode.times import iso

WATCHED = 3000  # slots, which is a month of quarter-hours: meters that disagree before that raise no attention


class Energy(Model):
    """In kWh or MWh as the account has it."""

    bought: float
    sold: float


class AccountDay(Model):
    date: str
    contracted: Energy
    metered: Energy
    """With the contract's energy where neither end has a reading."""


class Account(Model):
    neighbor: str
    currency: str
    energy_unit: str
    debtor: str
    creditor: str
    amount: str
    """As metered, and rounded to the currency's smallest unit."""
    slots: int
    estimated: int
    """Of those slots, how many have no reading."""
    notes: list[str]
    days: list[AccountDay]


class Accounts(Model):
    accounts: list[Account]


def accounts_of(reader: Reader, config: SiteFile, since: int, until: int, zone: tzinfo) -> Accounts:
    name, currency = config.site.name, config.market.currency
    found = statement.accounts(name, currency, reader.by_day(since, until), config.margins(), zone)
    return Accounts(accounts=list(map(_published, found)))


def _published(account: statement.Account) -> Account:
    def energy(sums: statement.Sums) -> Energy:
        return Energy(bought=float(sums.sent[account.neighbor]) / 3600, sold=float(sums.sent[account.site]) / 3600)

    metered = account.metered
    return Account(
        neighbor=account.neighbor,
        currency=account.currency,
        energy_unit=account.energy_unit,
        debtor=metered.debtor,
        creditor=metered.creditor,
        amount=f"{rounded(metered.amount, account.currency):f}",
        slots=metered.contracts,
        estimated=account.meters[None],
        notes=wording.notes(account),
        days=[
            AccountDay(date=day.date.isoformat(), contracted=energy(day.confirmed), metered=energy(day.metered))
            for day in account.days
        ],
    )


class Disputes:
    """Meters that disagree. The status is asked for every second, so the ledger is read again only after a change."""

    def __init__(self) -> None:
        self._basis: object = None
        self._found: list[Problem] = []

    def problems(self, reader: Reader, config: SiteFile, wall: float) -> list[Problem]:
        """Blocks."""
        margins, slot = config.margins(), config.market.terms().slot
        since = int(wall - WATCHED * slot) // 3600 * 3600
        if (basis := (reader.count(schema.READINGS), margins, since)) != self._basis:
            lines: dict[str, list[Delivery]] = {peer: [] for peer in margins}
            for each in deliveries((), reader.readings(since, math.inf)):
                peer = each.buyer if each.seller == config.site.name else each.seller
                if peer in margins and each.disputed(Decimal(repr(margins[peer]))):
                    lines[peer].append(each)
            self._basis, self._found = basis, [_dispute(peer, found) for peer, found in lines.items() if found]
        return self._found


def _dispute(peer: str, disputed: list[Delivery]) -> Problem:
    last = disputed[-1]
    sign, unit = 1 if last.energy >= 0 else -1, f"{last.power_unit}h"
    sender, receiver, _ = wording.flow(last)
    meters = {last.seller: last.by_seller, last.buyer: last.by_buyer}
    sent, got = (wording.energy(sign * per_hour(meters[end] or Decimal(0)), unit) for end in (sender, receiver))
    text = (
        f"the meters on the line to {peer} disagree in {wording.slots(len(disputed))}, last at {iso(last.start)}: "
        f"{sender} sent {sent} {unit} and {receiver} got {got}"
    )
    cure = (
        "check both meters' unit, sign and clock, and correct the wrong readings; for a lossy line, raise meter_margin"
    )
    return Problem(kind="meter", urgent=False, text=text, cure=cure)


def differences(comparisons: Mapping[str, Comparison | None]) -> Iterator[Problem]:
    for peer, found in comparisons.items():
        if found and found.state == "differs":
            text = (
                f"the ledger of {peer} differs from this site's, which has {found.ours.records:,} contracts and "
                f"readings of their line to its {found.theirs.records:,}, and fetching has not mended that"
            )
            cure = "run mgnode ledger verify at both sites, and look for refused records in both logs"
            yield Problem(kind="ledgers_differ", urgent=False, text=text, cure=cure)
