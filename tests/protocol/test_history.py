"""Getting a lost ledger back, and exchanging meter readings. The nodes write to real SQLite ledgers here."""

import random
from contextlib import ExitStack, closing
from dataclasses import replace
from decimal import Decimal

import pytest

from mgnode.daemon.ledger.store import Ledger
from mgnode.errors import InputError
from mgnode.lab.cluster.runner import cluster
from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.lab.sim.virtual import VirtualDisk, VirtualSigner
from mgnode.protocol.contract import Contract, Entry
from mgnode.protocol.history.catch_up import ALL_TIME, INTERVAL
from mgnode.protocol.history.digest import Digest
from mgnode.protocol.history.messages import PAGE, Compare, Copies, Copy, Fetch, HistoryMessage
from mgnode.protocol.history.reading import MOST_REVISIONS, Measurement, MeterReading
from mgnode.protocol.messages import Signature, Void
from tests.markets import START, faults, result
from tests.protocol.bench import Bench
from tests.protocol.test_hostile import chain

PAST = START - 400 * 86400


def sign(site, record):
    return VirtualSigner(site).sign(record.text())


def terms(start=PAST, attempt=1, seller="mg1", buyer="mg2", power="1"):
    return Contract("paper", start, start + 3600, attempt, seller, buyer, Decimal(power), Decimal(60), "MW", "USD")


def entry(contract, site, peer):
    return Entry(peer, contract, sign(site, contract), 0.0, sign(peer, contract))


def reading(author="mg1", other="mg2", start=PAST, energy="1", revision=1, signer=None):
    unsigned = MeterReading("paper", start, start + 3600, author, other, Decimal(energy), "MW", "api", revision)
    return unsigned._replace(signature=sign(signer or author, unsigned))


def shared(bench, site, peer):
    found = bench.disks[site].shared(peer, 0, ALL_TIME, 10**6)
    return {record.contract if isinstance(record, Entry) else record for record in found}


def said(bench, site, kind):
    return [message for packet in bench.packets(site) for message in packet.messages if isinstance(message, kind)]


def state(bench, site, peer):
    return bench.nodes[site].snapshot(bench.now).neighbors[peer].comparison.state


def lose_ledger(bench, site):
    bench.disks[site] = VirtualDisk()
    bench.start(site)


def without_history(study, site):
    return {site: replace(study.sites[site], features=frozenset())}


@pytest.fixture
def bench(tmp_path):
    """mg1 - mg2 - mg3, not yet in contact."""
    with ExitStack() as stack:
        made = Bench(chain())
        for name in made.sites:
            made.disks[name] = stack.enter_context(closing(Ledger.open(tmp_path / name, name)))
            made.start(name)
        yield made


@pytest.mark.parametrize("kept", [(1, 0), (0.9, 0.5), (0.99, 0.99)])
def test_each_end_gets_what_only_the_other_has(bench, kept):
    draw, held = random.Random(1), {"mg1": [], "mg2": []}
    starts = [PAST + 3600 * hour for hour in (*range(100), *draw.sample(range(100, 9000), 60))]
    contracts = [*map(terms, starts), *(terms(PAST, attempt) for attempt in range(2, 2 * PAGE + 9))]
    for record in [*contracts, *(reading(*draw.sample(list(held), 2), start) for start in starts)]:
        for (site, peer), share in zip((("mg1", "mg2"), ("mg2", "mg1")), kept, strict=True):
            if draw.random() < share:
                held[site].append(entry(record, site, peer) if isinstance(record, Contract) else record)
    for site, records in held.items():
        bench.disks[site].write(records)
    everything = shared(bench, "mg1", "mg2") | shared(bench, "mg2", "mg1")
    bench.run(60)
    assert shared(bench, "mg1", "mg2") == shared(bench, "mg2", "mg1") > everything  # and the new slot's contract
    assert (state(bench, "mg1", "mg2"), state(bench, "mg2", "mg1")) == ("same", "same")
    assert len(shared(bench, "mg3", "mg2")) < 3


