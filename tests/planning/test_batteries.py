"""A battery's charge from slot to slot, through the protocol."""

import pytest

from mgnode.lab.sim.simulator import simulate
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.protocol.effects import Now, Store
from mgnode.protocol.node import Node
from mgnode.protocol.site import Calendar
from tests.daemons import pair
from tests.markets import START, faults, result, study

PRICES = [0.1, -0.2, 0.5, 0.6] * 12


def market(folder, slots, initial=0.5, alone=False, **terms):
    rows = "".join(f"{START + 3600 * hour},{price}\n" for hour, price in enumerate(PRICES))
    (folder / "tariff.csv").write_text("time,price\n" + rows)
    data = pair(**terms)
    shed = {
        "capacity": 100,
        "charge_max": 40,
        "discharge_max": 30,
        "efficiency": 0.81,
        "initial": initial,
        "reserve": 0.2,
    }
    data["sites"]["farm"] = {
        "load": 40,
        "batteries": {"shed": shed},
        "grid": {"import_max": 90, "import_price": {"file": "tariff.csv"}},
    }
    data["lines"] = [] if alone else [{"between": ["mill", "farm"], "capacity": 10}]
    return study(data, slots, folder)


def charges(run, level):
    """Follow the dispatch by hand, and compare with what the site believes."""
    levels = []
    for slot in result(run).slots:
        power = slot.sites["farm"].dispatch["shed"]
        level -= power / 0.9 if power > 0 else power * 0.9
        assert slot.sites["farm"].charge["shed"] == pytest.approx(level)
        levels.append(level)
    return levels


def test_the_charge_allows_for_open_slots_and_outlives_a_crash(tmp_path):
    case = market(tmp_path, 6, lead="2h", timeout="1m")
    run = simulate(case, faults(case, {"kind": "crash", "site": "farm", "at": "150m", "for": "10m"}))
    levels = charges(run, 50)
    assert result(run).cleared
    assert 20 - 1e-6 <= min(levels) < max(levels) - 30 <= 70 + 1e-6


@pytest.mark.parametrize("initial", [0.05, 1.1])
def test_a_charge_out_of_bounds_recovers(tmp_path, initial):
    assert 20 - 1e-6 <= charges(simulate(market(tmp_path, 8, initial)), 100 * initial)[-1] <= 100


def test_a_meter_reading_corrects_the_next_slot_and_outlives_a_restart(tmp_path):
    site, disk = market(tmp_path, 4, alone=True).sites["farm"], VirtualDisk()
    now = Now(START + 2 * 3600 + 3000, 0.0)

    def started():
        return Node(now, site, Calendar(site.terms), VirtualSigner("farm"), disk)

    node = started()
    assert node.schedule_at(START + 3 * 3600).settlement.dispatch["shed"] > 0
    node.correct(now, "shed", {"energy": 20.0})
    disk.write(record for effect in node.take() if isinstance(effect, Store) for record in effect.records)
    for each in (node, started()):
        assert each.schedule_at(START + 3 * 3600).settlement.dispatch["shed"] <= 0
