"""Amounts in sentences."""


def power(value: float, unit: str) -> str:
    """Four digits, and no exponent for the sizes that sites have."""
    return f"{float(f'{value:.4g}'):g} {unit}"


def energy(value: float, power_unit: str) -> str:
    return power(value, f"{power_unit}h")
