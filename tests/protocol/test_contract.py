import random
from dataclasses import replace
from decimal import Decimal

import pytest

from mgnode.market.blocks import Block
from mgnode.market.settlement import Deal, settle
from mgnode.market.terms import Line
from mgnode.protocol.contract import draft
from tests.ledgers import JUNE, contract
from tests.market.test_blocks import FARM, TERMS

LINE = Line(Block(0, 50, 0), Block(0, 50, 0))


def test_only_a_contract_with_a_fee_signs_the_second_text():
    terms = b'"valley",1780272000,1780275600,1,"farm","mill","12.5","0.25","kW","EUR"'
    assert contract().text() == b'["mgnode contract",1,%s]' % terms
    assert replace(contract(), fee=Decimal("-1E+1")).text() == b'["mgnode contract",2,%s,"-10"]' % terms


@pytest.mark.parametrize("slot", [300, 900, 3600])
def test_both_ends_draft_the_same_fee(slot):
    terms, draw = replace(TERMS, slot=slot), random.Random(slot)
    for _ in range(200):
        flow, fee = (draw.choice([0, 1e-9, 1, 40]) * draw.uniform(-1, 1) for _ in range(2))
        ours = draft(terms, JUNE, 1, "farm", "mill", LINE, Deal(flow, 0.2, fee))
        assert ours.text() == draft(terms, JUNE, 1, "mill", "farm", LINE, Deal(-flow, 0.2, -fee)).text()
        assert ours.deal("farm").fee == -ours.deal("mill").fee == pytest.approx(fee, abs=1e-5)


def test_a_fee_is_a_payment_and_no_cost():
    free, paid = (settle(TERMS, FARM, {"mill": LINE}, {"mill": Deal(10, 0.1, fee)}) for fee in (0, 3))
    assert (paid.cost, paid.net_cost, paid.objective) == pytest.approx(
        (free.cost, free.net_cost + 3, free.objective + 3)
    )
