"""Each kind of asset with memory, through the protocol, on markets whose answers can be worked out by hand."""

from dataclasses import replace

import pytest

from mgnode.errors import InputError
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.market.assets.base import ReadingError
from mgnode.protocol.effects import Now, Send, Store
from mgnode.protocol.node import Node
from mgnode.protocol.site import Calendar
from tests.markets import START, faults, result
from tests.planning.oracle import study_of

HOUR = 3600
TERMS = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10, "horizon": "6h"}
TARIFF = [0.3, 0.1, 0.4, 0.2] + [0.5] * 8
VANS = {"max": 30, "energy": 50, "from": "10:00", "until": "14:00", "timezone": "UTC", "value": 2}
SET = {"committable": True, "min": 30, "max": 100, "cost": {"fixed": 10, "linear": 0.3}, "start_cost": 5}


def market(folder, slots, depot, gate=None, **terms):
    """A depot that buys from a gate, which has the grid."""
    gate = gate or {"grid": {"import_max": 500, "import_price": TARIFF}}
    lines = [{"between": ["gate", "depot"], "capacity": 200, "cost": {"linear": 0.001}}]
    return study_of({"market": TERMS | terms, "sites": {"gate": gate, "depot": depot}, "lines": lines}, folder, slots)


def dispatch(run, asset, site="depot"):
    return pytest.approx([slot.sites[site].dispatch[asset] for slot in result(run).slots], abs=0.05)


class Alone:
    """One site with no lines, half an hour into the slot at START, that can be restarted."""

    def __init__(self, folder, **assets):
        self.site = study_of({"market": TERMS, "sites": {"depot": assets}}, folder).sites["depot"]
        self.disk, self.now = VirtualDisk(), Now(START + HOUR / 2, 0.0)
        self.restart()

    def restart(self):
        self.node = Node(self.now, self.site, Calendar(self.site.terms), VirtualSigner("depot"), self.disk)
        self.store()

    def store(self):
        while writes := [effect for effect in self.node.take() if isinstance(effect, Store)]:
            self.disk.write(writes[0].records)
            self.node.stored(self.now)

    def correct(self, asset, **reading):
        self.node.correct(self.now, asset, reading)
        self.store()

    def powers(self, hours):
        """In the running slot and the ones after it, with a restart before each."""
        found = []
        for hour in range(hours):
            self.now = Now(max(START + hour * HOUR, self.now.wall), 0.0)
            self.restart()
            found.append(self.node.schedule_at(self.now.wall).settlement.dispatch)
        return {name: pytest.approx([each[name] for each in found], abs=0.05) for name in found[0]}


def test_vans_take_the_cheapest_hours_of_their_window(tmp_path):
    run = simulate(market(tmp_path, 5, {"deferrable_loads": {"vans": VANS}}))
    assert dispatch(run, "vans") == [0, -30, 0, -20, 0]
    assert result(run).total_cost == pytest.approx(30 * 0.101 + 20 * 0.201, abs=0.01)


def test_a_goal_out_of_reach_costs_its_value_at_the_deadline_and_the_slots_clear(tmp_path):
    run = simulate(market(tmp_path, 5, {"deferrable_loads": {"vans": VANS | {"energy": 150}}}))
    assert result(run).cleared
    assert dispatch(run, "vans") == [-30, -30, -30, -30, 0]
    assert [slot.sites["depot"].cost for slot in result(run).slots] == pytest.approx([0, 0, 0, 60, 0], abs=0.05)


def test_a_window_that_cuts_slots_takes_only_their_share(tmp_path):
    run = simulate(market(tmp_path, 3, {"deferrable_loads": {"vans": VANS | {"from": "10:30", "until": "12:20"}}}))
    assert dispatch(run, "vans") == [-15, -30, -5]


def test_a_vehicle_is_given_its_energy_and_deadline_as_it_arrives(tmp_path):
    depot = Alone(tmp_path, deferrable_loads={"car": {"max": 10}}, grid={"import_max": 50, "import_price": TARIFF})
    depot.correct("car", energy=14, until=START + 4 * HOUR)
    assert depot.powers(5)["car"] == [0, -10, 0, -4, 0]


def test_a_tank_is_filled_when_power_is_cheap_and_never_runs_dry(tmp_path):
    tank = {"capacity": 40, "charge_max": 100, "demand": 20, "initial": 0.25}
    run = simulate(market(tmp_path, 4, {"thermal_stores": {"tank": tank}}))
    assert dispatch(run, "tank") == [-10, -60, 0, -40]


