"""A contract: the terms of one line for one slot, in digits that both ends derive alike."""

import functools
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_DOWN, Decimal
from typing import Annotated, Literal, Protocol

from pydantic import Field

from mgnode.market.settlement import Deal
from mgnode.market.terms import Line, PowerUnit, Terms

Name = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
Moment = Annotated[int, Field(ge=0, lt=2**37)]  # seconds since 1970, UTC
AttemptNumber = Annotated[int, Field(ge=1, lt=2**31)]
Amount = Annotated[Decimal, Field(max_digits=40, allow_inf_nan=False)]
SignatureText = Annotated[str, Field(max_length=512, pattern=r"^[!-~]*$")]  # printable ASCII, as in "3fa9:QUJD+/=="

quoted = functools.lru_cache(json.dumps)  # a statement writes out the same few names a million times


@dataclass(frozen=True, slots=True)
class Contract:
    market: Name
    start: Moment
    end: Moment
    attempt: AttemptNumber
    seller: Name  # when the power is zero, the end whose name sorts first
    buyer: Name
    power: Amount
    price: Amount
    power_unit: PowerUnit
    currency: Name
    fee: Amount = Decimal(0)  # money for the whole slot, from the buyer to the seller, of either sign

    def text(self) -> bytes:
        """What both ends sign: an array in compact ASCII JSON. Stored signatures depend on every byte of this."""
        version, fee = (2, f',"{self.fee:f}"') if self.fee else (1, "")
        return (
            f'["mgnode contract",{version},{quoted(self.market)},{self.start},{self.end},{self.attempt},'
            f'{quoted(self.seller)},{quoted(self.buyer)},"{self.power:f}","{self.price:f}",'
            f"{quoted(self.power_unit)},{quoted(self.currency)}{fee}]"
        ).encode()

    def deal(self, site: str) -> Deal:
        power, price, fee = float(self.power), float(self.price), float(self.fee) * 3600 / (self.end - self.start)
        return Deal(power, price, fee) if site == self.buyer else Deal(0.0 - power, price, 0.0 - fee)


def draft(terms: Terms, start: int, attempt: int, site: str, peer: str, line: Line, deal: Deal) -> Contract:
    """Round a deal to contract digits. The other end gets the same ones from the opposite flow and fee.

    Power keeps a thousandth of the tolerance, and the price a billionth of the price range. The fee keeps a thousandth
    of what the tolerance is worth over the slot, at the whole price range.
    """
    power_digit, price_digit = _digit(terms.tolerance, -3), _digit(terms.price_range, -9)

    def rounded(value: float, digit: Decimal, limit: float) -> Decimal:
        # A value that is within its limit must not be rounded past it.
        exact = Decimal(repr(value))
        nearest = exact.quantize(digit)
        return (exact.quantize(digit, ROUND_DOWN) if abs(nearest) > limit else nearest).normalize() + 0

    power = rounded(abs(deal.flow), power_digit, line.import_max if deal.flow > 0 else line.export_max)
    price = rounded(deal.price, price_digit, terms.price_cap if deal.price > 0 else abs(terms.price_floor))
    seller, buyer = sorted((site, peer)) if not power else (peer, site) if deal.flow > 0 else (site, peer)
    fee_digit = _digit(terms.tolerance * terms.price_range * terms.hours, -3)
    fee = rounded((deal.fee if site == buyer else -deal.fee) * terms.hours, fee_digit, math.inf)
    end, unit = start + terms.slot, terms.power_unit
    return Contract(terms.name, start, end, attempt, seller, buyer, power, price, unit, terms.currency, fee)


def _digit(size: float, below: int) -> Decimal:
    return Decimal(1).scaleb(Decimal(repr(size)).adjusted() + below)


@dataclass(frozen=True, slots=True)
class Entry:
    """A contract that this site signed, as its ledger holds it."""

    peer: str
    contract: Contract
    signature: str
    signed_at: float
    countersignature: str | None = None  # once set, it never changes
    void: bool = False  # the neighbor said that it holds no signature of its own for this, and will make none
    recovered: bool = False  # the ledger had lost it, and `signed_at` is when the neighbor gave it back

    @property
    def state(self) -> Literal["confirmed", "unconfirmed", "void"]:
        return "confirmed" if self.countersignature else "void" if self.void else "unconfirmed"


def standing(entries: Iterable[Entry], *, unconfirmed: bool = False) -> dict[tuple[int, str], Entry]:
    """By slot and neighbor, the highest attempt that both ends signed, or that they may have if `unconfirmed`."""
    counted = (entry for entry in entries if entry.countersignature or (unconfirmed and not entry.void))
    return {(e.contract.start, e.peer): e for e in sorted(counted, key=lambda entry: entry.contract.attempt)}


class Signer(Protocol):
    """The site's key, and its neighbors' public ones."""

    def sign(self, text: bytes) -> str:
        """At most 512 characters."""

    def verify(self, signer: str, text: bytes, signature: str) -> bool: ...
