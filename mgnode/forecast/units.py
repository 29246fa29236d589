"""Units as files spell them, and their conversion to the market's."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

from mgnode.forecast.text import quote

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6, "g": 1e9, "giga": 1e9}
_DOLLARS = "USD CAD AUD NZD SGD HKD MXN CLP ARS COP TWD"
_CURRENCIES = f"{_DOLLARS} EUR GBP CHF DKK NOK SEK ISK PLN CZK HUF RON JPY CNY INR BRL ZAR KRW".split()
# The currencies that a sign can stand for (none listed: any), and its worth in them.
_MONEY = {
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("$", "dollar", "dollars"), (_DOLLARS, 1.0)),
    **dict.fromkeys(("ct", "cts", "c", "¢", "cent", "cents"), ("", 0.01)),
    **dict.fromkeys(("c€", "€ct", "€c", "eurct", "eurocent", "eurocents"), ("EUR", 0.01)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    **dict.fromkeys(("øre", "öre", "ore"), ("DKK NOK SEK", 0.01)),
    "£": ("GBP", 1.0),
    "¥": ("JPY CNY", 1.0),
    "₹": ("INR", 1.0),
    "r$": ("BRL", 1.0),
    "zł": ("PLN", 1.0),
    "kč": ("CZK", 1.0),
    "kr": ("DKK NOK SEK ISK", 1.0),
    "rp": ("CHF", 0.01),
}
_LETTER = r"[^\W\d_]"
_WORD = rf"(?:{_LETTER}|[€$£¥¢₹])+"
_SIZE = re.compile(r"(?<![^\s(_])(?!\d\d?\.\d\d?\.\d ?$)[\d.,]+ ?$")  # "PV 10 ", but not the OBIS code "1.8.0 "
_UNIT = re.compile(
    rf"(?<!{_LETTER})(?:(?P<money>(?:{_LETTER}|[€$£¥¢₹]){{1,12}})\.?(?: ?/ ?|[ _]per[ _]))?"
    rf"(?:(?P<prefix>k|m|g|kilo|mega|giga)[ _]?)?(?:w|watts?)(?P<hours>[ _·-]?(?:hours?|h))?(?(prefix)(?:el?|ac|dc)?)"
    rf"(?P<rate>/h)?(?![^\W_]|/ |/o\b)",
    re.IGNORECASE,
)
_CODE = "|".join(_CURRENCIES)
# Where words meet in "pricePerMWh", "loadKw" and "SpotPriceDKK"
_CAMEL_CASE = re.compile(rf"(?<=[a-z]{{2}})(?=Per[A-Z]|[KMG][Ww]|W(?:h|att|$)|{_CODE})|(?<=Per)(?=[A-Zk])")
# Money that cannot be mistaken in free text: "DKK", "€", "cents"
_SIGNS = re.compile(rf"[€$£¥₹]|(?<!{_LETTER})(?:{_CODE}|ct|[Cc]ents?|[Pp]ence|[øöØÖ]re)(?!{_LETTER})")
_NUMBER_BEFORE = re.compile(rf"(?<!{_LETTER})\d ?$")  # "PV 10 "
_TOTAL = re.compile(r"total|sum|gesamt|totaal", re.IGNORECASE)
# W is a unit in "Values in W", "Unit;W", "(W)" and "load_w", and not in "George W Bush".
_BEFORE_UNIT = re.compile(r"(?:^|\bin|[:=,;|\t\"(\[_]|\bunits?|einheit) *$", re.IGNORECASE)
_AFTER_UNIT = re.compile(r"(?![/'’-])")
# Readings that look like power and are not: irradiance, reactive power, a share, a temperature, a current.
_OTHER = re.compile(
    rf"(?<!{_LETTER})(?:[km]?wh? ?/ ?(?:m\^?[2²]|kwp)|[km]?va(?:rh?|h)?(?= ?[)\]])|[kmg]var"
    r"|[км]?вт(?!\w)|(?<=[(\[])(?:%|°[cf]|m/s|[av]|[kmg]j|k?btu(?:/h)?|therms?|p\.?u\.?)(?=[)\]]))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Quantity:
    """What a series is converted to: power in `power_unit`, or `currency` per an hour of that power."""

    kind: Literal["power", "price"]
    power_unit: Literal["kW", "MW"]
    currency: str
    price_range: tuple[float, float] | None = None  # The market's floor and cap.

    @property
    def unit(self) -> str:
        return self.power_unit if self.kind == "power" else f"{self.currency}/{self.power_unit}h"


@dataclass(frozen=True)
class Unit:
    text: str = field(compare=False)
    kind: Literal["power", "energy", "price", "other"]
    watts: float = 1.0  # Watts or watt-hours in one unit; for a price, in the amount that it buys.
    money: str = ""
    assumed: Literal["", "money", "amount"] = ""  # The half of a price's unit that was not stated, and is the market's.

    @property
    def currencies(self) -> set[str]:
        """Those that the money can be. None for a sign such as ct."""
        return _money(self.money)[0]

    def factor(self, quantity: Quantity) -> float:
        """Converts to the quantity, or energy to an hour of it. Raises ValueError where there is no conversion."""
        if self.kind == "other":
            raise ValueError(
                f"cannot take {quote(self.text)} as a unit of {quantity.kind}; set `unit`, and any `scale`"
            )
        ratio = self.watts / (1e3 if quantity.power_unit == "kW" else 1e6)
        if (self.kind == "price") != (quantity.kind == "price"):
            raise ValueError(
                f"{quote(self.text)} is a unit of {self.kind}, and a {quantity.kind} is needed here; "
                "check `column` and `unit`"
            )
        if self.kind != "price":
            return ratio
        currencies, worth = _money(self.money)
        if currencies and not currencies & _money(quantity.currency)[0]:
            raise ValueError(
                f"prices are in {quote(self.text)} and the market's currency is {quantity.currency}; "
                f"set `unit` to a price in {quantity.currency} and `scale` to the exchange rate"
            )
        return worth / ratio


def _money(sign: str) -> tuple[set[str], float]:
    currencies, worth = _MONEY.get(sign.casefold(), (sign.upper(), 1.0))
    return set(currencies.split()), worth


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells."""
    match = _UNIT.fullmatch(text.strip())
    return _unit(match) if match else None


