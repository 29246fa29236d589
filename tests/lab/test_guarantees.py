"""The checker, on a sound run whose evidence is then spoiled in one way at a time."""

from dataclasses import dataclass, replace
from decimal import Decimal

import pytest

from mgnode.lab.compare.optimum import central_cost, optimum
from mgnode.lab.guarantees import check
from mgnode.lab.sim.simulator import simulate
from mgnode.protocol.effects import Send, Store
from mgnode.protocol.messages import Call, Hello, Signature, Step
from tests.markets import START, faults, paper, study

MARKET = study(paper("line", method="newton"))


@pytest.fixture(scope="module")
def run():
    return simulate(MARKET, record=True)


def found(run):
    return "\n".join(map(str, check(run)))


def with_books(run, site, **parts):
    return replace(run, books=run.books | {site: run.books[site]._replace(**parts)})


def with_entry(run, **changes):
    [entry] = run.books["mg1"].entries
    return with_books(run, "mg1", entries=[replace(entry, **changes)])


def with_contract(run, **changes):
    return with_entry(run, contract=replace(run.books["mg1"].entries[0].contract, **changes))


def with_settlement(run, **changes):
    [schedule] = run.books["mg1"].schedules
    return with_books(run, "mg1", schedules=[replace(schedule, settlement=replace(schedule.settlement, **changes))])


def with_message(run, message, receiver="mg2"):
    sent = next(h for h in run.history if h.site == "mg1" and isinstance(h.what, Send))
    packet = replace(sent.what.packet, receiver=receiver, messages=(message,))
    return replace(run, history=[*run.history, sent._replace(what=Send(packet))])


def without_writes(run):
    return replace(run, history=[h for h in run.history if not isinstance(h.what, Store)])


def with_late_writes(run):
    return replace(run, history=sorted(run.history, key=lambda h: isinstance(h.what, Store)))


def signed_twice(run):
    return with_message(run, Signature(replace(run.books["mg1"].entries[0].contract, power=Decimal(1)), "other"))


@dataclass(frozen=True)
class ChattyCall(Call):
    load: float = 1.0


SPOILED = {
    "agreement: mg2 confirmed other terms": lambda run: with_contract(run, power=Decimal("2.5")),
    "agreement: mg1 confirmed attempt 1 without a valid signature": lambda run: with_entry(run, countersignature="00"),
    "agreement: mg2 confirmed attempt 1, which does not stand": lambda r: with_entry(
        r, countersignature=None, void=True
    ),
    "agreement: mg1 has met mg2 again": lambda run: replace(with_entry(run, countersignature=None), ended=200),
    "agreement: mg1 signed attempt 1 with mg2 in two ways": signed_twice,
    "durability: mg1 sent a signature for attempt 1 and lost it": lambda run: with_books(run, "mg1", entries=[]),
    "durability: mg1 sent its signature for attempt 1 before storing it": with_late_writes,
    "dispatch: mg1 has no schedule": lambda run: with_books(run, "mg1", schedules=[]),
    "dispatch: mg1 runs diesel at 7 MW": lambda run: with_settlement(run, dispatch={"diesel": 7}),
    "dispatch: mg1 is out of balance": lambda run: with_settlement(run, unserved=0.001),
    "dispatch: mg1 schedules a trade with mg2": lambda run: with_entry(run, countersignature=None),
    "self-protection: mg1 signed attempt 1 with mg2 for 101 MW": lambda run: with_contract(run, power=Decimal(101)),
    "self-protection: mg1 signed attempt 1 with mg2 at 10001": lambda run: with_contract(run, price=Decimal(10001)),
    "self-protection: mg1 signed attempt 1 at a loss": lambda run: with_contract(run, price=Decimal(50)),
    "self-protection: mg1 signed attempt 1 with mg2 1.000 s after": lambda run: with_entry(run, signed_at=START - 299),
    "privacy: mg1 sent load in a hello": lambda run: with_message(run, Hello({"load": "1"})),
    "privacy: mg1 sent load in a call": lambda run: with_message(run, ChattyCall(START, 1, "mg1")),
    "privacy: mg1 sent the coefficients": lambda run: with_message(run, Step(START, 1, 1, (56.56, 0.33))),
    "privacy: mg1 sent a packet to mg4": lambda run: with_message(run, Call(START, 1, "mg1"), "mg4"),
    "progress: mg1 and mg2 share no contract": lambda run: with_books(run, "mg1", entries=[]),
    "progress: the group of mg1, mg2, mg3, mg4 pays": lambda run: with_settlement(run, dispatch={"diesel": 4.3}),
}


def test_a_sound_run_passes(run):
    assert found(run) == ""


@pytest.mark.parametrize("expected", SPOILED)
def test_spoiled_evidence_is_caught(run, expected):
    assert expected in found(SPOILED[expected](run))


def test_sites_may_be_recorded_in_any_order_and_a_kill_may_hide_a_write(run):
    assert found(replace(run, history=sorted(run.history, key=lambda h: h.site))) == ""
    assert found(without_writes(run)) == ""


def test_a_run_that_was_not_recorded_is_refused():
    with pytest.raises(ValueError, match="record=True"):
        check(simulate(MARKET))


@pytest.mark.parametrize(("lasts", "owed"), [("44m", True), ("46m", False)])
def test_progress_is_owed_if_the_faults_stop_ten_minutes_before_the_gate(lasts, owed):
    cut = {"kind": "partition", "groups": [["mg1"]]}
    never_healed = simulate(MARKET, faults(MARKET, cut), record=True)
    claimed = replace(never_healed, faults=faults(MARKET, cut | {"for": lasts}))
    assert ("progress: mg1 and mg2 share no contract" in found(claimed)) == owed


def test_the_central_solution_is_the_papers():
    market = study(paper(slot="30m"))
    assert central_cost(market, START) == pytest.approx(1463.01 / 2, abs=0.005)
    assert list(optimum(market, START).prices.values()) == pytest.approx([59.36, 67.32, 67.32, 67.32], abs=0.005)


def test_limits_that_mean_none_do_not_blur_the_central_solution():
    data = paper(price_cap=1e6)
    data["lines"] = [{"between": line["between"], "capacity": 1e9} for line in data["lines"]]
    data["sites"]["mg1"] = {"grid": {"import_max": 1e9, "import_price": 50}}
    data["sites"]["mg2"] = {"flexible_loads": {"smelter": {"max": 5000, "value": 51}}}
    assert central_cost(study(data), START) == pytest.approx(2 * 86.39 + 12 * 50 - 5000, abs=1e-4)
