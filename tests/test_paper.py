"""The claims of Roy, Ni and Ciarcià, one by one."""

import pytest

from mgnode.market.blocks import Block
from mgnode.market.local import LocalProblem
from mgnode.market.plant import Bid, Plant
from mgnode.market.terms import Line, Terms
from tests.central import assert_optimal
from tests.markets import clear, paper


@pytest.fixture(scope="module")
def full():
    return clear(paper())


def test_prices(full):
    assert [site.price for site in full.sites.values()] == pytest.approx([59.35, 67.32, 67.32, 67.32], abs=0.015)


def test_mg1_sells_1_08_to_each_of_the_others(full):
    trades = [(trade.seller, trade.buyer, round(trade.power, 2)) for trade in full.trades if trade.power > 1e-4]
    assert trades == [("mg1", "mg2", 1.08), ("mg1", "mg3", 1.08), ("mg1", "mg4", 1.08)]


def test_equations_16_and_20(full):
    """The seller asks its marginal cost, and a buyer's value exceeds that by the marginal cost of the line."""
    mg1, mg2 = full.sites["mg1"], full.sites["mg2"]
    assert mg1.price == pytest.approx(56.56 + 2 * 0.33 * mg1.dispatch["diesel"], abs=1e-3)
    assert mg2.price - mg1.price == pytest.approx(2 * 3.68 * full.trades[0].power, abs=1e-3)


def test_table_ii(full):
    """The paper rounds its trades, and leaves payments out."""
    sites = full.sites.values()
    assert [site.alone_cost for site in sites] == pytest.approx([143.28, 4610.83, 4610.83, 4610.83], abs=0.01)
    assert [site.cost for site in sites] == pytest.approx([332.11, 377.01, 376.99, 376.99], abs=0.25)
    assert full.total_cost == pytest.approx(1463.11, abs=0.11)
    assert all(site.net_cost < site.alone_cost for site in sites)


@pytest.mark.parametrize(
    ("own", "neighbor", "generates", "buys", "sells"),
    [
        (50, 70, True, False, False),
        (20, 20, False, True, False),
        (50, 50, True, True, False),
        (59, 70, True, False, True),
        (55, 20, False, True, True),
        (59, 50, True, True, True),
    ],
    ids=[f"case {number}" for number in range(1, 7)],
)
def test_table_i(own, neighbor, generates, buys, sells):
    plant = Plant(3, (Bid("diesel", (Block(0, 5, 56.56, 0.33),)),))
    line = Line(Block(0, 100, 0, 3.68), Block(0, 100, 0, 3.68))
    response = LocalProblem(Terms("paper", "MW", "USD", 0, 1e4, 1e-4), plant, {"other": line}).solve(
        own, {"other": neighbor}
    )
    bought = response.bids["other"]
    assert (3 - response.need > 1e-9, bought > 1e-9, response.offer > 1e-9) == (generates, buys, sells)
    assert bought - response.offer == pytest.approx(response.need)


@pytest.mark.parametrize("method", ["ellipsoid", "subgradient", "newton"])
@pytest.mark.parametrize(
    ("topology", "cost"), [("full", 1463.01), ("star", 1463.01), ("ring", 1471.60), ("line", 1510.11)]
)
def test_four_topologies(topology, cost, method):
    data = paper(topology, method=method)
    slot = clear(data)
    assert_optimal(data, slot)
    assert slot.total_cost == pytest.approx(cost, abs=0.03)
