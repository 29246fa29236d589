"""A load that must take an amount of energy by a deadline, at any time before it: vehicles, a pump, a batch.

Its state is its latest job: the energy still `owed`, from when it is `ready`, and when it is `due`. Daily windows that
open at `due` or later are the jobs to come.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from mgnode.market.assets.base import Asset, Course, Guidance, ReadingError, State
from mgnode.market.assets.tilt import tilted, within_range
from mgnode.market.blocks import Block
from mgnode.market.horizon import Period, Profile
from mgnode.market.plant import Bid
from mgnode.market.program import Program, Solution
from mgnode.market.terms import Terms

LONGEST_JOB = 31 * 86400  # seconds


class Job(NamedTuple):
    owed: float
    ready: int
    due: int


@dataclass(frozen=True)
class DailyWindow:
    energy: float
    opens: time
    closes: time  # on the next day, unless it is later than `opens`
    zone: tzinfo

    def jobs(self, period: Period) -> list[Job]:
        """At least those that overlap the period."""
        first, last = (datetime.fromtimestamp(moment, self.zone).date() for moment in period)
        found = []
        for day in (first + timedelta(days) for days in range(-1, (last - first).days + 1)):
            opens = datetime.combine(day, self.opens, self.zone)
            closes = datetime.combine(day + timedelta(self.closes <= self.opens), self.closes, self.zone)
            found.append(Job(self.energy, int(opens.timestamp()), int(closes.timestamp())))
        return found


@dataclass(frozen=True)
class DeferrableLoad(Asset):
    most: Profile
    value: float  # what each unit of energy costs that it lacks at its deadline
    window: DailyWindow | None  # None if it gets all its jobs through `corrected`

    @property
    def remembers(self) -> bool:
        return True

    def initial(self, start: int) -> State:
        """Nothing is owed in a window that is already open, as nobody knows how much it has had."""
        return Job(0.0, start, start)._asdict()

    def corrected(self, state: State, now: int, reading: Mapping[str, float]) -> State:
        """`energy` is what it still needs. Without `until`, that is for the job that is under way or comes next."""
        self._expect(reading, "energy", "from", "until")
        if "energy" not in reading:
            raise ReadingError(f"{self.name} needs to know how much it is to take", "give energy")
        if "until" in reading:
            job = Job(reading["energy"], int(reading.get("from", now)), int(reading["until"]))
        elif coming := self._jobs(state, Period(now, now + 2 * 86400), since=now - 2 * 86400):
            job = Job(reading["energy"], int(reading.get("from", coming[0].ready)), coming[0].due)
        else:
            raise ReadingError(f"{self.name} has no deadline ahead", "give until")
        if not max(job.ready, now) < job.due <= now + LONGEST_JOB:
            raise ReadingError("the deadline is out of range", "give an until in the next 31 days, and after from")
        return job._asdict()

    def reading(self, state: State, now: int) -> Mapping[str, float]:
        """Of the job that is under way or comes next."""
        coming = self._jobs(state, Period(now, max(now, int(state["due"])) + 2 * 86400))
        return dict(zip(("energy", "from", "until"), coming[0], strict=True)) if coming else {"energy": 0.0}

    def _jobs(self, state: State, period: Period, since: int | None = None) -> list[Job]:
        """Those that overlap the period, in order. Windows count from `since`, by default the latest job's end."""
        latest = Job(state["owed"], int(state["ready"]), int(state["due"]))
        first = latest.due if since is None or latest.due > period.start else since
        daily = [job for job in self.window.jobs(period) if job.ready >= first] if self.window else []
        return [job for job in (latest, *daily) if max(job.ready, period.start) < min(job.due, period.end)]

    def _room(self, job: Job, start: int, end: int) -> float:
        """The most energy that the job can take between the two times."""
        shared = Period(max(job.ready, start), min(job.due, end))
        return self.most(*shared) * shared.hours if shared.start < shared.end else 0.0

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        """Energy that can no longer be taken later is worth `value`. With no plan, all of it is."""
        blocks: list[Block] = []
        books, fixed = [], 0.0
        planned = -guidance.get("power", 0.0)
        for index, job in enumerate(self._jobs(state, slot)):
            most = min(self._room(job, *slot), job.owed) / slot.hours
            urgent = (
                min(max(job.owed - self._room(job, slot.end, job.due), 0.0) / slot.hours, most) if guidance else most
            )
            blocks.append(Block(0.0 - urgent, 0.0, within_range(terms, self.value)))
            if guidance:
                worth = min(guidance.get(f"worth {index}", self.value), self.value)
                blocks += tilted(terms, urgent - most, 0.0, urgent - planned, worth, worth, most=self.value)
            planned -= most
            falls_due = job.due <= slot.end
            books.append(Block(0.0 - most, 0.0, self.value * falls_due))
            fixed += falls_due * self.value * job.owed / slot.hours
        return Bid(self.name, tuple(blocks), fixed, tuple(books))

    def unattended(self, terms: Terms, slot: Period, state: State) -> Bid:
        return replace(self.bid(terms, slot, state, {}), blocks=())

    def advance(self, state: State, period: Period, bid: Bid, power: float) -> State:
        served = list(self._served(state, period, power))
        return served[-1]._asdict() if served else state

    def shortfall(self, state: State, period: Period, power: float) -> float:
        return sum((job.owed for job in self._served(state, period, power) if job.due <= period.end), 0.0)

    def due(self, state: State, period: Period) -> int:
        return min((job.due for job in self._jobs(state, period)), default=period.end)

    def _served(self, state: State, period: Period, power: float) -> Iterator[Job]:
        """The jobs that overlap the period, with what each is still owed after it."""
        energy = -power * period.hours
        for job in self._jobs(state, period):
            taken = min(energy, job.owed) if job.due >= period.end else min(energy, job.owed, self._room(job, *period))
            energy -= taken
            yield job._replace(owed=job.owed - taken)

    def add_to(self, program: Program, state: State) -> Callable[[Solution], Course]:
        """For each job: the energy taken within the horizon + that taken after it + the shortfall = the energy owed."""
        horizon = program.horizon
        jobs = self._jobs(state, Period(horizon.start, horizon.end))
        rows = program.rows([job.owed for job in jobs])
        unknowns = []
        for job, row in zip(jobs, rows, strict=True):
            room = np.array([self._room(job, *step) for step in horizon.steps])
            power = program.variables(0.0, np.minimum(room, job.owed) / horizon.hours)
            later = program.variables(0.0, min(self._room(job, horizon.end, job.due), job.owed), program.usual_price)
            shortfall = program.variables(0.0, job.owed, self.value)
            program.enter(program.balance, power, -1.0)
            program.enter(row, power, horizon.hours)
            program.enter(row, [*later, *shortfall])
            unknowns.append((power, shortfall[0], min(int(np.searchsorted(horizon.ends, job.due)), len(horizon) - 1)))

        def course(solution: Solution) -> Course:
            powers, shortfalls = np.zeros((2, len(horizon)))
            for power, shortfall, last_step in unknowns:
                powers -= solution.values[power]
                shortfalls[last_step] += solution.values[shortfall]
            current = rows[: len(self._jobs(state, horizon.steps[0]))]
            guidance = {f"worth {index}": float(solution.multipliers[row]) for index, row in enumerate(current)}
            return Course(powers, guidance | {"power": float(powers[0])}, shortfall=shortfalls)

        return course
