"""Bugs planted in the assets with memory, each in a small market where it bites. The checker must name each."""

from dataclasses import replace
from functools import cache

import pytest

from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.market.assets import generator
from mgnode.market.assets.battery import Battery
from mgnode.market.assets.deferrable_load import DeferrableLoad
from mgnode.market.assets.generator import CommittableGenerator
from mgnode.market.assets.grid import GridWithPeak
from mgnode.market.assets.store import Store
from mgnode.market.assets.thermal_store import ThermalStore
from mgnode.protocol.scheduling.bidder import Bidder, Strategy
from mgnode.protocol.slot import attempt, proposal, rounds
from mgnode.protocol.slot.proposal import Proposal
from mgnode.protocol.slot.rollcall import RollCall
from tests.markets import hourly, result, small, study

GRID = {"import_max": 500, "import_price": 0.3}
DIESEL = {"committable": True, "min": 30, "max": 100, "cost": {"fixed": 9, "linear": 0.21, "quadratic": 0.0003}}
BATTERY = {"capacity": 100, "initial": 1, "charge_max": 65.5, "discharge_max": 65.5}
TANK = {"capacity": 50, "charge_max": 40, "demand": 20, "standing_loss": 0.1}
VANS = {"max": 30, "energy": 50, "from": "10:00", "until": "13:00", "timezone": "UTC", "value": 2}


def diesel(**keys):
    return {"generators": {"diesel": DIESEL | keys}}


MARKETS = {
    "battery": small(a={"load": 65.5, "batteries": {"shed": BATTERY}}),
    "tank": small(a={"grid": GRID, "thermal_stores": {"tank": TANK}}),
    "vans": small(a={"grid": GRID, "deferrable_loads": {"vans": VANS}}),
    "late vans": small(a={"grid": GRID, "deferrable_loads": {"vans": VANS | {"max": 10}}}),
    "peak": small(a={"load": hourly(50, 80, 60, 90), "grid": GRID | {"peak": {"price": 2}}}),
    "brief load": small(a={"load": hourly(50, 0, 0, 0), **diesel(min_up_time="3h")}),
    "brief lull": small(a={"load": hourly(50, 0, 50, 50), **diesel(min_down_time="3h")}),
    "low load": small(a={"load": 10, **diesel()}),
    "station": small(a=diesel(), b={"load": 61.7}),
    "held on": small(a={"load": hourly(250, 50, 50, 50), **diesel(min_up_time="3h")}, b={"grid": GRID}),
    "private": small({"preview": False}, a={"load": 20, "batteries": {"shed": BATTERY}}, b={"grid": GRID}),
}


def run_of(name):
    return simulate(study(MARKETS[name], slots=1 if name in ("station", "private") else 4), record=True)


@cache
def sound(name):
    return check(run_of(name)) == []


def never_draining(patch):
    patch.setattr(Battery, "advance", lambda self, state, *_: state)


def forgetting_the_standing_loss(patch):
    patch.setattr(Store, "_kept", lambda self, level, hours: level)


def forgetting_the_heat_demand(patch):
    patch.setattr(ThermalStore, "advance", lambda self, state, *_: state)


def forgetting_what_the_vans_took(patch):
    patch.setattr(DeferrableLoad, "advance", lambda self, state, *_: state)


def missing_a_deadline_for_free(patch):
    bid = DeferrableLoad.bid
    patch.setattr(DeferrableLoad, "bid", lambda *arguments: replace(bid(*arguments), fixed=0.0))


def forgetting_the_peak(patch):
    patch.setattr(GridWithPeak, "advance", lambda self, state, *_: state)


def stopping_early(patch):
    choices = CommittableGenerator._choices
    patch.setattr(CommittableGenerator, "_choices", lambda *arguments: (False, choices(*arguments)[1]))


def starting_early(patch):
    patch.setattr(CommittableGenerator, "_choices", lambda *_: (False, True))
    patch.setattr(CommittableGenerator, "_add_switching", lambda *_: None)


