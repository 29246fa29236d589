"""The two ways to a plan: with the whole group, or alone."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mgnode.market.horizon import MOST_STEPS, Horizon, horizon_of
from mgnode.market.local import LocalProblem
from mgnode.market.plant import Plant
from mgnode.market.terms import Line, Terms
from mgnode.planning.elimination import prices_in_front
from mgnode.planning.model import Model, Plan
from mgnode.planning.search import search
from mgnode.pricing.dialogue import Agent, Dialogue
from mgnode.pricing.group import Group

LARGEST_MESSAGE = 400  # open prices times steps: the message is half its square, which makes 850 kB on the wire
LARGEST_FRONT = 1200  # prices times steps that one site factorises
FEWEST_STEPS = 4
LARGEST = 1e18

_ALONE = Group((("", ()),), "")


class JointPlan(NamedTuple):
    plan: Plan | None  # the site's part; None if the group found none in time, or if a neighbor has sent nonsense
    units: int  # that the plan has switched on or off, in the whole group; the same at every site


def joint_horizon(terms: Terms, slot: int, group: Group) -> Horizon | None:
    """A meshed group plans in fewer and longer steps, to keep its messages small. None if it is too meshed for any."""
    still_open = max(map(len, group.open_prices.values()))
    front = max(len(prices_in_front(group, site)) for site in group.sites)
    steps = min(MOST_STEPS, LARGEST_MESSAGE // max(still_open, 1), LARGEST_FRONT // front)
    return horizon_of(terms, slot, steps) if steps >= FEWEST_STEPS else None


def plan_jointly(agent: Agent, model: Model, lines: Mapping[str, Line], rounds: float) -> Dialogue[JointPlan]:
    for peer, line in lines.items():
        if agent.group.owns(agent.name, peer):
            model.add_line(peer, line)
    if not (choice := (yield from search(agent, model, rounds))):
        return JointPlan(None, 0)
    sane = all(np.abs(numbers).max() < LARGEST for numbers in (choice.solution.values, choice.solution.multipliers))
    return JointPlan(model.plan(choice.solution, joint=True) if sane else None, choice.units)


def plan_alone(model: Model) -> Plan | None:
    """The same method in a group of one, where nothing is ever sent."""
    agent = Agent("", _ALONE, LocalProblem(model.program.terms, Plant(0.0), {}))
    dialogue = search(agent, model, math.inf)
    try:
        with np.errstate(all="ignore"):
            next(dialogue)
            while True:
                dialogue.send({})
    except StopIteration as stop:
        return model.plan(stop.value.solution, joint=False) if stop.value else None
