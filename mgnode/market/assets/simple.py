"""The assets that are a single block, and have no memory."""

from dataclasses import dataclass

from mgnode.market.assets.base import Asset, Guidance, State
from mgnode.market.blocks import Block
from mgnode.market.horizon import Period, Profile
from mgnode.market.plant import Bid
from mgnode.market.terms import Terms


@dataclass(frozen=True)
class Renewable(Asset):
    available: Profile
    cost: Profile

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        return Bid(self.name, (Block(0.0, self.available(*slot), self.cost(*slot)),), renewable=True)


@dataclass(frozen=True)
class FlexibleLoad(Asset):
    most: Profile
    value: Profile

    def bid(self, terms: Terms, slot: Period, state: State, guidance: Guidance) -> Bid:
        return Bid(self.name, (Block(-self.most(*slot), 0.0, self.value(*slot)),))
