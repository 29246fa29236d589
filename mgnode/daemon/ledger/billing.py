"""The billing rule: which energy counts for one line in one slot. Both ends get the same from the same records.

Energy is in power times seconds here, such as kW·s, and money is likewise 3,600 times its amount. That keeps both exact
in decimal, which a contract's energy in kWh over five minutes is not. Reckon with them in the context `EXACT`.
"""

from collections.abc import Iterable, Iterator
from decimal import Context, Decimal, localcontext
from operator import itemgetter
from typing import NamedTuple

from mgnode.market.terms import PowerUnit
from mgnode.protocol.contract import Contract, Entry, standing
from mgnode.protocol.history.reading import MeterReading, latest

EXACT = Context(prec=200)  # more digits than any sum of products of 40-digit amounts has
HOUR = Decimal(3600)
OUTWARD = -HOUR  # from a reading, which counts inward
ZERO = Decimal(0)
KILOWATTS: dict[PowerUnit, Decimal] = {"kW": Decimal(1), "MW": Decimal(1000)}
LEAST_DISAGREEMENT = Decimal("0.1")  # kWh


class Delivery(NamedTuple):
    """Energy is positive from the seller to the buyer. With no contract, the seller is the end that sorts first."""

    start: int
    end: int
    seller: str
    buyer: str
    power_unit: PowerUnit
    contract: Contract | None  # None: the energy has no price
    contracted: Decimal
    by_seller: Decimal | None  # as its meter has it
    by_buyer: Decimal | None
    energy: Decimal  # what counts
    meter: str | None  # the site whose reading counts. None: the contract stands in, as an estimate

    @property
    def money(self) -> Decimal:
        """From the buyer to the seller."""
        with localcontext(EXACT):
            return worth(self.energy, self.contract) if self.contract else ZERO

    def disputed(self, margin: Decimal) -> bool:
        """Whether the meters differ by more than `margin`, a share of the larger reading, and by more than a trifle."""
        if self.by_seller is None or self.by_buyer is None:
            return False
        gap = abs(self.by_seller - self.by_buyer)
        return (
            gap > margin * max(abs(self.by_seller), abs(self.by_buyer))
            and gap * KILOWATTS[self.power_unit] > LEAST_DISAGREEMENT * HOUR
        )


def worth(energy: Decimal, contract: Contract) -> Decimal:
    return energy * contract.price + contract.fee * HOUR if contract.fee else energy * contract.price


def deliveries(entries: Iterable[Entry], readings: Iterable[MeterReading]) -> list[Delivery]:
    """One for each slot and line that has a confirmed contract or a reading, in order of time."""
    unused = latest(readings)
    with localcontext(EXACT):
        found = [_under_contract(entry.contract, unused) for entry in standing(entries).values()]
        found += _without_contract(unused)
    return sorted(found, key=itemgetter(0, 1, 2, 3))


def _under_contract(contract: Contract, unused: dict[tuple[int, str, str], MeterReading]) -> Delivery:
    start, end, seller, buyer, unit = contract.start, contract.end, contract.seller, contract.buyer, contract.power_unit
    contracted = contract.power * (end - start)
    sent = _take(unused, (start, seller, buyer), end, unit, OUTWARD)
    received = _take(unused, (start, buyer, seller), end, unit, HOUR)
    energy, meter = _counted(seller, buyer, sent, received) or (contracted, None)
    return Delivery(start, end, seller, buyer, unit, contract, contracted, sent, received, energy, meter)


def _without_contract(unused: dict[tuple[int, str, str], MeterReading]) -> Iterator[Delivery]:
    for key in sorted(unused):
        if reading := unused.get(key):
            start, end, unit = reading.start, reading.end, reading.power_unit
            first, second = sorted((reading.author, reading.other))
            sent = _take(unused, (start, first, second), end, unit, OUTWARD)
            received = _take(unused, (start, second, first), end, unit, HOUR)
            if counted := _counted(first, second, sent, received):
                yield Delivery(start, end, first, second, unit, None, ZERO, sent, received, *counted)


def _take(
    unused: dict[tuple[int, str, str], MeterReading], key: tuple[int, str, str], end: int, unit: PowerUnit, by: Decimal
) -> Decimal | None:
    """Use up a reading, if there is one of that very period, and give its energy in `unit` multiplied `by` a factor."""
    reading = unused.get(key)
    if reading is None or reading.end != end:
        return None
    del unused[key]
    energy = reading.energy * by
    return energy if reading.power_unit == unit else energy * KILOWATTS[reading.power_unit] / KILOWATTS[unit]


def _counted(seller: str, buyer: str, sent: Decimal | None, received: Decimal | None) -> tuple[Decimal, str] | None:
    """The meter that shows energy leaving its site counts. If both do, or neither, it is the seller's."""
    if received is not None and (sent is None or (received < 0 and sent <= 0)):
        return received, buyer
    return None if sent is None else (sent, seller)
