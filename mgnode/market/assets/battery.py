"""A battery. Its state is its `level`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mgnode.market.assets.base import LEVEL, Course, Guidance, State
from mgnode.market.assets.store import Store
from mgnode.market.assets.tilt import tilted
from mgnode.market.blocks import Block
from mgnode.market.horizon import Array, Horizon, Period, Profile
from mgnode.market.plant import Bid
from mgnode.market.program import Program, Solution
from mgnode.market.terms import Terms

WORTHLESS = 2e-5  # of the price range
OUT_OF_BOUNDS = 0.5  # of the price range: the cost of a unit below the reserve, or over capacity, for a whole horizon


@dataclass(frozen=True)
class Battery(Store):
    discharge_max: Profile
    efficiency: float  # of the round trip
    reserve: float  # the share of the capacity that is never drawn on
    wear_cost: float  # per unit of energy delivered

    @property
    def one_way(self) -> float:
        return math.sqrt(self.efficiency)

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        """It charges below worth·√efficiency, and discharges above worth/√efficiency + wear.

        With no plan it charges only for nothing, and discharges only near a shortage.
        """
        low, high = self._limits(slot, state[LEVEL])
        books = Block(low, 0.0, 0.0), Block(0.0, high, self.wear_cost)
        if not guidance:
            free = terms.clamp(0.0)
            return Bid(self.name, tilted(terms, low, high, low, free, (free + terms.price_cap) / 2), books=books)
        power, worth = guidance["power"], guidance["worth"]
        if power <= 0 and abs(worth) < WORTHLESS * terms.price_range:
            power, worth = low, max(worth, 0.0)  # it expects free energy to spare, but that may not come: take it now
        buying, selling = worth * self.one_way, worth / self.one_way + self.wear_cost
        if selling < buying:  # at a negative worth, it would pay to waste energy by doing both at once
            buying = selling = buying if power < 0 else selling
        return Bid(self.name, tilted(terms, low, high, power, buying, selling), books=books)

    def unattended(self, terms: Terms, slot: Period, state: State) -> Bid:
        return Bid(self.name, ())

    def advance(self, state: State, period: Period, bid: Bid, power: float) -> State:
        """A battery that turns out to be full, or empty, stops by itself."""
        return {LEVEL: min(self._after(state[LEVEL], period.hours, power), max(self.capacity, state[LEVEL]))}

    def _after(self, level: float, hours: float, power: float) -> float:
        return max(
            self._kept(level, hours) - hours * (power / self.one_way if power > 0 else power * self.one_way), 0.0
        )

    def _limits(self, period: Period, level: float) -> tuple[float, float]:
        """The lowest and the highest power that keep the level between the reserve and the capacity."""
        kept = self._kept(level, period.hours)
        room, stock = max(self.capacity - kept, 0.0), max(kept - self.reserve * self.capacity, 0.0)
        return (
            0.0 - min(self.charge_max(*period), room / self.one_way / period.hours),
            min(self.discharge_max(*period), stock * self.one_way / period.hours),
        )

    def add_to(self, program: Program, state: State) -> Callable[[Solution], Course]:
        horizon, price_range, hours = program.horizon, program.terms.price_range, program.horizon.hours
        most = self.capacity / self.one_way / hours  # a vast limit on power would only slow the solver
        charge = program.variables(0.0, np.minimum(horizon.sample(self.charge_max), most))
        discharge = program.variables(
            0.0, np.minimum(horizon.sample(self.discharge_max), 2 * most), self.wear_cost * hours
        )
        program.enter(program.balance, charge, -1.0)
        program.enter(program.balance, discharge)

        rows, lowest = self._rows(program, state), self.reserve * self.capacity
        program.enter(rows, charge, -hours * self.one_way)
        program.enter(rows, discharge, hours / self.one_way)
        self._level(program, rows, lowest, self.capacity)
        # A reading or the standing loss can put the level out of bounds. It may stay, at a cost, but go no further.
        idle, penalty = self._idle(program, state), OUT_OF_BOUNDS * price_range / hours.sum()
        self._level(program, rows, np.minimum(idle - lowest, 0.0), 0.0, -penalty)
        self._level(program, rows, 0.0, np.maximum(idle - self.capacity, 0.0), penalty)

        def course(solution: Solution) -> Course:
            power, level = self._follow(horizon, state[LEVEL], solution.values[discharge] - solution.values[charge])
            return Course(power, self._guidance(program, solution, rows, power), level)

        return course

    def _follow(self, horizon: Horizon, level: float, wanted: Array) -> tuple[Array, Array]:
        """The power and the level in each step. Unlike the plan's rows, a battery never runs both ways at once."""
        powers, levels = [], []
        for step, power in zip(horizon.steps, wanted.tolist(), strict=True):
            low, high = self._limits(step, level)
            powers.append(min(max(power, low), high))
            levels.append(level := self._after(level, step.hours, powers[-1]))
        return np.array(powers), np.array(levels)
