"""How the terms of two neighbors differ, in the words of the people who set them."""

import math
from collections.abc import Mapping
from contextlib import suppress

from mgnode.market.defaults import TOLERANCE, default_gate, default_timeout

MOST_NAMED = 4


def difference(ours: Mapping[str, str], theirs: Mapping[str, str], peer: str) -> str | None:
    """Of two `hello` messages. A term that both leave at its default is not named: it only follows from another."""
    keys = [key for key in {**ours, **theirs} if ours.get(key) != theirs.get(key)]
    derived = _at_default(ours) & _at_default(theirs) if keys else set()
    named = [key for key in keys if key not in derived] or keys
    parts = [f"{key} is {ours.get(key, 'not set')} here and {theirs.get(key, 'not set')} at {peer}" for key in named]
    return "; ".join(parts[:MOST_NAMED]) or None


def _at_default(terms: Mapping[str, str]) -> set[str]:
    with suppress(KeyError, ValueError):  # a neighbor may send anything
        given = {key: float(terms[key].removesuffix("s")) for key in ("slot", "lead", "gate", "timeout", "tolerance")}
        defaults = {
            "lead": given["slot"],
            "gate": default_gate(given["lead"]),
            "timeout": default_timeout(given["lead"], given["gate"]),
            "tolerance": TOLERANCE[terms["power_unit"]],
        }
        return {key for key, default in defaults.items() if math.isclose(given[key], default, rel_tol=1e-7)}
    return set()
