import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgnode.market.assets.generator import output_blocks
from mgnode.market.assets.grid import Grid
from mgnode.market.blocks import Block, clearing_price, share_out
from mgnode.market.horizon import Period
from mgnode.market.plant import Bid, Plant
from mgnode.market.settlement import Deal, objection, settle
from mgnode.market.terms import Line, Terms

TERMS = Terms("test", "kW", "EUR", -1.0, 10.0, 1e-3)
LINES = {"mill": Line(Block(0, 50, 0), Block(0, 20, 0))}
FARM = Plant(40, (Bid("pv", (Block(0, 10, 0),)), Bid("diesel", (Block(0, 25, 0.4),))))

blocks = st.builds(
    lambda low, width, linear, quadratic: Block(low, low + width, linear, quadratic),
    st.integers(-5, 5),
    st.integers(0, 9),
    st.integers(-2, 3),
    st.sampled_from([0, 0, 1e-9, 0.1, 2]),
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(blocks, min_size=1, max_size=6), st.floats(0, 1))
def test_sharing_out_meets_the_demand_and_leaves_no_block_with_regret(some, share):
    demand = sum(block.low + share * (block.high - block.low) for block in some)
    powers, price = share_out(some, demand), clearing_price(some, demand)
    assert sum(powers) == pytest.approx(demand, abs=1e-6)
    for block, power in zip(some, powers, strict=True):
        assert block.low <= power <= block.high
        assert block.regret(power, price) == pytest.approx(0, abs=1e-9)


@settings(derandomize=True, deadline=None)
@given(blocks, st.floats(-30, 30), st.floats(-30, 30))
def test_mean_response_integrates_to_the_change_in_profit(block, one, other):
    first, last = (price * block.response(price) - block.cost(block.response(price)) for price in (one, other))
    assert block.mean_response(one, other) * (other - one) == pytest.approx(last - first, abs=1e-6)


@pytest.mark.parametrize("least", [0, 2, 4.5])
def test_a_soft_limit_adds_its_square(least):
    unit = Bid("diesel", output_blocks(Block(least, 6, 50, 0.5), (4, 100)), 7)
    assert unit.cost(5) == pytest.approx(7 + 250 + 12.5 + 100)
    assert sum(block.low for block in unit.blocks) == least


def test_a_shortfall_and_a_surplus_are_stated():
    short = settle(TERMS, FARM, LINES, {})
    assert (short.dispatch, short.unserved, short.price, short.cost) == ({"pv": 10, "diesel": 25}, 5, 10, 60)
    long = settle(TERMS, Plant(-3), {}, {})
    assert (long.spilled, long.price, long.cost) == (3, -1, 3)


def test_a_residue_within_tolerance_is_not_booked_and_starts_no_generator():
    found = settle(TERMS, FARM, LINES, {"mill": Deal(29.9995, 0.1)}, price=0.1)
    assert (found.dispatch["diesel"], found.unserved) == (0, 0)


def test_the_asset_that_sets_the_price_closes_the_balance():
    plant = Plant(6, (Bid("diesel", (Block(0, 10, 0.1, 0.01),)),))
    assert settle(TERMS, plant, {}, {}, price=0.22001).dispatch["diesel"] == pytest.approx(6, abs=1e-9)


def test_a_feed_in_tariff_above_the_import_price_is_no_money_pump():
    grid = Grid("grid", *(lambda start, end, value=value: value for value in (100, 0.1, 100, 0.3)))
    assert settle(TERMS, Plant(0, (grid.bid(TERMS, Period(0, 3600), {}, {}),)), {}, {}).cost == 0


@pytest.mark.parametrize(
    ("deal", "complaint"),
    [
        (Deal(30, 0.3), None),
        (Deal(30, 2.5), "more than not trading"),
        (Deal(-5, 0.3), "more than not trading"),
        (Deal(50.001, 0), "more than the line"),
        (Deal(-21, 10), "more than the line"),
        (Deal(1, -2), "outside"),
    ],
)
def test_self_protection(deal, complaint):
    said = objection(TERMS, FARM, LINES, {}, {"mill": deal})
    assert complaint in said if complaint else said is None
