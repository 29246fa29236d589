"""One site's state machine, among honest neighbors."""

import pickle

import pytest

from mgnode.lab.guarantees import check
from mgnode.protocol.messages import Signature
from mgnode.protocol.records import LedgerError
from mgnode.protocol.site import Calendar
from tests.markets import START, paper, study
from tests.protocol.bench import Bench


def pair(**terms):
    data = paper("line", **{"method": "newton"} | terms)
    data["sites"], data["lines"] = {name: data["sites"][name] for name in ("mg1", "mg2")}, data["lines"][:1]
    return data


def in_doubt():
    """Both have signed, and mg1 does not know it."""
    bench, cut = Bench(study(pair())), []

    def cut_at_the_signature_of_mg2(packet):
        cut.extend(m for m in packet.messages if isinstance(m, Signature) and packet.sender == "mg2")
        return None if cut and packet.sender == "mg2" else packet

    bench.tamper = cut_at_the_signature_of_mg2
    assert bench.run(60).schedule("mg1").unconfirmed == ("mg2",)
    return bench


def test_every_packet_sent_again_changes_nothing():
    bench = Bench(study(pair())).run()
    bench.start("mg1")  # so that the record also holds a session that is over
    bench.run(1)
    node, before = bench.nodes["mg2"], (bench.disks["mg2"].books().entries, bench.schedule("mg2"))
    for packet in reversed(bench.packets("mg1")):
        receipt = node.receive(bench.now, "mg1", packet)
        assert receipt is None or receipt.replay
        assert node.take() == []
    assert (bench.disks["mg2"].books().entries, bench.schedule("mg2")) == before


def test_terms_that_differ_are_named_at_both_ends():
    other = pair(price_cap=9000)
    other["lines"][0]["capacity"] = 50
    bench = Bench(study(pair()), mg2=study(other).sites["mg2"]).run(30)
    [here], [there] = bench.events("mg1", "terms_differ"), bench.events("mg2", "terms_differ")
    assert "price_cap is 10000 here and 9000 at mg2" in here
    assert "price_cap is 9000 here and 10000 at mg1" in there
    assert "capacity from mg1 to mg2 is 50 here and 100 at mg1" in there
    assert [bench.schedule(site).status for site in ("mg1", "mg2")] == ["alone", "alone"]


def test_a_changed_forecast_brings_one_more_attempt():
    bench, changed = Bench(study(pair())).run(), pair()
    changed["sites"]["mg2"] = changed["sites"]["mg2"] | {"load": 3}
    bench.nodes["mg2"].update(bench.now, study(changed).sites["mg2"])
    bench.run(60)
    assert len(bench.events("mg1", "agreed")) == 2
    assert 0 < bench.schedule("mg2").deals["mg1"].flow < 1


def test_a_suspend_past_the_gate_ends_the_attempt_unsigned():
    bench = Bench(study(pair())).run(until="rounds")
    bench.jump = 3400  # the steady clock does not count a suspend
    bench.run(30)
    assert [disk.books().entries for disk in bench.disks.values()] == [[], []]
    assert bench.schedule("mg1").status == "alone"


def test_a_clock_set_back_reopens_the_slot_without_reusing_an_attempt():
    bench = Bench(study(pair())).run()
    for bench.jump in (3400, 0):
        bench.run(30)
    assert [entry.contract.attempt for entry in bench.disks["mg1"].books().entries] == [1, 2]
    assert check(bench.as_run()) == []


def test_a_restart_with_the_clock_set_back_still_meets_its_neighbor():
    bench = Bench(study(pair()))
    bench.jump = 1000
    bench.start("mg1")
    bench.run(1).jump = 0
    bench.start("mg1")
    bench.run(60)
    assert len(bench.events("mg1", "confirmed")) == 2
    assert bench.schedule("mg1").status == "cleared"


def test_an_unanswered_signature_is_resolved_days_after_delivery():
    bench = in_doubt()
    bench.jump, bench.tamper = 3 * 86400, lambda packet: packet
    bench.start("mg1")
    bench.start("mg2")
    bench.run(60)
    assert [[entry.state for entry in disk.books().entries] for disk in bench.disks.values()] == [["confirmed"]] * 2


def test_a_damaged_ledger_signs_nothing_denies_nothing_and_still_schedules(monkeypatch):
    bench = in_doubt()

    def unreadable(*_):
        raise LedgerError("the ledger is damaged")

    for query in ("entries", "unconfirmed_slots", "schedule_before"):
        monkeypatch.setattr(bench.disks["mg2"], query, unreadable)
    bench.tamper, before = lambda packet: packet, bench.disks["mg2"].books()
    bench.start("mg2")
    bench.run(120)
    assert bench.events("mg2", "ledger_failed") == ["signing nothing: the ledger is damaged"]
    assert bench.disks["mg2"].books() == before
    assert [entry.state for entry in bench.disks["mg1"].books().entries] == ["unconfirmed"]
    assert bench.schedule("mg2").settlement.dispatch == {"diesel": pytest.approx(6)}


def test_a_site_remembers_no_more_after_many_slots_than_after_a_few():
    market = study(pair(slot="1m"))
    bench = Bench(market, Calendar(market.terms, START))

    def size():
        node = bench.nodes["mg1"]
        books = {
            key: value for part in (node.contracts, node.scheduler, node.writes) for key, value in vars(part).items()
        }
        return len(node.clearings), len(pickle.dumps([v for v in books.values() if isinstance(v, dict)]))

    bench.run(3 * 60 + 30)
    clearings, early = size()
    bench.run(6 * 60)
    assert len(bench.events("mg1", "confirmed")) == 10
    assert size()[0] == clearings
    assert size()[1] < 1.2 * early


def test_a_write_reported_as_failed_binds_nobody_even_if_it_reached_the_disk():
    bench = Bench(study(pair()))
    node = bench.nodes["mg1"]
    stored = node.stored
    node.stored = lambda now: stored(now, "disk full" if bench.events("mg1", "agreed") else None)
    bench.run(5)
    assert bench.events("mg1", "ledger_failed") == ["signing nothing: disk full"]
    assert not any(isinstance(m, Signature) for packet in bench.packets("mg1") for m in packet.messages)
    assert [entry.state for entry in bench.disks["mg2"].books().entries] == ["void"]
    assert bench.schedule("mg1").deals == {}
