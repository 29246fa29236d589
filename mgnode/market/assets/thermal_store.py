"""A store of heat or cold, in electric terms: it takes power, and a demand draws on it. Its state is its `level`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mgnode.market.assets.base import LEVEL, Course, Guidance, State
from mgnode.market.assets.store import Store
from mgnode.market.assets.tilt import tilted, within_range
from mgnode.market.blocks import Block
from mgnode.market.horizon import Array, Horizon, Period, Profile
from mgnode.market.plant import Bid
from mgnode.market.program import Program, Solution
from mgnode.market.terms import Terms


@dataclass(frozen=True)
class ThermalStore(Store):
    demand: Profile  # the power that it would draw with no store

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        """The power that keeps it from running empty is worth the price cap. With no plan it takes only that."""
        left = self._kept(state[LEVEL], slot.hours) / slot.hours - self.demand(*slot)  # as a power over the slot
        most = min(self.charge_max(*slot), max(self.capacity / slot.hours - left, 0.0))
        lacking = max(-left, 0.0)
        needed = min(lacking, most)
        blocks: tuple[Block, ...] = (Block(0.0 - needed, 0.0, within_range(terms, terms.price_cap)),)
        if guidance:
            blocks += tilted(
                terms, needed - most, 0.0, guidance["power"] + needed, guidance["worth"], guidance["worth"]
            )
        books = Block(0.0 - needed, 0.0, terms.price_cap), Block(needed - most, 0.0, 0.0)
        return Bid(self.name, blocks, terms.price_cap * lacking, books)

    def advance(self, state: State, period: Period, bid: Bid, power: float) -> State:
        return {LEVEL: max(self._after(state, period, power), 0.0)}

    def shortfall(self, state: State, period: Period, power: float) -> float:
        return max(-self._after(state, period, power), 0.0)

    def _after(self, state: State, period: Period, power: float) -> float:
        """The level, or below zero the demand that is not met."""
        return self._kept(state[LEVEL], period.hours) - period.hours * (power + self.demand(*period))

    def add_to(self, program: Program, state: State) -> Callable[[Solution], Course]:
        horizon, hours = program.horizon, program.horizon.hours
        drawn = horizon.sample(self.demand) * hours
        charge = program.variables(0.0, np.minimum(horizon.sample(self.charge_max), (self.capacity + drawn) / hours))
        shortfall = program.variables(0.0, drawn, program.terms.price_cap)
        program.enter(program.balance, charge, -1.0)

        rows = self._rows(program, state, drawn)
        program.enter(rows, charge, -hours)
        program.enter(rows, shortfall, -1.0)
        self._level(program, rows, 0.0, np.maximum(self._idle(program, state) - drawn[0], self.capacity))

        def course(solution: Solution) -> Course:
            power = -solution.values[charge]
            level, lacking = self._follow(horizon, state, power)
            return Course(power, self._guidance(program, solution, rows, power), level, shortfall=lacking)

        return course

    def _follow(self, horizon: Horizon, state: State, powers: Array) -> tuple[Array, Array]:
        """The level and the shortfall in each step. Unlike in the rows, a store falls short only once it is empty."""
        after = []
        for step, power in zip(horizon.steps, powers.tolist(), strict=True):
            after.append(self._after(state, step, power))
            state = {LEVEL: max(after[-1], 0.0)}
        return np.maximum(after, 0.0), np.maximum(np.negative(after), 0.0)