def running_below_the_minimum(patch):
    patch.setattr(generator, "output_blocks", lambda running, overload: (running._replace(low=0.0),))


def asking_for_no_fee(patch):
    agree = proposal.agree_on_fees
    patch.setattr(proposal, "agree_on_fees", lambda agent, *gains: agree(agent, *(0.0 for _ in gains)))


def signing_without_its_fee(patch):
    asking_for_no_fee(patch)
    patch.setattr(attempt, "objection", lambda *_: None)


def comparing_with_the_unit_running(patch):
    """The site then sees no loss in running for others, and asks for no fee."""
    asking_for_no_fee(patch)
    patch.setattr(Proposal, "baseline", lambda self, held: self.plant)


def comparing_with_a_unit_that_cannot_stop(patch):
    def baseline(self, held):
        basis, site = self._scheduler.basis(self._slot), self._scheduler.site
        return site.plant(basis.slot, site.states_from({}, self._slot), {"diesel": {"running": 0.0}})

    patch.setattr(Proposal, "baseline", baseline)


def stopping_a_unit_that_has_sold(patch):
    patch.setattr(Bidder, "strategy", lambda *_: Strategy({"diesel": {"running": 0.0}}))


def packing_the_costs(patch):
    """In place of the last two numbers of each packed step."""
    pack = rounds.pack
    patch.setattr(rounds, "pack", lambda numbers: pack([*list(numbers)[:-2], 0.21, 0.0003]))


def planning_together_regardless(patch):
    answer = RollCall._answer
    patch.setattr(RollCall, "_answer", lambda self: replace(answer(self), plan=True))


BUGS = [
    (forgetting_the_standing_loss, "tank", "dispatch: a counts on"),
    (forgetting_the_heat_demand, "tank", "dispatch: a counts on"),
    (forgetting_what_the_vans_took, "vans", "dispatch: a runs vans at"),
    (missing_a_deadline_for_free, "late vans", "dispatch: a states a cost of"),
    (forgetting_the_peak, "peak", "dispatch: a states a cost of"),
    (stopping_early, "brief load", "dispatch: a stops diesel after 3600 s of its minimum up time"),
    (starting_early, "brief lull", "dispatch: a starts diesel after 3600 s of its minimum down time"),
    (running_below_the_minimum, "low load", "dispatch: a runs diesel at 10 kW, outside 30 to 100"),
    (signing_without_its_fee, "station", "self-protection: a signed attempt 1 at a loss"),
    (comparing_with_the_unit_running, "station", "self-protection: a judged attempt 1 by a plant that wastes"),
    (comparing_with_a_unit_that_cannot_stop, "held on", "a judged attempt 1 by a plant that stops diesel"),
    (stopping_a_unit_that_has_sold, "station", "dispatch: a has sold 61.7 kW and falls short, with diesel off"),
    (stopping_a_unit_that_has_sold, "station", "progress: a runs other units than those that it signed for"),
    (packing_the_costs, "station", "privacy: a sent the coefficients of a cost curve to b"),
    (planning_together_regardless, "private", "about the coming hours, though preview is false"),
]


@pytest.mark.parametrize(("plant", "market", "words"), BUGS)
def test_the_checker_catches(monkeypatch, plant, market, words):
    assert sound(market)
    plant(monkeypatch)
    assert words in "\n".join(map(str, check(run_of(market))))


def test_a_battery_of_100_kwh_cannot_deliver_262_unnoticed(monkeypatch):
    assert sound("battery")
    never_draining(monkeypatch)
    run = run_of("battery")
    assert sum(slot.sites["a"].dispatch["shed"] for slot in result(run).slots) == pytest.approx(262, abs=0.1)
    assert "dispatch: a runs shed at 65.5 kW, outside -65.5 to 34.5" in "\n".join(map(str, check(run)))
