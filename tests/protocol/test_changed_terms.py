"""Restarts under other terms, and under a wrong clock."""

import pytest

from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.protocol.effects import Now, Store
from mgnode.protocol.node import Node
from mgnode.protocol.scheduling.watermark import Watermark
from mgnode.protocol.site import Calendar
from tests.daemons import pair
from tests.markets import START, study
from tests.protocol.bench import Bench

HOUR, YEAR = 3600, 365 * 86400


def start(disk, now, watermark=None, name="farm", **terms):
    site = study(pair(**terms)).sites[name]
    return Node(now, site, Calendar(site.terms), VirtualSigner(name), disk, watermark=watermark)


def restart(disk, wall, **terms):
    node = start(disk, Now(wall, 0.0), **terms)
    disk.write(record for effect in node.take() if isinstance(effect, Store) for record in effect.records)
    return [(schedule.start - START, schedule.end - START) for schedule in disk.books().schedules]


def running(**terms):
    """Both sites, with no last slot. It is an hour before START."""
    market = study(pair(**terms))
    return Bench(market, Calendar(market.terms))


def test_slots_of_a_new_length_follow_an_old_contract_however_often_the_site_restarts():
    disk = running().run(60).disks["farm"]
    assert restart(disk, START - 1800, slot="15m") == [(-HOUR, 0), (0, HOUR)]
    assert start(disk, Now(START - 1800, 0.0), slot="15m").timetable.held_until == START + HOUR
    for _ in range(2):
        assert restart(disk, START + 2800, slot="15m") == [(-HOUR, 0), (0, HOUR), (HOUR, HOUR + 900)]


@pytest.mark.parametrize(("wrong", "right", "opens"), [("2h", "1h", 0), ("2h", "15m", -2700), ("15m", "1h", 0)])
def test_a_newcomer_that_once_had_the_wrong_slot_trades_the_next_one(wrong, right, opens):
    bench = running(slot=right)
    bench.jump = START - HOUR - bench.now.wall + 60
    for name in bench.sites:
        bench.disks[name] = VirtualDisk()
    restart(bench.disks["farm"], bench.now.wall - 30, slot=wrong)
    begun = bench.disks["farm"].books().schedules[0]
    for name in bench.sites:
        bench.start(name)
    assert bench.run(60).nodes["farm"].schedule_at(START + opens).status == "cleared"
    assert bench.disks["farm"].books().schedules[0] == begun


def test_a_schedule_left_by_a_wrong_clock_holds_nothing_up():
    disk = VirtualDisk()
    restart(disk, START + YEAR)
    assert restart(disk, START, slot="15m")[0] == (0, 900)


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"slot": "30s"}, ["slot"]),
        ({"lead": "2h"}, ["lead"]),
        ({"slot": "15m", "gate": "1m"}, ["slot", "gate"]),
        ({"power_unit": "MW"}, ["power_unit"]),
    ],
)
def test_only_the_terms_that_a_person_set_differently_are_named(other, named):
    bench = Bench(study(pair()), mill=study(pair(**other)).sites["mill"]).run(1)
    difference = bench.nodes["farm"].neighbors["mill"].difference
    assert [part.split()[0] for part in difference.split("; ")] == named


def boot(bench, step, *names):
    bench.jump += step
    for name in names:
        mark = Watermark(bench.nodes[name].timetable.watermark.reached)
        bench.nodes[name] = start(bench.disks[name], bench.now, mark, name)


@pytest.mark.parametrize("back", [2 * HOUR, START - YEAR], ids=["two hours", "to 1971"])
def test_a_site_that_boots_in_the_past_changes_nothing_until_its_clock_is_set(back):
    bench = running().run(3 * HOUR + 60)
    before, reached = bench.disks["farm"].books(), bench.now.wall
    boot(bench, -back, "farm")
    bench.nodes["mill"] = start(VirtualDisk(), bench.now, name="mill")  # it calls, by the same wrong clock
    farm = bench.run(120).nodes["farm"]
    assert bench.disks["farm"].books() == before
    assert farm.schedule_at(bench.now.wall) is None
    assert len(bench.events("farm", "clock_behind")) == 1

    bench.jump += back + HOUR
    bench.run(120)
    assert farm.schedule_at(bench.now.wall).start > reached
    assert farm.schedule_at(bench.now.wall + HOUR).status == "cleared"


def test_a_clock_that_is_set_back_onto_finished_slots_changes_nothing():
    bench = running().run(3 * HOUR + 60)
    before = bench.disks["farm"].books()
    bench.jump -= 2 * HOUR
    assert bench.run(120).disks["farm"].books() == before
    assert bench.nodes["farm"].schedule_at(bench.now.wall) is None


def test_a_short_leap_into_the_future_is_forgotten():
    bench = running().run(60)
    for step in (YEAR, -YEAR):
        bench.jump += step
        bench.run(60)
    assert bench.nodes["farm"].schedule_at(bench.now.wall)
    assert not bench.events("farm", "clock_behind")


def test_a_neighbors_call_confirms_a_clock_that_was_ahead_before_the_restart():
    bench = running()
    bench.nodes["farm"] = start(bench.disks["farm"], bench.now, Watermark(START + YEAR))
    assert bench.run(60).events("farm", "clock_behind")
    assert bench.schedule("farm").status == "cleared"
