"""Each kind of asset as blocks, and a site's plant for one slot."""

from collections.abc import Mapping
from dataclasses import dataclass

from mgnode.market.blocks import Block, add_up, share_out


@dataclass(frozen=True)
class Asset:
    name: str
    blocks: tuple[Block, ...]  # what it bids
    fixed: float = 0.0  # paid every hour, running or not
    books: tuple[Block, ...] | None = None  # what it costs in money, if its bids also count the worth of stored energy
    renewable: bool = False  # what it does not give is lost, and is reported as curtailed

    def cost(self, power: float) -> float:
        """Money per hour."""
        return self.fixed + _cheapest(self.books or self.blocks, power)

    def bid_cost(self, power: float) -> float:
        return self.fixed + _cheapest(self.blocks, power)


def _cheapest(blocks: tuple[Block, ...], power: float) -> float:
    return add_up(map(Block.cost, blocks, share_out(blocks, power)))


@dataclass(frozen=True)
class Plant:
    """Everything behind one site's meter during one slot. It never leaves the site."""

    load: float
    assets: tuple[Asset, ...] = ()

    @property
    def blocks(self) -> list[Block]:
        return [block for asset in self.assets for block in asset.blocks if block.low or block.high]

    def curtailed(self, dispatch: Mapping[str, float]) -> dict[str, float]:
        """By renewable: the power that is available and not used."""
        available = {asset.name: add_up(b.high for b in asset.blocks) for asset in self.assets if asset.renewable}
        return {name: max(power - dispatch[name], 0.0) for name, power in available.items()}


def generator(name: str, running: Block, fixed: float = 0.0, overload: tuple[float, float] | None = None) -> Asset:
    """`overload` is a soft limit `(above, quadratic)`, which adds `quadratic·(power − above)²` past `above`."""
    if overload is None or overload[0] >= running.high:
        return Asset(name, (running,), fixed)
    above, extra = overload
    beyond = Block(
        max(running.low - above, 0.0), running.high - above, running.marginal(above), running.quadratic + extra
    )
    return Asset(name, (running._replace(low=min(running.low, above), high=above), beyond), fixed)


def renewable(name: str, available: float, cost: float = 0.0) -> Asset:
    return Asset(name, (Block(0.0, available, cost),), renewable=True)


def flexible_load(name: str, most: float, value: float) -> Asset:
    return Asset(name, (Block(-most, 0.0, value),))


def grid(import_max: float, import_price: float, export_max: float, export_price: float) -> Asset:
    # One meter cannot run both ways at once, so exporting must not seem to pay for importing.
    if import_max:
        export_price = min(export_price, import_price)
    return Asset("grid", (Block(-export_max, 0.0, export_price), Block(0.0, import_max, import_price)))