def test_ledgers_that_match_are_compared_seldom():
    bench = Bench(chain(timeout="5m")).run(2 * INTERVAL + 60)
    assert 2 <= len(said(bench, "mg1", Compare)) <= 4
    assert not said(bench, "mg1", Fetch)


def test_a_site_that_lost_its_ledger_honors_the_running_slot_and_signs_under_new_numbers():
    bench = Bench(chain()).run(1)
    first = set(said(bench, "mg2", Signature))
    lose_ledger(bench, "mg2")
    bench.run(1)
    assert {message.contract.attempt for message in set(said(bench, "mg2", Signature)) - first} == {2}
    assert not said(bench, "mg2", Void)
    bench.jump = START + 60 - bench.now.wall
    deals = bench.run(1).schedule("mg2").deals
    lose_ledger(bench, "mg2")
    assert bench.schedule("mg2").deals == {}
    assert bench.run(1).schedule("mg2").deals == deals != {}


def test_nothing_is_signed_before_every_neighbor_that_is_there_has_answered():
    bench = Bench(chain()).run(1)
    lose_ledger(bench, "mg2")
    bench.tamper = lambda p: None if p.sender == "mg3" and any(isinstance(m, Copies) for m in p.messages) else p
    signed = len(bench.events("mg2", "stored"))
    assert len(bench.run(bench.study.terms.timeout - 1).events("mg2", "stored")) == signed
    assert bench.run(2).schedule("mg2").deals.keys() == {"mg1"}  # it does not wait for good


def test_a_contract_with_a_neighbor_that_was_away_is_honored_on_its_return():
    market = chain()
    listed = faults(
        market,
        {"kind": "wipe", "site": "mg2", "at": "5s", "for": "5s"},
        {"kind": "crash", "site": "mg3", "at": "5s", "for": f"{market.terms.lead:g}s"},
    )
    run = simulate(market, listed, record=True)
    assert check(run) == []
    recovered = {(e.peer, e.contract.attempt): e.recovered for e in run.books["mg2"].entries}
    assert recovered == {("mg1", 1): True, ("mg1", 2): False, ("mg3", 1): True}
    assert run.books["mg2"].schedules[0].deals["mg3"].flow == -run.books["mg3"].schedules[0].deals["mg2"].flow


@pytest.mark.parametrize("step", ["agreed", "stored", "sent", "confirmed"])
@pytest.mark.parametrize("backup", [{}, {"backup": "1ms"}])
def test_the_market_clears_whenever_the_ledger_is_lost(step, backup):
    market = chain()
    run = simulate(
        market, faults(market, {"kind": "wipe", "site": "mg2", "at_step": step, "for": "1m", **backup}), record=True
    )
    assert (check(run), result(run).cleared) == ([], True)


def test_no_real_daemon_is_wiped():
    market = chain()
    with pytest.raises(InputError, match="real ledger"):
        cluster(market, faults(market, {"kind": "wipe", "site": "mg2"}), 0)


def test_a_neighbor_on_the_first_release_is_told_nothing_and_trades_on():
    study = chain()
    bench = Bench(study, **without_history(study, "mg1")).run(1)
    lose_ledger(bench, "mg2")
    bench.nodes["mg2"].measure(bench.now, "mg1", [Measurement(PAST, PAST + 3600, Decimal(1))], "api", lambda _: None)
    assert bench.run(1).schedule("mg2").status == "cleared"
    to_old = [message for packet in bench.packets("mg2") if packet.receiver == "mg1" for message in packet.messages]
    assert not any(isinstance(message, HistoryMessage) for message in to_old)
    assert [e.contract.attempt for e in bench.disks["mg1"].entries(START) if e.countersignature] == [1, 2]


def test_a_doubly_signed_contract_replaces_a_backups_lone_signature_on_other_terms(bench):
    bench.disks["mg1"].write([entry(terms(), "mg1", "mg2")])
    bench.disks["mg2"].write([replace(entry(terms(power="2"), "mg2", "mg1"), countersignature=None)])
    bench.run(1)
    assert [(e.contract, e.state) for e in bench.disks["mg2"].entries(PAST)] == [(terms(), "confirmed")]