def find_unit(header: str, quantity: Quantity) -> Unit | None:
    """The unit named in a header such as "Load (kW)", "load_kw", "loadKw" or "price_eur_mwh"."""
    header = header[:500]
    other = _OTHER.search(header)
    if other and not (other[0] in "AaVv" and _UNIT.search(header)):  # In "Energy Wh (A)", A is a phase.
        return Unit(other[0], "other")
    header = _CAMEL_CASE.sub(" ", header)
    # A header may name a plant's size too, as in "PV 10 kW (W)": a size is no unit, and brackets win.
    matches = list(_UNIT.finditer(header))
    found = [match for match in matches if not _SIZE.search(header, 0, match.start())]
    if matches and not found and matches[-1][0].casefold() != quantity.unit.casefold():
        return Unit(header, "other")  # "Phase 1 W" and "PV 5 MW" look alike.
    bracketed = [match for match in found if header[: match.start()].rstrip().endswith(("(", "["))]
    match = (bracketed or found)[-1] if found else None
    unit = _unit(match) if match else None
    if match and match["money"] and not _is_money(match["money"], quantity):  # As in "Energy / kWh".
        unit = parse_unit(re.split(r"(?i)/|[ _]per[ _]", match[0], maxsplit=1)[1])
    if quantity.kind == "power" or (unit and unit.kind != "energy"):
        return unit
    # A price may name its money and its amount of energy apart, or only one of them.
    signs = [word for word in re.findall(_WORD, header) if _is_currency(word, quantity) and len(word) > word.isalpha()]
    if not signs and not (unit and re.search(r"(?i)pri[cxj]|preis|tarif|cost|rate|per|/", header)):
        return unit
    money = signs[-1] if signs else quantity.currency
    price = parse_unit(f"{money}/{unit.text if unit else quantity.power_unit + 'h'}")
    return price and replace(price, assumed="amount" if not unit else "" if signs else "money")


def mentioned_units(text: str, quantity: Quantity) -> list[Unit]:
    """The units in free text that could be those of the quantity. A plant's size, as in "10 kW", is not one."""
    text = _CAMEL_CASE.sub(" ", _OTHER.sub(" ", text))
    found = []
    for match in _UNIT.finditer(text):
        before, unit = text[max(match.start() - 60, 0) : match.start()].rpartition("\n")[2], _unit(match)
        if unit.money and not _is_money(unit.money, quantity):  # As in "Energy / kWh".
            unit = find_unit(match[0], quantity) or unit
        lone_letter = len(match[0]) == 1 and not (_BEFORE_UNIT.search(before) and _AFTER_UNIT.match(text, match.end()))
        sized = _NUMBER_BEFORE.search(before) and not (unit.kind == "energy" and _TOTAL.search(before))
        if lone_letter or sized:
            continue
        if unit.kind == "energy" and quantity.kind == "price":
            unit = Unit(unit.text, "price", unit.watts, quantity.currency, "money")
        if unit.kind != "other" and (unit.kind == "price") == (quantity.kind == "price"):
            found.append(unit)
    if quantity.kind == "price":
        hour = 1e3 if quantity.power_unit == "kW" else 1e6
        signs = _SIGNS.findall(_UNIT.sub(" ", text))
        found += [Unit(sign, "price", hour, sign, "amount") for sign in dict.fromkeys(signs)]
    return found


def currencies_in(text: str) -> list[str]:
    return [sign for sign in _SIGNS.findall(text) if sign in _CURRENCIES]


def _is_currency(word: str, quantity: Quantity) -> bool:
    return word.casefold() in _MONEY or word.upper() in (quantity.currency.upper(), *_CURRENCIES)


def _is_money(word: str, quantity: Quantity) -> bool:
    """Whether what stands before "/kWh" is money. Any short word is taken for some, so that it is not ignored."""
    return _is_currency(word, quantity) or (quantity.kind == "price" and len(word) <= 3)


def _unit(match: re.Match[str]) -> Unit:
    if re.search(r"(?<![a-zA-Z])mW", match[0]):
        return Unit(match[0], "other")  # Milliwatts, or a slip for megawatts.
    watts = _PREFIXES[(match["prefix"] or "").casefold()]
    if not match["hours"] or match["rate"]:
        # Money per power is a charge for capacity.
        return Unit(match[0], "other" if match["money"] else "power", watts)
    return Unit(match[0], "price" if match["money"] else "energy", watts, match["money"] or "")
