"""What a site knows of the past and the hours ahead, and what its own plant will have to spare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mgnode.market.assets import Plant
from mgnode.market.terms import Line, Terms

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Seen:
    """What a negotiation showed a site: of a slot, or of a period previewed without batteries."""

    start: int
    price: float  # its marginal value of energy
    deals: Mapping[str, tuple[float, ...]]  # by neighbor: the flow into the site, and the contract's price


@dataclass(frozen=True)
class Outlook:
    """All that a deployed site knows when it bids for the slot at `start`."""

    terms: Terms
    lines: Mapping[str, Line]
    start: int
    step: int  # seconds that each of `plants` covers: the slot, or a multiple of it when slots are short
    plants: Sequence[Plant]  # its own forecasts without batteries, from `start` on
    past: Sequence[Seen]  # oldest first, about one a step; may be empty or have holes
    previews: Sequence[Seen] = ()  # oldest first, from days back to about a day ahead; may have holes too
    preview_step: int = 3600  # seconds that each preview covers, from a multiple of it


def spare(plants: Sequence[Plant], prices: Array) -> Array:
    """Each plant's supply less its load, by plant and price."""
    rows: dict[tuple[float, ...], int] = {}  # most blocks recur in every plant, so each is worked out once
    owned = [(owner, rows.setdefault(b, len(rows))) for owner, plant in enumerate(plants) for b in plant.blocks]
    low, high, linear, quadratic = np.array(list(rows), dtype=float).reshape(-1, 4).T[..., None]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        responses = np.fmin(np.fmax((prices - linear) / np.abs(2 * quadratic), low), high)
    counts = np.zeros((len(plants), len(rows)))
    np.add.at(counts, tuple(np.array(owned, dtype=int).reshape(-1, 2).T), 1)
    return np.asarray(counts @ responses - [[plant.load] for plant in plants])


def own_prices(outlook: Outlook) -> Array:
    """The distinct prices at which the site's own assets start, stop or are half way."""
    blocks = {block for plant in outlook.plants for block in plant.blocks}
    prices = [block.marginal(at) for block in blocks for at in (block.low, (block.low + block.high) / 2, block.high)]
    return np.unique(np.clip(prices, outlook.terms.price_floor, outlook.terms.price_cap))
