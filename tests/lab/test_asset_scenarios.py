"""What faults do to assets with memory. Slots last an hour, and the first is delivered an hour after it opens."""

from itertools import groupby

import pytest

from mgnode.errors import InputError
from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.protocol.effects import Store
from mgnode.protocol.records import Schedule
from tests.markets import START, faults, hourly, result, small, study

BATTERY = {"capacity": 100, "initial": 1, "charge_max": 20, "discharge_max": 20}
DIESEL = {"committable": True, "min": 30, "max": 100, "cost": {"fixed": 9, "linear": 0.2}}
PATIENT = {"timeout": "2m"}  # fewer heartbeats to simulate


def checked(data, slots, *listed):
    market = study(data, slots)
    run = simulate(market, faults(market, *listed), record=True)
    assert check(run) == []
    return run


def at_a(run):
    return [slot.sites["a"] for slot in result(run).slots]


def switching(run, slot):
    """How a's stored schedules for the slot have had its diesel set, one change after another."""
    records = (r for h in run.history if h.site == "a" and isinstance(h.what, Store) for r in h.what.records)
    versions = (r.plant.running["diesel"] for r in records if isinstance(r, Schedule) and r.start == slot)
    return [running for running, _ in groupby(versions)]


def test_a_battery_delivers_nothing_in_slots_that_its_site_missed_and_goes_on_leaking():
    data = small(PATIENT, a={"load": 20, "batteries": {"shed": BATTERY | {"standing_loss": 0.1}}})
    run = checked(data, 5, {"kind": "crash", "site": "a", "at": "1m", "for": "239m"})
    assert [site.dispatch["shed"] for site in at_a(run)] == pytest.approx([20, 0, 0, 20, 20], abs=0.01)
    assert [site.charge["shed"] for site in at_a(run)] == pytest.approx([70, 63, 56.7, 31.03, 7.927], abs=0.01)


def test_a_tank_drains_until_its_site_comes_back_in_the_middle_of_a_slot():
    tank = {"capacity": 100, "initial": 1, "charge_max": 0, "demand": 20}
    run = checked(
        small(PATIENT, a={"thermal_stores": {"tank": tank}}),
        3,
        {"kind": "crash", "site": "a", "at": "1m", "for": "209m"},
    )
    assert [site.charge["tank"] for site in at_a(run)] == pytest.approx([80, 60, 40])


def test_a_unit_stays_as_it_was_in_slots_that_its_site_missed():
    data = small(PATIENT, a={"load": hourly(50, 0, 0), "generators": {"diesel": DIESEL}})
    run = checked(data, 3, {"kind": "crash", "site": "a", "at": "1m", "for": "179m"})
    assert [site.running["diesel"] for site in at_a(run)] == [True, True, False]


def test_a_unit_stops_for_one_contract_that_is_confirmed_late_and_starts_again_for_the_next():
    solar = {"renewables": {"pv": {"available": 20}}}
    data = small(PATIENT, b=solar, a={"load": 20, "generators": {"diesel": DIESEL}}, c={"load": 60})
    gone = {"kind": "crash", "at_step": "stored"}
    run = checked(data, 1, gone | {"site": "b", "for": "80m"}, gone | {"site": "c", "for": "100m"})
    assert switching(run, START) == [True, False, True]
    assert at_a(run)[0].unserved == 0


def test_a_unit_does_not_stop_if_it_would_still_rest_when_a_confirmed_sale_needs_it():
    """The sale for the second hour is confirmed. Only then does a's purchase for the first hour come through."""
    unit = {"generators": {"diesel": DIESEL | {"min_down_time": "3h"}}}
    solar = {"renewables": {"pv": {"available": hourly(40, 0)}}}
    data = small(PATIENT, b=solar, a={"load": hourly(40, 0), **unit}, c={"load": hourly(0, 60)})
    late = {"kind": "crash", "site": "b", "at_step": "stored", "for": "80m"}
    run = checked(data, 2, late, {"kind": "crash", "site": "c", "at": "70m"})
    assert [(site.running["diesel"], site.unserved) for site in at_a(run)] == [(True, 0), (True, 0)]


def test_a_slot_that_waits_for_signatures_still_follows_a_change_in_the_slot_before():
    """A late sale drains the battery while a waits for c to sign the next slot. Then a dies until that has begun."""
    battery = {"load": hourly(0, 100), "batteries": {"shed": BATTERY | {"discharge_max": 100}}}
    grid = {"grid": {"import_max": hourly(0, 100), "import_price": 1}}
    data = small(PATIENT, b={"load": hourly(60, 0)}, a=battery, c=grid)
    run = checked(
        data,
        2,
        {"kind": "crash", "site": "b", "at_step": "stored", "for": "61m"},
        {"kind": "crash", "site": "c", "at_step": "stored", "at": "1h"},
        {"kind": "crash", "site": "a", "at": "61m10s", "for": "1h"},
    )
    first, second = run.books["a"].schedules
    assert first.settlement.dispatch["shed"] == pytest.approx(60, abs=0.01)
    assert second.settlement.dispatch["shed"] == pytest.approx(41, abs=0.1)


def test_a_site_that_loses_its_ledger_starts_from_the_files_level_again():
    data = small(PATIENT, a={"load": 20, "batteries": {"shed": BATTERY}})
    run = checked(data, 3, {"kind": "wipe", "site": "a", "at": "170m", "for": "10m"})
    assert at_a(run)[2].charge["shed"] == pytest.approx(80, abs=0.01)


def test_beside_a_site_with_no_features_nobody_plans_together_or_pays_a_fee():
    data = small(a={"generators": {"diesel": DIESEL}}, b={"load": 60})
    [together], [apart] = (result(checked(data, 1, *older)).slots for older in ([], [{"kind": "legacy", "site": "b"}]))
    assert together.plan_rounds and together.trades[0].fee > 0
    assert (apart.status, apart.plan_rounds, apart.trades) == ("cleared", 0, [])


def test_a_legacy_fault_has_no_timing():
    with pytest.raises(InputError, match="lasts for the whole run"):
        faults(study(small(a={})), {"kind": "legacy", "site": "a", "for": "1m"})


def test_an_agreement_that_a_backup_brings_back_is_judged_by_how_the_units_stood_when_it_was_signed():
    data = small(PATIENT, a={"generators": {"diesel": DIESEL | {"start_cost": 5}}}, b={"load": 60})
    run = checked(data, 2, {"kind": "wipe", "site": "a", "at": "70m", "for": "1m", "backup": "1m"})
    assert {agreement.start for agreement in run.losses[0].after.agreements} == {START, START + 3600}
