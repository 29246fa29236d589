"""The six guarantees, checked from the market file, the ledgers and the recorded traffic.

Nothing here calls the assets, the plans, the price rules, the sites' solvers or the state machine, so a mistake in
those cannot hide itself. What it shares with the sites is how the market file and its series are read, the types of
the records and messages, and the text and the signature of a contract.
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
