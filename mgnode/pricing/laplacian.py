"""Solve a grounded graph Laplacian by elimination along the spanning tree.

Row i reads `ground[i]·x[i] + Σ weights[i, j]·(x[i] − x[j]) = right[i]`. Keeping the ground apart from the diagonal
makes elimination free of subtraction, so it stays accurate when the weights span twenty orders of magnitude.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mgnode.pricing.dialogue import Agent, Dialogue, Exchange, NoAgreementError, Numbers


class Row(NamedTuple):
    ground: float
    right: float
    weights: Mapping[str, float]  # of the lines that the site owns, by neighbor


class Rider(NamedTuple):
    """Numbers that are pooled as by `Agent.all_reduce`, at the end of the elimination's own messages."""

    size: int
    merge: Callable[[Mapping[str, Numbers]], Numbers]

    def split(self, numbers: Numbers) -> tuple[Numbers, Numbers]:
        return numbers[: len(numbers) - self.size], numbers[len(numbers) - self.size :]


NO_RIDER = Rider(0, lambda _: ())


def solve(agent: Agent, own: Row, rider: Rider = NO_RIDER) -> Dialogue[tuple[float, Numbers]]:
    """One round, after which the site knows its own x and the rider's result.

    Up goes the Schur complement over the prices that are still open. Down come their values.
    """
    group, name = agent.group, agent.name
    ground, right, weights = own
    opens = {child: group.open_prices[child] for child in group.children[name]}
    still_open = group.open_prices[name]
    closing = sorted({name, *weights}.union(*opens.values()).difference(still_open))
    place = {price: index for index, price in enumerate(closing + still_open)}
    places = {child: np.array([place[price] for price in prices], dtype=int) for child, prices in opens.items()}
    size, closed = len(place), len(closing)

    # The upper triangle holds the weights, and two more columns hold the ground and the right-hand side.
    front = np.zeros((size, size + 2))
    front[place[name], size:] = ground, right
    for peer, weight in weights.items():
        front[min(place[name], place[peer]), max(place[name], place[peer])] = weight
    reports = yield Exchange({}, {child: _packed_size(len(prices)) + rider.size for child, prices in opens.items()})
    riders = {}
    for child, numbers in reports.items():
        report, riders[child] = rider.split(numbers)
        rows, columns = _packing(len(places[child]))
        where = np.append(places[child], (size, size + 1))
        front[np.minimum(where[rows], where[columns]), np.maximum(where[rows], where[columns])] += report

    with np.errstate(all="ignore"):
        for k in range(closed):
            row = front[k, k + 1 :]
            ties = row[:-2].copy()
            row /= row[:-1].sum()
            front[k + 1 :, k + 1 :] += ties[:, None] * row
    x = np.zeros(size)
    report = _finite(front[closed:, closed:][_packing(size - closed)]) + rider.merge(riders)
    x[closed:], pooled = rider.split((yield from agent.pass_up(report, size - closed + rider.size)))
    with np.errstate(all="ignore"):
        for k in reversed(range(closed)):
            x[k] = front[k, -1] + front[k, k + 1 : size] @ x[k + 1 :]
    solution = _finite(x)
    yield Exchange({child: tuple(x[where].tolist()) + pooled for child, where in places.items()}, {})
    return solution[place[name]], pooled


@lru_cache(maxsize=32)
def _packing(size: int) -> tuple[np.ndarray, ...]:
    """The entries of a front that travel: the Schur complement over the prices still open."""
    return np.nonzero(np.arange(size)[:, None] < np.arange(size + 2))


def _packed_size(size: int) -> int:
    return size * (size + 3) // 2


def _finite(values: np.ndarray) -> Numbers:
    if not np.isfinite(values).all():
        raise NoAgreementError("the equations for the price changes have no solution")
    return tuple(values.tolist())