def test_a_battery_leaks_and_takes_nothing_while_it_is_away(tmp_path):
    shed = {"capacity": 100, "charge_max": [50, 0, 50, 50], "discharge_max": 0, "standing_loss": 0.1}
    run = simulate(market(tmp_path, 2, {"batteries": {"shed": shed}}))
    assert [slot.sites["depot"].charge["shed"] for slot in result(run).slots] == pytest.approx([45, 40.5], abs=0.05)


def test_a_full_battery_burns_no_energy_at_a_negative_price(tmp_path):
    shed = {"capacity": 100, "charge_max": 50, "discharge_max": 50, "efficiency": 0.5, "initial": 1}
    gate = {"grid": {"import_max": 500, "import_price": -0.9}}
    for slot in result(simulate(market(tmp_path, 1, {"batteries": {"shed": shed}}, gate))).slots:
        power = slot.sites["depot"].dispatch["shed"]
        assert power >= 0
        assert slot.sites["depot"].charge["shed"] == pytest.approx(100 - power / 0.5**0.5)


def test_a_neighbors_battery_shaves_the_peak_which_is_paid_for_once(tmp_path):
    grid = {"import_max": 500, "import_price": 0.2, "peak": {"price": 5, "floor": 50}}
    shed = {"capacity": 40, "charge_max": 50, "discharge_max": 50, "initial": 1}
    gate = {"load": [50, 50, 120, 120, 20], "grid": grid}
    run = simulate(market(tmp_path, 4, {"batteries": {"shed": shed}}, gate))
    assert dispatch(run, "grid", "gate") == [50, 50, 100, 100]
    assert result(run).total_cost == pytest.approx(0.2 * 300 + 5 * 50, abs=0.5)


def test_no_load_is_shed_to_avoid_a_demand_charge(tmp_path):
    depot = Alone(tmp_path, load=[0, 80], grid={"import_max": 100, "import_price": 0.2, "peak": {"price": 500}})
    assert depot.powers(2)["grid"] == [0, 80]


def test_the_peak_starts_afresh_in_each_local_month(tmp_path):
    peak = {"price": 5, "timezone": "Europe/Berlin"}
    (grid,) = Alone(tmp_path, grid={"import_max": 100, "peak": peak}).site.assets
    june = START - 12 * HOUR  # 00:00 on 1 June in Berlin
    state = grid.corrected({}, june - 1, {"peak": 90})
    assert [grid._paid_for(state, grid._month(moment)) for moment in (june - 1, june)] == [90, 0]


def test_a_station_that_runs_for_its_neighbor_is_paid_its_start_and_its_fuel(tmp_path):
    own = SET | {"cost": {"fixed": 30, "linear": 0.4}}
    run = simulate(market(tmp_path, 2, {"load": 50, "generators": {"set": own}}, {"generators": {"set": SET}}))
    assert (dispatch(run, "set", "gate"), dispatch(run, "set")) == ([50, 50], [0, 0])
    assert [trade.fee for slot in result(run).slots for trade in slot.trades] == pytest.approx([15, 10], abs=0.01)


@pytest.mark.parametrize("why", ["an older neighbor", "no previews"])
def test_with_no_joint_plan_each_site_switches_for_itself_and_nothing_is_sent_ahead(tmp_path, why):
    depot, gate = {"load": 50, "generators": {"set": SET}}, {"generators": {"set": SET | {"cost": {"linear": 0.1}}}}
    case = market(tmp_path, 2, depot, gate, preview=why != "no previews")
    if why == "an older neighbor":
        case.sites["gate"] = replace(case.sites["gate"], features=frozenset())
    run = simulate(case, record=True)
    assert result(run).cleared
    assert (dispatch(run, "set", "gate"), dispatch(run, "set")) == ([0, 0], [50, 50])
    sent = [message for each in run.history if isinstance(each.what, Send) for message in each.what.packet.messages]
    assert not any(getattr(message, "packed", "") for message in sent)


def test_a_unit_stays_on_for_a_confirmed_contract_however_small(tmp_path):
    """Alone, the gate would rather pay the price cap on 2 kW than run. It restarts, and its buyer is gone."""
    cheap = SET | {"min": 1, "cost": {"fixed": 15, "linear": 0.3}, "start_cost": 0}
    case = market(tmp_path, 1, {"load": 2}, {"generators": {"set": cheap}})
    first = simulate(case)
    assert dispatch(first, "set", "gate") == [2]
    gate = case.sites["gate"]
    dearer = replace(gate, assets=(replace(gate.assets[0], fixed=50.0),))
    disk = VirtualDisk([*first.books["gate"].entries, *first.books["gate"].schedules])
    node = Node(Now(START - 600, 0.0), dearer, case.calendar, VirtualSigner("gate"), disk)
    assert node.schedule_at(START).settlement.dispatch["set"] == pytest.approx(2, abs=0.01)


