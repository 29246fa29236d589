"""The steps of time that a plan covers."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgnode.market.terms import Terms

Array = NDArray[np.float64]
Profile = Callable[[int, int], float]  # a quantity's mean from a start to an end; it is pure, and never fails

MOST_STEPS = 36


class Period(NamedTuple):
    """In seconds since 1970."""

    start: int
    end: int

    @property
    def hours(self) -> float:
        return (self.end - self.start) / 3600


class Horizon:
    """Consecutive steps, of which the first is the slot to be cleared."""

    def __init__(self, steps: tuple[Period, ...]) -> None:
        self.steps, self.start, self.end = steps, steps[0].start, steps[-1].end
        self.starts, self.ends = np.array(steps, dtype=float).T
        self.hours = (self.ends - self.starts) / 3600

    def __len__(self) -> int:
        return len(self.steps)

    def sample(self, profile: Profile) -> Array:
        return np.array([profile(*step) for step in self.steps])


@lru_cache(maxsize=8)
def horizon_of(terms: Terms, slot: int, most: int = MOST_STEPS) -> Horizon:
    """From `slot` to the market's horizon in at most `most` steps, which grow longer with their distance from now.

    With hourly slots that is 24 steps of an hour, then 12 of two hours. If even the fastest growth needs too many
    steps, the horizon ends early.
    """
    end = slot + max(terms.planned_slots, 2) * terms.slot
    for patience in range(most, 0, -1):
        if len(steps := _steps(slot, end, terms.slot, patience, most + 1)) <= most:
            break
    return Horizon(tuple(steps[:most]))


def _steps(start: int, end: int, length: int, patience: int, most: int) -> list[Period]:
    """A step doubles in length once `patience` such steps would fit between `start` and it.

    Each step begins at a multiple of its length, so that the plans of successive slots share their steps.
    """
    steps = [Period(start, start + length)]
    while (at := steps[-1].end) < end and len(steps) < most:
        if at - start >= 2 * length * patience and at % (2 * length) == 0:
            length *= 2
        steps.append(Period(at, min(at + length, end)))
    return steps
