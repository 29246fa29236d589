"""Who owes whom. Sums are exact and do not depend on which end works them out, so two neighbors get the same digits."""

import hashlib
import heapq
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal, localcontext

from mgnode.config.site import METER_MARGIN
from mgnode.daemon.ledger.billing import EXACT, ZERO, Delivery, deliveries, worth
from mgnode.daemon.ledger.money import per_hour
from mgnode.protocol.contract import Entry, standing
from mgnode.protocol.history.reading import MeterReading

DEVIATIONS = 10  # how many of the largest are kept

Records = tuple[Sequence[Entry], Sequence[MeterReading]]


@dataclass(frozen=True)
class Balance:
    """What a set of contracts between two sites comes to."""

    debtor: str  # when nothing is owed, the site whose name sorts first
    creditor: str
    amount: Decimal
    sold: dict[str, Decimal]  # energy, by the site that sent it
    contracts: int
    digest: str  # equal at both ends if they counted the very same


class Sums:
    """Energy by the site that sent it, and the money that the site which sorts first owes, in billing's units."""

    def __init__(self, ends: tuple[str, str]) -> None:
        self.ends = ends
        self.sent = dict.fromkeys(ends, ZERO)
        self.owed = ZERO
        self.contracts = 0

    def add(self, seller: str, buyer: str, energy: Decimal, money: Decimal) -> None:
        if energy < ZERO:
            self.sent[buyer] -= energy
        else:
            self.sent[seller] += energy
        self.owed += money if buyer == self.ends[0] else -money
        self.contracts += 1


@dataclass
class Day:
    date: date
    until: float
    confirmed: Sums
    metered: Sums
    estimated: int = 0  # slots


class Account:
    """One neighbor's, in one currency and unit. Slots are added in order of time."""

    def __init__(self, site: str, neighbor: str, currency: str, power_unit: str, zone: tzinfo, margin: float) -> None:
        self.site, self.neighbor, self.currency, self.energy_unit = site, neighbor, currency, f"{power_unit}h"
        self.ends = min(site, neighbor), max(site, neighbor)
        self.margin = Decimal(repr(margin))
        self.unconfirmed: list[Entry] = []  # each would replace its slot's confirmed contract, if there is one
        self.unpriced: list[Delivery] = []  # energy that flowed with no contract
        self.disputed: list[Delivery] = []  # the two meters differ by more than the margin
        self.meters = Counter[str | None]()  # slots under contract, by the site whose reading counts
        self.heard = False  # whether any reading is the neighbor's
        self._zone, self._days = zone, dict[date, Day]()
        self._today: Day | None = None  # the day of the slot added last, which started at `_since`
        self._since = 0
        self._possible = Sums(self.ends)
        self._confirmed_digest, self._metered_digest, self._possible_digest = (hashlib.sha256() for _ in range(3))
        self._deviations: list[tuple[Decimal, int, Delivery | None]] = [(ZERO, k, None) for k in range(DEVIATIONS)]

    def _day_of(self, start: int) -> Day:
        day = datetime.fromtimestamp(start, self._zone).date()
        until = datetime.combine(day + timedelta(1), time(), self._zone).timestamp()
        return self._days.setdefault(day, Day(day, until, Sums(self.ends), Sums(self.ends)))

    def _day(self, start: int) -> Day:
        if not (self._today and self._since <= start < self._today.until):
            self._today, self._since = self._day_of(start), start
        return self._today

    def add(self, delivery: Delivery, *, final: bool) -> None:
        """`final`: no unconfirmed contract could replace this one. Otherwise `add_possible` must say what could."""
        start, end, seller, buyer, _, contract, contracted, by_seller, by_buyer, energy, meter = delivery
        self.heard = self.heard or (by_seller if seller == self.neighbor else by_buyer) is not None
        if delivery.disputed(self.margin):
            self.disputed.append(delivery)
        if contract:
            day, text, money = self._day(start), contract.text(), worth(contracted, contract)
            day.confirmed.add(seller, buyer, contracted, money)
            day.metered.add(seller, buyer, energy, worth(energy, contract))
            day.estimated += meter is None
            self.meters[meter] += 1
            self._confirmed_digest.update(text)
            if final:
                self._possible.add(seller, buyer, contracted, money)
                self._possible_digest.update(text)
        elif energy:
            text = b"%d %d" % (start, end)
            self.unpriced.append(delivery)
        else:
            return
        counted = " estimated\n" if meter is None else f" {meter} {energy.normalize() or ZERO:f}\n"
        self._metered_digest.update(text + counted.encode())
        if (deviation := abs(energy - contracted)) > self._deviations[0][0]:
            heapq.heapreplace(self._deviations, (deviation, -start, delivery))

    def add_possible(self, entry: Entry) -> None:
        """The slot's contract if the neighbor confirms all that this site signed."""
        contract = entry.contract
        energy = contract.power * (contract.end - contract.start)
        self._possible.add(contract.seller, contract.buyer, energy, worth(energy, contract))
        self._possible_digest.update(contract.text())
        if not entry.countersignature:
            self.unconfirmed.append(entry)

    @property
    def days(self) -> list[Day]:
        return [day for _, day in sorted(self._days.items())]

    @property
    def deviations(self) -> list[Delivery]:
        """The slots whose energy is furthest from their contract's, the furthest first."""
        return [
            delivery for *_, delivery in sorted(self._deviations, key=lambda kept: kept[:2], reverse=True) if delivery
        ]

    @property
    def confirmed(self) -> Balance:
        return self._balance([day.confirmed for day in self.days], self._confirmed_digest.hexdigest())

    @property
    def metered(self) -> Balance:
        return self._balance([day.metered for day in self.days], self._metered_digest.hexdigest())

    @property
    def if_confirmed(self) -> Balance:
        return self._balance([self._possible], self._possible_digest.hexdigest())

    def _balance(self, parts: Sequence[Sums], digest: str) -> Balance:
        with localcontext(EXACT):
            owed = sum((part.owed for part in parts), ZERO)
            sold = {end: per_hour(sum((part.sent[end] for part in parts), ZERO)) for end in self.ends}
        debtor, creditor = self.ends if owed >= 0 else self.ends[::-1]
        contracts = sum(part.contracts for part in parts)
        return Balance(debtor, creditor, per_hour(owed.copy_abs()), sold, contracts, digest[:16])


def accounts(
    site: str, currency: str, periods: Iterable[Records], margins: Mapping[str, float], zone: tzinfo = UTC
) -> list[Account]:
    """One for each neighbor, and more if the market's currency or unit changed within the period.

    `periods` follow each other in time. Energy with no contract goes to the account in `currency`, the market's now.
    """
    found: dict[tuple[str, str, str], Account] = {}

    def account(peer: str, money: str, unit: str) -> Account:
        if (key := (peer, money, unit)) not in found:
            found[key] = Account(site, peer, money, unit, zone, margins.get(peer, METER_MARGIN))
        return found[key]

    with localcontext(EXACT):
        for entries, readings in periods:
            final = all(entry.countersignature or entry.void for entry in entries)
            for delivery in deliveries(entries, readings):
                peer = delivery.buyer if delivery.seller == site else delivery.seller
                money = delivery.contract.currency if delivery.contract else currency
                account(peer, money, delivery.power_unit).add(delivery, final=final)
            for (_, peer), entry in () if final else sorted(standing(entries, unconfirmed=True).items()):
                account(peer, entry.contract.currency, entry.contract.power_unit).add_possible(entry)
    return [found[key] for key in sorted(found)]
