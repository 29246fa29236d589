"""The terms that follow from others, unless a person sets them. Durations are in seconds."""

TOLERANCE = {"kW": 1e-3, "MW": 1e-4}


def default_gate(lead: float) -> float:
    return lead / 12


def default_timeout(lead: float, gate: float) -> float:
    return min(10.0, (lead - gate) / 4)
