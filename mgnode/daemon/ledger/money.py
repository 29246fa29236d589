"""Exact totals as decimals, and rounded for an invoice."""

from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

from mgnode.daemon.ledger.billing import EXACT

PLACES = 18  # for a total with no end in decimal, as a third of an hour can give

# ISO 4217's currencies whose smallest unit is not a hundredth, by their number of decimal places.
MINOR_UNITS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}


def per_hour(total: Decimal) -> Decimal:
    """A total in power times seconds, or in money times 3,600, as energy or as money."""
    value = Fraction(total) / 3600
    exact = (places for places in range(value.denominator.bit_length()) if 10**places % value.denominator == 0)
    places = next(exact, PLACES)
    return Decimal(f"{round(value * 10**places)}e-{places}")  # through text, as Decimal's arithmetic would round


def rounded(amount: Decimal, currency: str) -> Decimal:
    """To the currency's smallest unit, with a half going away from zero."""
    places = next((places for places, codes in MINOR_UNITS.items() if currency.upper() in codes.split()), 2)
    return to_places(amount, places)


def to_places(amount: Decimal, places: int) -> Decimal:
    return EXACT.add(amount.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP, EXACT), 0)  # adding 0 turns -0 into 0
