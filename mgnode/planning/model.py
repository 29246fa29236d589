"""One site's program for a plan: its assets, its lines, and the shedding and spilling that keep it feasible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgnode.market.assets.base import Asset, Course, Guidance, State
from mgnode.market.horizon import Array, Horizon, Profile
from mgnode.market.program import Indices, Program, Solution
from mgnode.market.terms import Line, Terms

IMPATIENCE = 5e-4  # of the price range, per hour: forecasts can fail, so a shortage now is met before one later
LASTING = 1.0  # hours
LEAST_LINE_COST = 1e-6  # of the price range: over a free line, power would flow both ways at once
ROOM = 1000  # times the tolerance, by which shedding and spilling reach past any need, so that the plan has an interior


class Supply(NamedTuple):
    """What a site that plans by itself expects of its lines, taken together. Each is an array by step."""

    low: Array
    high: Array
    linear: Array
    quadratic: Array


@dataclass(frozen=True)
class Plan:
    """One site's part of a plan. Arrays are by step."""

    horizon: Horizon
    joint: bool  # whether its neighbors took part
    prices: Array
    load: Array
    unserved: Array
    spilled: Array
    courses: dict[str, Course]  # by asset

    @property
    def net_import(self) -> Array:
        """Over all the site's lines."""
        return self.load - self.unserved + self.spilled - sum(course.power for course in self.courses.values())

    @property
    def guidance(self) -> dict[str, Guidance]:
        return {name: course.guidance for name, course in self.courses.items() if course.guidance}


class Model:
    def __init__(
        self,
        terms: Terms,
        horizon: Horizon,
        load: Profile,
        assets: Sequence[Asset],
        states: Mapping[str, State],
        usual_price: float,
        held: float,
    ) -> None:
        """`held` is the net power that arrives in the first step under contracts that the plan cannot change."""
        self.program = program = Program(terms, horizon, usual_price)
        self._load = horizon.sample(load)
        self._courses = {asset.name: asset.add_to(program, states.get(asset.name, {})) for asset in assets}
        self.demand = self._load - np.where(program.balance == 0, held, 0.0)
        self.peers: dict[str, Indices] = {}  # the rows for this site's terms in its neighbors' balances

        (rows, variables, coefficients), (low, high, _, _) = program.entries(), program.columns()
        most = np.maximum(coefficients * low[variables], coefficients * high[variables])
        surplus = np.bincount(rows, most, len(horizon))[: len(horizon)] - self.demand
        hours, room = horizon.hours, ROOM * terms.tolerance
        discount = np.minimum(IMPATIENCE * (horizon.starts - horizon.start) / 3600, 0.05) * terms.price_range
        self._unserved = program.variables(
            0.0, np.maximum(self.demand, 0.0) + room, (terms.price_cap - discount) * hours
        )
        self._spilled = program.variables(0.0, np.maximum(surplus, 0.0) + room, -terms.price_floor * hours)
        program.enter(program.balance, self._unserved)
        program.enter(program.balance, self._spilled, -1.0)
        self.own_rows = len(horizon) + len(program.right())  # the balance and the private rows; the neighbors' follow

    def add_line(self, peer: str, line: Line) -> None:
        """In a joint plan, one end of each line holds its flows, and enters them in both ends' balances."""
        program, hours = self.program, self.program.horizon.hours
        theirs = self.peers[peer] = self.own_rows + len(self.peers) * len(hours) + program.balance
        for sign, way in ((1.0, line.purchase), (-1.0, line.sale)):
            linear = max(way.linear, LEAST_LINE_COST * program.terms.price_range)
            flow = program.variables(0.0, way.high, linear * hours, way.quadratic * hours)
            program.enter(program.balance, flow, sign)
            program.enter(theirs, flow, -sign)

    def add_supply(self, supply: Supply) -> None:
        program, hours = self.program, self.program.horizon.hours
        program.enter(program.balance, program.variables(*supply[:2], supply.linear * hours, supply.quadratic * hours))

    def lasting_shortage_cost(self, solution: Solution) -> float:
        """What the first step's shedding would add if it went on for `LASTING` hours."""
        rest = max(LASTING - self.program.horizon.hours[0], 0.0)
        return float(solution.values[self._unserved[0]] * self.program.terms.price_cap * rest)

    def plan(self, solution: Solution, *, joint: bool) -> Plan:
        terms, values = self.program.terms, solution.values
        prices = np.clip(solution.prices, terms.price_floor, terms.price_cap)
        courses = {name: course(solution) for name, course in self._courses.items()}
        return Plan(
            self.program.horizon, joint, prices, self._load, values[self._unserved], values[self._spilled], courses
        )
