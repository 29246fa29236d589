"""Generators: those that always run, and those that can stop."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mgnode.market.assets.base import Asset, Course, Guidance, State
from mgnode.market.blocks import Block, add_up
from mgnode.market.horizon import Array, Horizon, Period, Profile
from mgnode.market.plant import Bid
from mgnode.market.program import Indices, Program, Solution
from mgnode.market.terms import Terms


def output_blocks(running: Block, overload: tuple[float, float] | None = None) -> tuple[Block, ...]:
    """`overload` is a soft limit `(above, quadratic)`, which adds `quadratic·(power − above)²` past `above`."""
    if overload is None or overload[0] >= running.high:
        return (running,)
    above, extra = overload
    beyond = Block(
        max(running.low - above, 0.0), running.high - above, running.marginal(above), running.quadratic + extra
    )
    return running._replace(low=min(running.low, above), high=above), beyond


@dataclass(frozen=True)
class Generator(Asset):
    least: Profile
    most: Profile
    fixed: float  # per hour of running
    linear: Profile
    quadratic: float
    overload: tuple[Profile, float] | None

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        return Bid(self.name, self._blocks(slot), self.fixed)

    def _blocks(self, period: Period) -> tuple[Block, ...]:
        most = self.most(*period)
        running = Block(min(self.least(*period), most), most, self.linear(*period), self.quadratic)
        return output_blocks(running, self.overload and (self.overload[0](*period), self.overload[1]))


@dataclass(frozen=True)
class CommittableGenerator(Generator):
    """Its state says whether it is `running`, `since` when it has been on or off, and whether it is `in_service`.

    `liability` is what its latest start was expected to lose in the slots that `min_up_time` still held it for.
    """

    start_cost: float
    min_up_time: float  # seconds
    min_down_time: float

    @property
    def remembers(self) -> bool:
        return True

    @property
    def switchable(self) -> bool:
        return True

    def initial(self, start: int) -> State:
        return {"running": 0.0, "since": start - self.min_down_time, "in_service": 1.0, "liability": 0.0}

    def corrected(self, state: State, now: int, reading: Mapping[str, float]) -> State:
        self._expect(reading, "running", "in_service")
        in_service = reading.get("in_service", state["in_service"])
        running = reading.get("running", state["running"]) if in_service else 0.0
        return {**self._switched(state, running, now), "in_service": in_service}

    def reading(self, state: State, now: int) -> Mapping[str, float]:
        return {"running": state["running"], "in_service": state["in_service"]}

    def advance(self, state: State, period: Period, bid: Bid, power: float) -> State:
        return self._switched(state, float(bool(bid.running)), period.start, bid.liability * period.hours)

    def _switched(self, state: State, running: float, moment: int, liability: float = 0.0) -> State:
        switched = {"running": running, "since": moment, "liability": liability}
        return state if running == state["running"] else {**state, **switched}

    def untied(self, state: State, slot: Period, running: bool) -> tuple[State, float]:
        """A unit that rests might have been running all along, and one that is held on might be free to stop."""
        if running and not state["running"]:
            return state, 0.0
        held_slots = math.ceil(self.min_up_time / (slot.end - slot.start)) - 1
        held = held_slots > 0 and self._choices(slot, state)[0]
        free = {**state, "running": 1.0, "since": slot.start - self.min_up_time}
        return free, state["liability"] / held_slots / slot.hours if held else 0.0

    def _choices(self, period: Period, state: State) -> tuple[bool, bool]:
        """Whether it must run in the period, and whether it may. A unit that cannot reach its minimum is off."""
        most, elapsed = self.most(*period), max(period.start - state["since"], 0)  # it may have switched since
        resting = not state["running"] and elapsed < self.min_down_time
        may = bool(state["in_service"]) and not resting and most > 0 and most >= self.least(*period)
        return may and bool(state["running"]) and elapsed < self.min_up_time, may

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        """With no plan it runs if it may, as that sheds no load."""
        must, may = self._choices(slot, state)
        if not (must or (may and guidance.get("running", 1.0))):
            return Bid(self.name, (), running=False)
        if state["running"]:
            return Bid(self.name, self._blocks(slot), self.fixed, running=True)
        fixed, liability = self.fixed + self.start_cost / slot.hours, guidance.get("liability", 0.0) / slot.hours
        return Bid(self.name, self._blocks(slot), fixed, running=True, liability=liability)

    def unattended(self, terms: Terms, slot: Period, state: State) -> Bid:
        return self.bid(terms, slot, state, {"running": state["running"]})

    def add_to(self, program: Program, state: State) -> Callable[[Solution], Course]:
        """On and off are relaxed to a share, which is scaled to a power: `online` runs from 0 to the unit's `rating`.

        In each step the output is share·min + extra, with extra + headroom = share·(max − min).
        """
        horizon, hours = program.horizon, program.horizon.hours
        blocks = [self._blocks(step) for step in horizon.steps]
        least, most = (np.array([add_up(block[end] for block in found) for found in blocks]) for end in (0, 1))
        base_cost = np.array([add_up(block.cost(block.low) for block in found) for found in blocks])
        rating = max(most.max(), program.terms.tolerance)
        must, may = self._bounds(horizon, state)
        online = program.variables(must * rating, may * rating, (self.fixed + base_cost) * hours / rating)
        program.switches[self.name] = online[0]

        steps = np.repeat(program.balance, [len(found) for found in blocks])
        width, marginal, quadratic = np.array(
            [
                (block.high - block.low, block.marginal(block.low), block.quadratic)
                for found in blocks
                for block in found
            ]
        ).T
        extra = program.variables(0.0, width, marginal * hours[steps], quadratic * hours[steps])
        program.enter(program.balance, online, least / rating)
        program.enter(steps, extra)
        rows = program.rows(np.zeros(len(horizon)))
        program.enter(rows[steps], extra)
        program.enter(rows, program.variables(0.0, most - least))
        program.enter(rows, online, (least - most) / rating)
        self._add_switching(program, state, online, rating, may)

        def course(solution: Solution) -> Course:
            share = solution.values[online] / rating
            power = share * least + np.bincount(steps, solution.values[extra], len(horizon))
            # Until `min_up_time` is over, it must burn no-load fuel, and sell its minimum at any price.
            bound = horizon.starts[1:] < horizon.start + self.min_up_time
            loss = hours * (self.fixed + np.maximum(base_cost - solution.prices * least, 0.0))
            guidance = {"running": float(share[0] > 0.5), "liability": max(float(loss[1:][bound].sum()), 0.0)}
            return Course(power, guidance, running=share)

        return course

    def _bounds(self, horizon: Horizon, state: State) -> tuple[Array, Array]:
        """By step: 1 where it must run, and 1 where it may. A forced stop ends the minimum up time."""
        must, may = np.array([self._choices(step, state) for step in horizon.steps], dtype=float).T
        return np.minimum.accumulate(must), may

    def _add_switching(self, program: Program, state: State, online: Indices, rating: float, may: Array) -> None:
        """online[t] − online[t−1] = start − stop; recent starts ≤ online[t]; recent stops ≤ rating − online[t]."""
        if not (self.start_cost or self.min_up_time or self.min_down_time):
            return
        horizon, ratings = program.horizon, np.full(len(program.horizon), rating)
        starts, stops = program.variables(0.0, ratings, self.start_cost / rating), program.variables(0.0, ratings)
        rows = program.rows(np.where(program.balance == 0, state["running"] * rating, 0.0), new_group=False)
        program.enter(rows, online)
        program.enter(rows[1:], online[:-1], -1.0)
        program.enter(rows, starts, -1.0)
        program.enter(rows, stops)

        elapsed = horizon.starts[:, None] - horizon.starts  # by step, and by the earlier step of a start or a stop
        outages = np.cumsum(may == 0)
        unbroken = outages[:, None] == outages
        for recent, switches, sign, right in (
            ((elapsed >= 0) & (elapsed < self.min_up_time) & unbroken, starts, -1.0, 0.0),
            ((elapsed >= 0) & (elapsed < self.min_down_time), stops, 1.0, rating),
        ):
            steps = np.flatnonzero(recent.sum(axis=1) > 1)  # a row that held only its own step would say nothing new
            rows = program.rows(np.full(len(steps), right), new_group=False)
            row, earlier = np.nonzero(recent[steps])
            program.enter(rows[row], switches[earlier])
            program.enter(rows, online[steps], sign)
            program.enter(rows, program.variables(0.0, ratings[steps]))
