"""Numbers as people read them."""

import math


def amount(value: float, digits: int = 3) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}"


def money(value: float, least: float = 1.0) -> str:
    """Two decimals, and more where sums as small as `least` matter, as in slots of a few seconds."""
    return amount(value, min(2 + max(-math.floor(math.log10(least or 1)) - 1, 0), 8))


def price(value: float, power_unit: str) -> str:
    return amount(value, 4 if power_unit == "kW" else 2)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
