from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.protocol.effects import Now, Store
from mgnode.protocol.node import Node
from mgnode.protocol.site import Calendar
from tests.daemons import pair
from tests.markets import START, study


def restart(disk, wall, **terms):
    site = study(pair(**terms)).sites["farm"]
    node = Node(Now(wall, 0.0), site, Calendar(site.terms), VirtualSigner("farm"), disk)
    disk.write(record for effect in node.take() if isinstance(effect, Store) for record in effect.records)
    return [(schedule.start - START, schedule.end - START) for schedule in disk.books().schedules]


def test_slots_of_a_new_length_follow_the_old_ones_however_often_the_site_restarts():
    disk = VirtualDisk()
    assert restart(disk, START + 60) == [(0, 3600), (3600, 7200)]
    for _ in range(2):
        assert restart(disk, START + 6400, slot="15m") == [(0, 3600), (3600, 7200), (7200, 8100)]


def test_a_schedule_left_by_a_wrong_clock_holds_nothing_up():
    disk = VirtualDisk()
    restart(disk, START + 365 * 86400)
    assert restart(disk, START, slot="15m")[0] == (0, 900)
