"""What batteries and thermal stores share: a level that leaks, and a row for each step that carries it on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mgnode.market.assets.base import LEVEL, Asset, Guidance, ReadingError, State
from mgnode.market.horizon import Array, Profile
from mgnode.market.program import Indices, Program, Solution

END_VALUE = 0.5  # of the usual price, for energy left at the horizon; near 1, a store would hoard
OVERFULL = 1.5  # times the capacity: a reading past that is in the wrong unit


@dataclass(frozen=True)
class Store(Asset):
    capacity: float
    charge_max: Profile
    initial_share: float
    standing_loss: float  # the share of the level that is lost in an hour

    @property
    def remembers(self) -> bool:
        return True

    @property
    def storage(self) -> float:
        return self.capacity

    def initial(self, start: int) -> State:
        return {LEVEL: self.initial_share * self.capacity}

    def corrected(self, state: State, now: int, reading: Mapping[str, float]) -> State:
        self._expect(reading, "energy")
        if (energy := reading["energy"]) > OVERFULL * self.capacity:
            raise ReadingError(
                f"{self.name} holds {self.capacity:g} and cannot have {energy:g}",
                "give the energy in kWh or MWh, as the market has it",
            )
        return {LEVEL: energy}

    def reading(self, state: State, now: int) -> Mapping[str, float]:
        return {"energy": state[LEVEL]}

    def _kept(self, level: float, hours: float) -> float:
        return float(level * (1 - self.standing_loss) ** hours)

    def _idle(self, program: Program, state: State) -> Array:
        """The level at the end of each step, if nothing went in or out."""
        return np.asarray(state[LEVEL] * (1 - self.standing_loss) ** np.cumsum(program.horizon.hours))

    def _rows(self, program: Program, state: State, drawn: Array | float = 0.0) -> Indices:
        """level[t] − keep·level[t−1] − what goes in + what comes out = −drawn[t]. The caller enters the terms."""
        right = np.zeros(len(program.horizon)) - drawn
        right[0] += self._kept(state[LEVEL], program.horizon.hours[0])
        return program.rows(right)

    def _level(
        self, program: Program, rows: Indices, low: Array | float, high: Array | float, cost: float = 0.0
    ) -> Indices:
        """Add a band of the level, which costs `cost` for each hour that a unit of energy is in it."""
        hours = program.horizon.hours
        linear = cost * hours
        linear[-1] -= END_VALUE * program.usual_price
        band = program.variables(low, high, linear)
        program.enter(rows, band)
        program.enter(rows[1:], band[:-1], -((1 - self.standing_loss) ** hours[1:]))
        return band

    def _guidance(self, program: Program, solution: Solution, rows: Indices, power: Array) -> Guidance:
        """`worth` is what the later steps would gain from one more unit of energy at the end of the slot."""
        worth = -self._kept(solution.multipliers[rows[1]], program.horizon.hours[1])
        return {"power": float(power[0]), "worth": worth}
