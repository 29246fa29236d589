"""The connection to a utility's grid, with or without a demand charge."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

import numpy as np

from mgnode.market.assets.base import Asset, Course, Guidance, State
from mgnode.market.assets.tilt import within_range
from mgnode.market.blocks import Block, add_up, share_out
from mgnode.market.horizon import Period, Profile
from mgnode.market.plant import Bid
from mgnode.market.program import Program, Solution
from mgnode.market.terms import Terms

RAMP = 1e-3  # of the planned peak: over this much more power, the price climbs to the full demand charge


@dataclass(frozen=True)
class Premises:
    """The load and the assets with no memory that are behind the same meter."""

    terms: Terms
    load: Profile
    assets: tuple[Asset, ...]

    def cost(self, period: Period, grid: Block) -> float:
        """Per hour, for the site alone, if the meter can run only this one way."""
        load = self.load(*period)
        blocks = [grid, *(block for asset in self.assets for block in asset.bid(self.terms, period, {}, {}).blocks)]
        room = abs(load) + add_up(max(-block.low, block.high) for block in blocks)
        blocks += Block(0.0, room, self.terms.price_cap), Block(-room, 0.0, self.terms.price_floor)
        return add_up(map(Block.cost, blocks, share_out(blocks, load)))


@dataclass(frozen=True)
class Grid(Asset):
    import_max: Profile
    import_price: Profile
    export_max: Profile
    export_price: Profile
    premises: Premises | None = field(default=None, kw_only=True)

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        blocks, tariff = self._blocks(slot), self._tariff(slot)
        return Bid(self.name, blocks, books=None if blocks == tariff else tariff)

    def _tariff(self, period: Period) -> tuple[Block, Block]:
        """For export, and for import."""
        exporting = Block(-self.export_max(*period), 0.0, self.export_price(*period))
        return exporting, Block(0.0, self.import_max(*period), self.import_price(*period))

    def _blocks(self, period: Period) -> tuple[Block, Block]:
        """The tariff, made convex. One meter cannot run both ways, so exporting must not seem to pay for importing.

        Where export pays more than import costs, both blocks get the price of the way that the site would take
        alone. That is exact for this way, and overstates the cost of the other, so no trade leaves the site worse off.
        """
        exporting, importing = self._tariff(period)
        if exporting.linear <= importing.linear or not importing.high:
            return exporting, importing
        premises = self.premises
        if exporting.low and premises and premises.cost(period, exporting) < premises.cost(period, importing):
            return exporting, importing._replace(linear=exporting.linear)
        return exporting._replace(linear=importing.linear), importing


@dataclass(frozen=True)
class GridWithPeak(Grid):
    """It also pays for the month's highest import. Its state is that `peak` so far, and the `month` that it is of."""

    peak_price: float  # per unit of power
    floor: float  # the peak that the site pays for anyway
    zone: tzinfo

    @property
    def remembers(self) -> bool:
        return True

    def initial(self, start: int) -> State:
        return {"peak": 0.0, "month": self._month(start)}

    def corrected(self, state: State, now: int, reading: Mapping[str, float]) -> State:
        self._expect(reading, "peak")
        return {"peak": reading["peak"], "month": self._month(now)}

    def reading(self, state: State, now: int) -> Mapping[str, float]:
        return {"peak": state["peak"] if state["month"] == self._month(now) else 0.0}

    def _month(self, moment: int) -> int:
        """Such as 202606."""
        local = datetime.fromtimestamp(moment, self.zone)
        return 100 * local.year + local.month

    def _paid_for(self, state: State, month: int) -> float:
        return max(state["peak"] if state["month"] == month else 0.0, self.floor)

    def advance(self, state: State, period: Period, bid: Bid, power: float) -> State:
        month = self._month(period.start)
        return {"peak": max(state["peak"] if state["month"] == month else 0.0, power), "month": month}

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        """A planned rise of the peak serves many slots, so this slot bids only its `share` of the cost.

        Any further rise is bid at its full cost, but under the price cap: no load is shed to avoid a demand charge.
        """
        exporting, (_, most, price, _) = self._blocks(slot)
        paid = min(self._paid_for(state, self._month(slot.start)), most)
        planned = min(max(guidance.get("peak", 0.0), paid), most)
        ramp = min(RAMP * planned, most - planned)
        full = price + self.peak_price / slot.hours
        dearest = max(within_range(terms, full), price)
        shared = min(price + max(guidance.get("share", 0.0), 0.0), dearest)
        blocks = (
            Block(0.0, paid, price),
            Block(0.0, planned - paid, shared),
            Block(0.0, ramp, shared, (dearest - shared) / ramp / 2 if ramp else 0.0),
            Block(0.0, most - planned - ramp, dearest),
        )
        sold, (_, _, tariff, _) = self._tariff(slot)
        books = sold, Block(0.0, paid, tariff), Block(0.0, most - paid, tariff + self.peak_price / slot.hours)
        return Bid(self.name, (exporting, *(block for block in blocks if block.high > 0)), books=books)

    def add_to(self, program: Program, state: State) -> Callable[[Solution], Course]:
        """In each step: import + headroom = the peak paid for + the month's rise in it."""
        horizon = program.horizon
        exports, imports = np.array([self._blocks(step) for step in horizon.steps]).transpose(1, 2, 0)
        sold = program.variables(exports[0], 0.0, exports[2] * horizon.hours)
        bought = program.variables(0.0, imports[1], imports[2] * horizon.hours)
        program.enter(program.balance, sold)
        program.enter(program.balance, bought)

        months, month_of = np.unique([self._month(step.start) for step in horizon.steps], return_inverse=True)
        highest = imports[1].max()
        paid = np.minimum([self._paid_for(state, month) for month in months], highest)
        rise = program.variables(0.0, highest - paid, self.peak_price)
        rows = program.rows(paid[month_of])
        program.enter(rows, bought)
        program.enter(rows, program.variables(0.0, np.full(len(horizon), highest)))
        program.enter(rows, rise[month_of], -1.0)

        def course(solution: Solution) -> Course:
            values, share = solution.values, -solution.multipliers[rows[0]] / horizon.hours[0]
            guidance = {"peak": float(paid[0] + values[rise[0]]), "share": float(share)}
            return Course(values[sold] + values[bought], guidance)

        return course