def test_a_site_that_is_cut_off_starts_its_own_unit(tmp_path):
    case = market(tmp_path, 1, {"load": 50, "generators": {"set": SET}})
    assert dispatch(simulate(case), "set") == [0]
    assert dispatch(simulate(case, faults(case, {"kind": "crash", "site": "gate"})), "set") == [50]


def test_up_and_down_times_hold_through_restarts(tmp_path):
    unit = SET | {"min_up_time": "2h", "min_down_time": "3h"}
    depot = Alone(tmp_path, load=[0, 60, 0, 0, 0, 0, 60], generators={"set": unit})
    assert depot.powers(7)["set"] == [0, 60, 30, 0, 0, 0, 60]


def test_a_unit_out_of_service_hands_over_at_once_and_stays_out(tmp_path):
    units = {"set": SET | {"min_up_time": "5h"}, "spare": SET | {"cost": {"fixed": 20, "linear": 0.5}}}
    depot = Alone(tmp_path, load=60, generators=units)
    assert depot.powers(1) == {"set": [60], "spare": [0]}
    depot.correct("set", in_service=0.0)
    assert depot.powers(3) == {"set": [0, 0, 0], "spare": [60, 60, 60]}
    depot.correct("set", in_service=1.0)
    assert depot.node.schedule_at(depot.now.wall + HOUR).plant.running == {"set": True, "spare": False}


@pytest.mark.parametrize(
    ("asset", "reading", "cause"),
    [
        ("car", {"energy": 5}, "no deadline"),
        ("car", {"energy": 5, "until": START}, "out of range"),
        ("car", {"running": 1}, "takes no running"),
        ("grid", {"peak": 5}, "no state"),
    ],
)
def test_a_reading_that_cannot_be_changes_nothing(tmp_path, asset, reading, cause):
    depot = Alone(tmp_path, deferrable_loads={"car": {"max": 10}}, grid={"import_max": 50})
    before = depot.node.schedule_at(depot.now.wall)
    with pytest.raises(ReadingError, match=cause):
        depot.correct(asset, **reading)
    assert depot.node.schedule_at(depot.now.wall) == before


@pytest.mark.parametrize(
    ("assets", "cure"),
    [
        ({"deferrable_loads": {"vans": {"max": 5, "energy": 9, "from": "18:00", "until": "6:00"}}}, "add timezone"),
        ({"deferrable_loads": {"vans": VANS | {"until": "25:00"}}}, "time of day"),
        ({"generators": {"set": {"max": 5, "start_cost": 2}}}, "add committable"),
        ({"thermal_stores": {"tank": {"capacity": 5, "charge_max": 1, "demand": 1, "initial": 50}}}, "0.5 for 50%"),
    ],
)
def test_a_mistake_names_its_cure(tmp_path, assets, cure):
    with pytest.raises(InputError, match=cure):
        Alone(tmp_path, **assets)


def test_a_battery_that_will_fill_anyway_takes_free_energy_at_once(tmp_path):
    shed = {"capacity": 100, "charge_max": 40, "discharge_max": 40, "efficiency": 0.9, "wear_cost": 0.02, "initial": 0}
    depot = Alone(tmp_path, renewables={"pv": {"available": 200}}, batteries={"shed": shed})
    assert depot.powers(2)["shed"] == [-40, -40]


def test_a_unit_that_is_held_on_for_a_neighbor_shows_no_saving_that_it_never_made(tmp_path):
    gate = {"generators": {"set": SET | {"min_up_time": "3h"}}}
    own = SET | {"cost": {"fixed": 30, "linear": 0.9}}
    slots = result(simulate(market(tmp_path, 4, {"load": 50, "generators": {"set": own}}, gate))).slots
    assert [slot.sites["gate"].alone_cost for slot in slots] == [0, 0, 0, 0]
    assert sum(slot.sites["gate"].net_cost for slot in slots) == pytest.approx(0, abs=0.1)


def test_short_slots_do_not_put_off_a_start_by_shedding(tmp_path):
    depot = {"load": 35, "generators": {"set": SET | {"start_cost": 20}}, "grid": {"import_max": 30}}
    case = study_of({"market": TERMS | {"slot": "5m"}, "sites": {"depot": depot}}, tmp_path, 2)
    assert [slot.sites["depot"].unserved for slot in result(simulate(case)).slots] == [0, 0]
