"""What a site brings to one slot's market: its load, and a bid for each asset."""

from collections.abc import Mapping
from dataclasses import dataclass

from mgnode.market.blocks import Block, add_up, share_out


@dataclass(frozen=True)
class Bid:
    """One asset in one slot. All money is per hour."""

    name: str
    blocks: tuple[Block, ...]
    fixed: float = 0.0  # paid whatever the power
    books: tuple[Block, ...] | None = None  # what the power costs in money, if `blocks` also count its effect later on
    renewable: bool = False  # what it does not give is lost, and is reported as curtailed
    running: bool | None = None  # None for an asset that has no on and off
    liability: float = 0.0  # what a start commits the site to lose in later slots; it is not paid in this one

    def cost(self, power: float) -> float:
        """In money. An asset takes power or gives it, even if its books would pay for doing both at once."""
        if not self.books:
            return self.fixed + _cheapest(self.blocks, power)
        one_way = tuple(block for block in self.books if (block.low < 0 if power < 0 else block.high > 0))
        return self.fixed + _cheapest(one_way, power)

    def bid_cost(self, power: float) -> float:
        """In money, plus what it costs or saves in later slots."""
        return self.fixed + self.liability + _cheapest(self.blocks, power)


def _cheapest(blocks: tuple[Block, ...], power: float) -> float:
    return add_up(map(Block.cost, blocks, share_out(blocks, power)))


@dataclass(frozen=True)
class Plant:
    """Everything behind one site's meter during one slot. It never leaves the site."""

    load: float
    assets: tuple[Bid, ...] = ()

    @property
    def blocks(self) -> list[Block]:
        return [block for asset in self.assets for block in asset.blocks if block.low or block.high]

    @property
    def running(self) -> dict[str, bool]:
        """By unit that can stop: whether it is to run."""
        return {asset.name: asset.running for asset in self.assets if asset.running is not None}

    def curtailed(self, dispatch: Mapping[str, float]) -> dict[str, float]:
        """By renewable: the power that is available and not used."""
        available = {asset.name: add_up(b.high for b in asset.blocks) for asset in self.assets if asset.renewable}
        return {name: max(power - dispatch[name], 0.0) for name, power in available.items()}