def copy(contract, ours="mg2", theirs="mg1"):
    return Copy(contract, sign(theirs, contract), sign(ours, contract))


@pytest.mark.parametrize(
    "record",
    [
        pytest.param(copy(terms(), ours="mg1"), id="a contract that only it signed"),
        pytest.param(copy(terms(), theirs="mg3"), id="one that it did not sign"),
        pytest.param(replace(copy(terms()), contract=terms(power="2")), id="one with other terms"),
        pytest.param(copy(terms(seller="mg3")), id="one of another line"),
        pytest.param(replace(copy(terms()), contract=terms(power="0E-999999999")), id="an endless zero"),
        pytest.param(reading("mg2", "mg1", signer="mg1"), id="a reading in our name"),
        pytest.param(reading("mg2", "mg1")._replace(energy=Decimal(9), revision=2), id="ours, changed"),
        pytest.param(reading("mg2", "mg3"), id="ours of another line"),
        pytest.param(reading("mg1", "mg3"), id="its own of another line"),
        pytest.param(reading(start=START + 9 * 86400), id="a reading of the future"),
        pytest.param(reading(start=PAST + 1), id="of no slot"),
        pytest.param(reading(energy="1e30"), id="past all range"),
    ],
)
def test_a_neighbor_cannot_plant(record):
    bench = Bench(chain()).run(1)
    bench.say("mg1", "mg2", Copies("news", (record,)) if isinstance(record, Copy) else Copies("news", (), (record,)))
    bench.run(1)
    assert len(bench.events("mg2", "bad_signature")) == 1
    assert (bench.disks["mg2"].entries(PAST), bench.disks["mg2"].readings(0, ALL_TIME)) == ([], [])


def test_a_difference_that_cannot_be_mended_is_reported_and_not_fetched_for_ever():
    bench = Bench(chain(timeout="5m"))
    bench.disks["mg1"].write([reading(signer="a lost key")])
    bench.run(3600)
    assert (state(bench, "mg1", "mg2"), state(bench, "mg2", "mg1"), state(bench, "mg2", "mg3")) == (
        "differs",
        "differs",
        "same",
    )
    fetches = len(said(bench, "mg2", Fetch))
    assert len(said(bench.run(2 * INTERVAL), "mg2", Fetch)) == fetches <= 2


def test_odd_questions_are_harmless():
    bench = Bench(chain()).run(1)
    periods = (0, 0), (5, 1), (1, 18), (0, 2**37 - 1)
    bench.say("mg1", "mg2", *(ask for p in periods for ask in (Compare(*p, Digest()), Fetch(*p, 100_000))))
    assert bench.run(60).schedule("mg2").status == "cleared"


def measure(bench, energy, source="api", count=1):
    stored = []
    given = [Measurement(start, start + 3600, Decimal(energy)) for start in range(PAST, PAST + 3600 * count, 3600)]
    outcomes = bench.nodes["mg1"].measure(bench.now, "mg2", given, source, stored.append)
    bench.run(0)
    assert stored == [True]
    return outcomes[0]


def test_readings_are_corrected_and_a_meter_does_not_undo_what_was_given_by_hand(bench):
    bench.run(1)
    steps = ("1", "meter"), ("1", "meter"), ("2", "meter"), ("3", "api"), ("2", "meter"), ("3", "import"), ("1", "api")
    outcomes = [measure(bench, *step) for step in steps]
    assert outcomes == ["new", "unchanged", "correction", "correction", "unchanged", "unchanged", "correction"]
    assert [found.energy for found in bench.disks["mg2"].readings(0, ALL_TIME)] == [1, 2, 3, 1]
    assert [measure(bench, energy) for energy in range(4, MOST_REVISIONS + 1)][-2:] == ["correction", "exhausted"]


def test_many_readings_at_once_are_fetched_by_the_neighbor(bench):
    bench.run(1)
    measure(bench, "1", "import", 5 * PAGE)
    assert len(bench.run(30).disks["mg2"].readings(0, ALL_TIME)) == 5 * PAGE
