"""The one interface of all assets.

In each slot an asset writes itself into a plan (`add_to`), turns its part of the plan into blocks (`bid`), and carries
its state past the power that the market gave it (`advance`). An asset with no memory only has to bid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mgnode.market.horizon import Array, Period
from mgnode.market.plant import Bid
from mgnode.market.program import Program, Solution
from mgnode.market.terms import Terms

# Both are named numbers that only the asset's own kind can interpret. They are stored with each schedule.
State = Mapping[str, float]  # what the asset remembers from one slot to the next
Guidance = Mapping[str, float]  # what a plan tells it about the slot; empty if there is no plan

LEVEL = "level"  # the one name in a state that others may read: the energy in a store


class ReadingError(Exception):
    """A reading that the asset cannot take. The arguments are what is wrong, and the cure."""


@dataclass(frozen=True)
class Course:
    """One asset's part of a plan. Arrays are by step."""

    power: Array
    guidance: Guidance = field(default_factory=dict)
    level: Array | None = None  # the energy in a store at the end of the step
    running: Array | None = None  # from 0 for off to 1 for on; only the first step is sure to be one of the two
    shortfall: Array | None = None  # the energy by which it misses a goal that falls due in the step


@dataclass(frozen=True)
class Asset(ABC):
    name: str

    @property
    def remembers(self) -> bool:
        """Whether it ties one slot to the next, so that it needs a plan."""
        return False

    @property
    def switchable(self) -> bool:
        """Whether a plan must choose between on and off for it. Its guidance then has the choice as `running`."""
        return False

    @property
    def storage(self) -> float | None:
        """The energy that it can hold, if its state has a `LEVEL`."""
        return None

    def initial(self, start: int) -> State:
        """The state before the first slot that the site ever schedules it for. It has every name that the kind uses."""
        return {}

    @abstractmethod
    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        """Its blocks, which keep it within its physical limits whatever the guidance says."""

    def unattended(self, terms: Terms, slot: Period, state: State) -> Bid:
        """Its bid for a slot that the site missed. It must spend nothing that the site still counts on afterwards."""
        return self.bid(terms, slot, state, {})

    def advance(self, state: State, period: Period, bid: Bid, power: float) -> State:
        """The state after running at `power` for `period`, which is a slot or a part of one."""
        return state

    def corrected(self, state: State, now: int, reading: Mapping[str, float]) -> State:
        """The state after an operator or a meter has said how it really stands. Raises `ReadingError`."""
        raise ReadingError(f"{self.name} has no state to correct", "name an asset that has one")

    def reading(self, state: State, now: int) -> Mapping[str, float]:
        """The state in the words of a reading, for people to see and to correct."""
        return {}

    def shortfall(self, state: State, period: Period, power: float) -> float:
        """The energy by which it misses the goals that fall due in `period`, if it runs at `power`."""
        return 0.0

    def due(self, state: State, period: Period) -> int:
        """The deadline of a goal that it misses in `period`."""
        return period.end

    def untied(self, state: State, slot: Period, running: bool) -> tuple[State, float]:
        """For a unit that is to be `running` or not: its state, had trade in earlier slots not switched it.

        Also the part of its start's `Bid.liability` that falls on this slot, per hour.
        """
        return state, 0.0

    def add_to(self, program: Program, state: State) -> Callable[[Solution], Course]:
        """Write its variables and rows into a plan, and return how to read its course from the solution."""
        horizon = program.horizon
        bids = [self.bid(program.terms, step, state, {}).blocks for step in horizon.steps]
        steps = np.repeat(program.balance, [len(blocks) for blocks in bids])
        low, high, linear, quadratic = np.array([block for blocks in bids for block in blocks]).reshape(-1, 4).T
        powers = program.variables(low, high, linear * horizon.hours[steps], quadratic * horizon.hours[steps])
        program.enter(steps, powers)
        return lambda solution: Course(np.bincount(steps, solution.values[powers], len(horizon)).astype(float))

    def _expect(self, reading: Mapping[str, float], *names: str) -> None:
        if not reading or not reading.keys() <= set(names):
            extra = ", ".join(sorted(reading.keys() - names)) or "empty reading"
            raise ReadingError(f"{self.name} takes no {extra}", f"give {' or '.join(names)}")
