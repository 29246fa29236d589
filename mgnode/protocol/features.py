"""What a release can do beyond the protocol of 0.1.0, so that sites can be upgraded one at a time.

A site names its features in `hello`. Two neighbors use those that both have (`Neighbor.features`), and an attempt
uses those that every site of its group has (`Agenda.features`). Version 0.1.0 names none, and rejects a packet with a
kind of message that it does not know. So a new kind of message, or a new stage of the rounds, needs a feature.
"""

from enum import StrEnum

Features = frozenset[str]


class Feature(StrEnum):
    """The values travel on the wire. A feature whose meaning changes takes a new one."""

    HISTORY = "history"  # neighbors send each other meter readings, and give back what the other has lost
    PACE = "pace"  # answers report the links' round trips, and the roster says how many rounds there is time for
    PLAN = "plan"  # a joint plan before the binding rounds, in packed steps, and fees after them
    PRICES = "prices"  # the rules take secant probes and clipped steps, and end at the lowest supporting prices
    RECOVERY = "recovery"  # probes, suspensions, another rule after running out of rounds, and `settled`


SUPPORTED: Features = frozenset(feature.value for feature in Feature)
