"""What a schedule counts on that may not come about."""

import pytest

from mgnode.protocol.messages import Signature
from tests.markets import START, study
from tests.protocol.bench import Bench


def town_and_two_sellers():
    """The town needs 100 kW and can make 50 itself. Each line carries 40."""
    terms = {"name": "m", "power_unit": "kW", "currency": "EUR", "price_floor": -1, "price_cap": 10, "slot": "15m"}
    seller = {"generators": {"gas": {"max": 90, "cost": {"linear": 0.1}}}}
    town = {"load": 100, "generators": {"diesel": {"max": 50, "cost": {"linear": 0.4}}}}
    lines = [{"between": ["town", end], "capacity": 40} for end in ("east", "west")]
    return Bench(study({"market": terms, "sites": {"town": town, "east": seller, "west": seller}, "lines": lines}))


def risks(bench, site):
    found = bench.nodes[site].risks(bench.schedule(site))
    return [
        (r.cause, {peer: round(flow) for peer, flow in r.flows.items()}, round(r.settlement.unserved)) for r in found
    ]


def cut(bench, *sites):
    bench.tamper = lambda packet: None if {packet.sender, packet.receiver} & set(sites) else packet
    return bench


def test_nothing_is_at_risk_among_neighbors_that_answer():
    assert risks(town_and_two_sellers().run(60), "town") == []


def test_a_silent_seller_is_marked_and_its_contract_stands():
    bench = cut(town_and_two_sellers().run(1), "east").run(890)
    assert risks(bench, "town") == [("silent", {"east": 0}, 10)]
    assert bench.schedule("town").deals["east"].flow == pytest.approx(40, abs=0.01)
    assert bench.nodes["town"].risks(bench.schedule("town"))[0].settlement.dispatch == {"diesel": pytest.approx(50)}
    [logged] = bench.events("town", "at_risk")
    assert "trade with east" in logged


def test_lines_that_are_silent_together_are_also_judged_together():
    bench = cut(town_and_two_sellers().run(1), "town").run(60)
    assert risks(bench, "town") == [
        ("silent", {"east": 0}, 10),
        ("silent", {"west": 0}, 10),
        ("silent", {"east": 0, "west": 0}, 50),
    ]


def test_each_end_of_a_line_that_was_cut_while_signing_is_shown_what_the_other_schedules():
    bench = town_and_two_sellers()

    def cut_at_the_signature_of_east(packet):
        if packet.sender == "east" and any(isinstance(message, Signature) for message in packet.messages):
            bench.tamper = lambda p: None if p.sender == "east" else p
            return None
        return packet

    bench.tamper = cut_at_the_signature_of_east
    bench.run(60)
    assert "east" not in bench.schedule("town").deals
    assert risks(bench, "town") == [("unconfirmed", {"east": 40}, 0)]
    assert risks(bench, "east") == [("silent", {"town": 0}, 0)]
    assert bench.schedule("east").start == START
