"""The local problem (the paper's equations 8 and 9): one site's best answer to a set of asking prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mgnode.market.blocks import Block, add_up, clearing_price, share_out, supply
from mgnode.market.plant import Plant
from mgnode.market.terms import Line, Terms

SLOPE = 1e-8  # the least rise in price across a block, as a share of the price range
REACH = 2e-3  # of a correction, as a share of the price range


def regularisation(terms: Terms) -> float:
    """The rise in price that a flat block is given for bidding. Prices that are closer than this count as equal."""
    return SLOPE * terms.price_range


class Response(NamedTuple):
    value: float  # the site's marginal value of energy, which is its asking price whenever it offers any
    offer: float  # the paper's ε
    bids: dict[str, float]  # the paper's E, by seller
    need: float  # net power that the site's own optimum takes from its lines
    spreads: dict[str, float]  # `value` less each seller's asking price
    asking: Mapping[str, float]


@dataclass(frozen=True)
class LocalProblem:
    terms: Terms
    plant: Plant
    lines: Mapping[str, Line]  # the lines under negotiation, by neighbor
    held: float = 0.0  # net power that arrives over all other lines

    @property
    def demand(self) -> float:
        return self.plant.load - self.held

    @cached_property
    def blocks(self) -> list[Block]:
        """The plant's blocks, with unserved load and spill.

        Those two stop at what the site would shed or spill alone. That loses no optimum, and keeps a site from
        shedding its load to sell the energy when both it and the buyer are at the price cap.
        """
        blocks, floor, cap = self.plant.blocks, self.terms.price_floor, self.terms.price_cap
        short = self.demand - supply(blocks, math.nextafter(cap, math.inf))
        surplus = supply(blocks, floor) - self.demand
        if short > 0:
            blocks.append(Block(0.0, short, cap))
        if surplus > 0:
            blocks.append(Block(-surplus, 0.0, floor))
        return blocks

    @cached_property
    def _own(self) -> list[Block]:
        alone = zip(self.blocks, share_out(self.blocks, self.demand), strict=True)
        return [self._sloped(block, abs(block.linear), power) for block, power in alone]

    @cached_property
    def _purchases(self) -> dict[str, Block]:
        level = max(self.terms.price_cap, -self.terms.price_floor)  # a line answers to the spread, at any price
        return {seller: self._sloped(line.purchase, level) for seller, line in self.lines.items() if line.import_max}

    @cached_property
    def _sales(self) -> dict[str, Block]:
        """The neighbors' purchases from this site, as they regularise them."""
        level = max(self.terms.price_cap, -self.terms.price_floor)
        return {buyer: self._sloped(line.sale, level) for buyer, line in self.lines.items() if line.export_max}

    def _sloped(self, block: Block, level: float, alone: float = 0.0) -> Block:
        """Regularise a block: a flat one's response jumps from limit to limit, so that no price would balance it.

        The slope is also steep enough that the response to two neighboring floating-point prices, near `level`, differs
        by well under the tolerance. The marginal cost stays exact at `alone`, the block's power with no trade. So the
        slope can only understate what a trade gains, and never makes a losing trade look good.
        """
        if block.low == block.high:
            return block
        terms = self.terms
        resolvable = 16 * math.ulp(level) / terms.tolerance
        slope = max(regularisation(terms) / (block.high - block.low), resolvable)
        quadratic = max(block.quadratic, slope / 2)
        return block._replace(linear=block.linear - 2 * (quadratic - block.quadratic) * alone, quadratic=quadratic)

    def solve(self, own_price: float, asking: Mapping[str, float]) -> Response:
        value, demand, purchases = own_price, self.demand, self._purchases
        need = demand - supply(self._own, value)
        offer = add_up([block.response(value - asking[seller]) for seller, block in purchases.items()]) - need
        if offer < 0:  # selling does not pay at this price: the site covers only itself, at a higher one
            priced = [Block(0.0, b.high, b.linear + asking[seller], b.quadratic) for seller, b in purchases.items()]
            if blocks := self._own + priced:
                value = max(clearing_price(blocks, demand), own_price)
            offer, need = 0.0, demand - supply(self._own, value)
        spreads = {seller: value - asking[seller] for seller in purchases}
        bids = {seller: block.response(spreads[seller]) for seller, block in purchases.items()}
        return Response(value, offer, bids, need, spreads, asking)

    def balanced(self, response: Response) -> Response:
        """The response, with the rounding in its bids removed, so that they add up to exactly what the site needs.

        Over a flat line, the last bit of the site's `value` moves a bid by a good part of the tolerance. Left in, that
        error tilts every cut along the direction in which all prices rise together, and old cuts contradict new ones.
        """
        purchases, bids = self._purchases, response.bids
        inside = [seller for seller, bid in bids.items() if 0 < bid < purchases[seller].high]
        if response.offer or not inside:
            return response
        flattest = min(inside, key=lambda seller: purchases[seller].quadratic)
        marginal = (block for block in self._own if block.low < block.response(response.value) < block.high)
        if any(block.quadratic < purchases[flattest].quadratic for block in marginal):
            return response  # the rounding is in one of the site's own blocks, which no neighbor sees
        bid = bids[flattest] + response.need - add_up(bids.values())
        return response._replace(bids=bids | {flattest: min(max(bid, 0.0), purchases[flattest].high)})

    def correction(self, own_price: float, asking: Mapping[str, float], asked: Mapping[str, float]) -> float:
        """The change in its own price that would balance the site, if all other sites kept their marginal values.

        A buyer's value follows from its bid. The whole group learns the result, so it is cut off at `REACH`: a site
        says nothing of its costs at prices that are not near to those under discussion.
        """
        blocks = self._own + [Block(0.0, b.high, b.linear + asking[s], b.quadratic) for s, b in self._purchases.items()]
        for buyer, sale in self._sales.items():
            value = own_price + sale.marginal(asked[buyer])
            if not asked[buyer]:
                value = min(value, asking[buyer])
            blocks.append(Block(-sale.high, 0.0, value - sale.linear, sale.quadratic))
        reach = REACH * self.terms.price_range
        return min(max(clearing_price(blocks, self.demand) - own_price, -reach), reach) if blocks else 0.0

    def gain(self, old: Response, new: Response) -> tuple[float, float]:
        """How far the site's share of the dual value rose from `old` to `new`, and the size of the terms summed.

        Integrating the responses over the price change keeps the difference accurate however small it gets, which
        subtracting two costs would not. It also says nothing about the level of the site's costs.
        """
        rise = new.value - old.value
        parts = [rise * self.demand]
        parts += [-rise * block.mean_response(old.value, new.value) for block in self._own]
        for seller, block in self._purchases.items():
            widening = rise - (new.asking[seller] - old.asking[seller])
            parts.append(-widening * block.mean_response(old.spreads[seller], new.spreads[seller]))
        return add_up(parts), add_up(map(abs, parts))
