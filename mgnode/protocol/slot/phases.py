"""The phases of one slot at one site, and every transition between them.

`Clearing` changes phase only through this table, and the diagram in docs/protocol.md is drawn from it.
"""

from enum import StrEnum


class Phase(StrEnum):
    WAITING = "waiting"  # an attempt is due, once the neighbors have had time to show up and any pause is over
    ROLL_CALL = "roll_call"  # the group is forming
    ROUNDS = "rounds"  # the group negotiates
    STORING = "storing"  # the signatures are on their way to the disk, and nothing can take them back
    CONFIRMING = "confirming"  # the signatures are sent, and the neighbors' are due
    SETTLED = "settled"  # the site sees no reason for another attempt
    CLOSED = "closed"  # the gate has passed


class Trigger(StrEnum):
    CALL = "call"  # the site calls, or takes a neighbor's call
    ROSTER = "roster"
    ALONE = "alone"  # the roster holds this site only
    CONSENSUS = "consensus"
    STORED = "stored"
    CONFIRMED = "confirmed"  # on every line of the attempt
    FAILURE = "failure"
    CHANGE = "change"  # of the inputs, the contracts or the neighbors at hand
    TOO_LATE = "too_late"  # for an attempt that has nothing to mend
    GATE = "gate"


TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    Phase.WAITING: {Trigger.CALL: Phase.ROLL_CALL, Trigger.TOO_LATE: Phase.SETTLED, Trigger.GATE: Phase.CLOSED},
    Phase.ROLL_CALL: {
        Trigger.CALL: Phase.ROLL_CALL,  # a call that outranks the one under way
        Trigger.ROSTER: Phase.ROUNDS,
        Trigger.ALONE: Phase.SETTLED,
        Trigger.FAILURE: Phase.WAITING,
    },
    Phase.ROUNDS: {Trigger.CONSENSUS: Phase.STORING, Trigger.FAILURE: Phase.WAITING},
    Phase.STORING: {Trigger.STORED: Phase.CONFIRMING, Trigger.FAILURE: Phase.WAITING},
    Phase.CONFIRMING: {Trigger.CONFIRMED: Phase.SETTLED, Trigger.FAILURE: Phase.WAITING, Trigger.GATE: Phase.CLOSED},
    Phase.SETTLED: {Trigger.CALL: Phase.ROLL_CALL, Trigger.CHANGE: Phase.WAITING, Trigger.GATE: Phase.CLOSED},
    Phase.CLOSED: {},
}

NEGOTIATING = frozenset({Phase.ROLL_CALL, Phase.ROUNDS})  # the site has signed nothing yet, and may still walk away


def diagram() -> str:
    """The table as a Mermaid state diagram."""
    arrows = [f"{old} --> {new}: {trigger}" for old, ways in TRANSITIONS.items() for trigger, new in ways.items()]
    return "\n    ".join(["stateDiagram-v2", f"[*] --> {Phase.WAITING}", *arrows])
