import pytest

from mgnode.market.blocks import Block
from mgnode.market.plant import Bid, Plant
from mgnode.market.settlement import Deal, settle
from mgnode.market.terms import Terms

TERMS = Terms("test", "kW", "EUR", -1.0, 10.0, 1e-3)
ENGINE = Bid("engine", (Block(0.0, 50.0, 0.2, 0.001),))


@pytest.mark.parametrize(
    ("load", "price"), [(130, 0.26), (140, 0.28), (20, -1), (200, 10)], ids=["as agreed", "more", "spills", "sheds"]
)
def test_the_price_fits_the_dispatch_when_the_load_has_changed_since_the_negotiation(load, price):
    settlement = settle(TERMS, Plant(load, (ENGINE,)), {}, {"mill": Deal(100, 0.25)}, 0.26)
    assert settlement.price == pytest.approx(price, abs=1e-6)


def test_a_site_whose_assets_leave_its_price_open_reports_the_negotiated_one():
    assert settle(TERMS, Plant(150, (ENGINE,)), {}, {"mill": Deal(100, 0.45)}, 0.46).price == 0.46
