"""Which units run in the slot: branch and bound over relaxed plans, with no coordinator.

Every site keeps its own copy of the search tree. The copies stay alike, as they grow only from numbers that all have
pooled. A site knows which of its own units a branch switches, and the others know only that it is that site's turn.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from mgnode.market.program import Solution
from mgnode.planning import interior
from mgnode.planning.model import Model
from mgnode.pricing.dialogue import Agent, Dialogue, Numbers

SETTLED = 5e-4  # a unit whose share is this near to 0 or 1 needs no branch
PLANS = 8  # at most, in one search...
PLANS_PER_UNIT = 1.5  # ...and this many more for each unit of the group
ROUNDS_PER_PLAN = 50  # to allow for


class Report(NamedTuple):
    """What the sites pool after each relaxed plan."""

    extra_cost: float  # over the first plan's; sites pool only this difference, and never their costs
    units: float
    undecided: float  # units that are neither on nor off
    share: float  # of the undecided unit that is nearest to running...
    site: float  # ...and its site's place in the group


class Branch(NamedTuple):
    bound: float  # no plan in it has a lower extra cost
    switched: Mapping[str, bool]  # of this site's units


class Choice(NamedTuple):
    solution: Solution
    units: int  # in the whole group
    plans: int  # that the search solved


def search(agent: Agent, model: Model, rounds: float) -> Dialogue[Choice | None]:
    """The best plan found in which every unit is on or off in the first step. None, at all sites alike, if none is.

    It first dives, switching on one unit after another, so that it soon has a complete choice. Then it takes the
    branches that it left, the lowest bound first, until they cannot win or the budget is spent.
    """
    best: Solution | None = None
    best_cost, first_cost, plans, budget = math.inf, 0.0, 0, 1
    branches, units = [Branch(-math.inf, {})], 0
    while branches and plans < budget:
        branch = branches.pop(-1 if best is None else min(range(len(branches)), key=lambda k: branches[k].bound))
        if branch.bound >= best_cost:
            break
        relaxation = yield from interior.solve(agent, model, branch.switched, rounds - 1)
        if relaxation is None and (agent.round + ROUNDS_PER_PLAN > rounds or not plans):
            break
        plans += 1
        if relaxation is None:
            continue
        # Later steps may start a sliver of a unit, so with short slots it would always pay to shed now and start later.
        cost = relaxation.cost + model.lasting_shortage_cost(relaxation.solution)
        first_cost = cost if plans == 1 else first_cost
        shares = _undecided(model, relaxation.solution)
        nearest = max(shares, key=shares.__getitem__, default="")
        place = float(agent.group.index[agent.name])
        own = Report(cost - first_cost, len(model.program.switches), len(shares), shares.get(nearest, 0.0), place)
        report = yield from _pool(agent, own)
        units = int(report.units)
        budget = PLANS + int(PLANS_PER_UNIT * units)
        if report.extra_cost >= best_cost:
            continue
        if not report.undecided:
            best, best_cost = relaxation.solution, report.extra_cost
        elif best is None and (plans == budget - 1 or agent.round + 2 * ROUNDS_PER_PLAN > rounds):
            branches.append(Branch(report.extra_cost, _rounded_up(model, relaxation.solution)))
        else:
            for running in (False, True):
                switched = {nearest: running} if report.site == place else {}
                branches.append(Branch(report.extra_cost, {**branch.switched, **switched}))
    return None if best is None else Choice(best, units, plans)


def _shares(model: Model, solution: Solution) -> dict[str, float]:
    """Of the units that have a choice: from 0 for off to 1 for on."""
    low, high, _, _ = model.program.columns()
    return {
        name: float(solution.values[index] / high[index])
        for name, index in model.program.switches.items()
        if low[index] < high[index]
    }


def _undecided(model: Model, solution: Solution) -> dict[str, float]:
    return {name: share for name, share in _shares(model, solution).items() if SETTLED < share < 1 - SETTLED}


def _rounded_up(model: Model, solution: Solution) -> dict[str, bool]:
    """A complete choice that sheds no load, for when only one more plan can be afforded."""
    return {name: share > SETTLED for name, share in _shares(model, solution).items()}


def _pool(agent: Agent, own: Report) -> Dialogue[Report]:
    def merge(below: Mapping[str, Numbers]) -> Numbers:
        reports = [own, *(Report(*numbers) for numbers in below.values())]
        nearest = max(reports, key=lambda report: report.share)
        extra_cost, units, undecided = (math.fsum(report[field] for report in reports) for field in range(3))
        return tuple(Report(extra_cost, units, undecided, nearest.share, nearest.site))

    sizes = dict.fromkeys(agent.group.children[agent.name], len(own))
    return Report(*(yield from agent.all_reduce(sizes, merge, len(own))))
