"""The six guarantees, checked from ledgers and recorded traffic alone.

Nothing here calls the protocol, the price rules or the sites' solvers, so a mistake in those cannot hide itself.
"""

from dataclasses import dataclass

from mgnode.lab.guarantees.contracts import agreement, durability
from mgnode.lab.guarantees.dispatch import dispatch
from mgnode.lab.guarantees.evidence import Evidence
from mgnode.lab.guarantees.privacy import privacy
from mgnode.lab.guarantees.progress import progress
from mgnode.lab.guarantees.protection import self_protection
from mgnode.lab.run import Run
from mgnode.times import iso

__all__ = ["Violation", "check"]

GUARANTEES = {
    "agreement": agreement,
    "durability": durability,
    "dispatch": dispatch,
    "self-protection": self_protection,
    "privacy": privacy,
    "progress": progress,
}


@dataclass(frozen=True)
class Violation:
    guarantee: str
    text: str
    slot: int | None = None

    def __str__(self) -> str:
        return f"{self.guarantee}: {self.text}" + ("" if self.slot is None else f" (slot {iso(self.slot)})")


def check(run: Run) -> list[Violation]:
    """The run must have been made with `record=True`."""
    evidence = Evidence(run)
    found = (Violation(name, text, slot) for name, judge in GUARANTEES.items() for slot, text in judge(evidence))
    return list(dict.fromkeys(found))
