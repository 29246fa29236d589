"""Solve the normal equations A·D·Aᵀ·y = r of a whole group, by block elimination along the spanning tree.

A site eliminates its assets' private rows, and then the prices that nobody outside its subtree depends on. What is
left, the Schur complement over the prices that are still open, goes to its parent. Answers come back the same way.
Each result of linear algebra is computed at one site and sent to the others, so machines need not agree on its bits.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import numpy as np

from mgnode.market.horizon import Array
from mgnode.market.program import Indices
from mgnode.planning.system import System
from mgnode.pricing.dialogue import Agent, Dialogue, swap_arrays
from mgnode.pricing.group import Group

REGULARISATIONS = (1e-14, 1e-10, 1e-6)  # of the diagonal: the least that makes a matrix positive definite is added


class Elimination:
    """The first `closed` unknowns of a positive definite matrix, expressed through the others."""

    def __init__(self, matrix: Array, closed: int) -> None:
        self._closed = closed
        self._inverse = _inverse_root(matrix[:closed, :closed])
        self._coupling = self._inverse @ matrix[:closed, closed:]
        self.complement = matrix[closed:, closed:] - self._coupling.T @ self._coupling

    def reduce(self, right: Array) -> Array:
        """The right-hand sides, one to a column, that go with `complement`."""
        self._partial = self._inverse @ right[: self._closed]
        return right[self._closed :] - self._coupling.T @ self._partial

    def substitute(self, mix: Array, others: Array) -> Array:
        """The closed unknowns, given the others, for the sum of the latest right-hand sides weighted by `mix`."""
        return np.asarray((self._partial @ mix - self._coupling @ others) @ self._inverse)


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the Cholesky factor. It is all NaN if there is none, which ends the plan at every site."""
    for share in REGULARISATIONS:
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] *= 1 + share
        try:
            return _inverse_of_triangle(np.asarray(np.linalg.cholesky(shifted), dtype=float))
        except np.linalg.LinAlgError:
            continue
    return np.full_like(matrix, np.nan)


def _inverse_of_triangle(lower: Array) -> Array:
    """By halves, as numpy has no triangular solver, and its general one takes several times as long."""
    if len(lower) <= 24:
        return np.asarray(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = _inverse_of_triangle(lower[:half, :half])
    inverse[half:, half:] = _inverse_of_triangle(lower[half:, half:])
    inverse[half:, :half] = -inverse[half:, half:] @ (lower[half:, :half] @ inverse[:half, :half])
    return inverse


def prices_in_front(group: Group, site: str) -> list[str]:
    """The sites whose prices `site` works with: those that it eliminates, and then those that stay open."""
    still_open = group.open_prices[site]
    owned = (peer for peer in group.neighbors[site] if group.owns(site, peer))
    involved = {site, *owned}.union(*(group.open_prices[child] for child in group.children[site]))
    return sorted(involved.difference(still_open)) + still_open


@lru_cache(maxsize=8)
def _upper(size: int) -> Indices:
    """The entries of a symmetric matrix that travel, as indices into the flattened matrix."""
    return np.flatnonzero(np.arange(size)[:, None] <= np.arange(size))


class Front:
    """One site's part in the elimination. Each `solve` is one round, and may carry a few other numbers along."""

    def __init__(self, agent: Agent, system: System, peers: Iterable[str], steps: int) -> None:
        group, self._agent, self._system, self._steps = agent.group, agent, system, steps
        order = {price: index for index, price in enumerate(prices_in_front(group, agent.name))}

        def places(prices: Iterable[str]) -> Indices:
            return (
                steps * np.array([order[price] for price in prices], dtype=np.intp)[:, None] + np.arange(steps)
            ).ravel()

        self._size, self._open = steps * len(order), steps * len(group.open_prices[agent.name])
        self._own = places((agent.name, *peers))
        self._children = {child: places(group.open_prices[child]) for child in group.children[agent.name]}
        # Where the entries of the site's own matrix, and of each child's triangle, go in the flattened front.
        self._own_entries = (self._own[:, None] * self._size + self._own).ravel()
        self._child_entries = {
            child: (at[:, None] * self._size + at).ravel()[_upper(len(at))] for child, at in self._children.items()
        }

    def solve_first(self, weights: Array, right: Array) -> Dialogue[Array]:
        """Factorise A·diag(weights)·Aᵀ, and solve for `right`. The result is by row of the system."""
        shared, *private = self._system.normal_matrices(weights)
        steps, size = self._steps, self._size
        # Rounding in a complement is relative to the diagonal that it is subtracted from.
        shared.flat[:: len(shared) + 1] *= 1 + REGULARISATIONS[0]
        self._private = [Elimination(matrix, len(matrix) - steps) for matrix in private]
        for elimination in self._private:
            shared[:steps, :steps] += elimination.complement
        front = np.zeros(size * size)
        front[self._own_entries] = shared.ravel()

        sizes = {child: len(at) + len(self._child_entries[child]) for child, at in self._children.items()}
        reports = yield from swap_arrays({}, sizes)
        if reports:
            triangles = np.zeros(size * size)
            for child, report in reports.items():
                triangles[self._child_entries[child]] += report[len(self._children[child]) :]
            front += triangles + triangles.reshape(size, size).T.ravel()
            front[:: size + 1] -= triangles[:: size + 1]
        self._prices = Elimination(front.reshape(size, size), size - self._open)
        reduced = self._reduce(right[:, None], reports)
        report = np.concatenate((reduced.ravel(), self._prices.complement.ravel()[_upper(self._open)]))
        answer = yield from self._ask_parent(report, self._open, lambda: np.empty(0))
        return (yield from self._substitute(np.ones(1), answer, np.empty(0)))

    def solve_again(
        self, right: Array, own: Array, merge: Callable[[Array, Array], Array], choose: Callable[[Array], float]
    ) -> Dialogue[tuple[float, Array]]:
        """Solve for right[:, 0] + weight·right[:, 1], with a weight that the root chooses from all sites' `own`."""
        reports = yield from swap_arrays({}, {child: 2 * len(at) + len(own) for child, at in self._children.items()})
        pooled = own
        for report in reports.values():
            pooled = merge(pooled, report[-len(own) :])
        report = np.concatenate((self._reduce(right, reports).ravel(), pooled))
        answer = yield from self._ask_parent(report, self._open + 1, lambda: np.array([choose(pooled)]))
        weight = float(answer[-1])
        return weight, (yield from self._substitute(np.array([1.0, weight]), answer[:-1], answer[-1:]))

    def _reduce(self, right: Array, reports: Mapping[str, Array]) -> Array:
        steps, columns, system = self._steps, right.shape[1], self._system
        shared, nothing = right[system.shared], np.zeros((steps, columns))
        for rows, elimination in zip(system.groups, self._private, strict=True):
            shared[:steps] += elimination.reduce(np.concatenate((right[rows], nothing)))
        front = np.zeros((self._size, columns))
        front[self._own] = shared
        for child, report in reports.items():
            at = self._children[child]
            front[at] += report[: len(at) * columns].reshape(-1, columns)
        return self._prices.reduce(front)

    def _ask_parent(self, report: Array, size: int, as_root: Callable[[], Array]) -> Dialogue[Array]:
        agent = self._agent
        parent = agent.group.parent[agent.name]
        answer = as_root() if parent is None else (yield from swap_arrays({parent: report}, {parent: size}))[parent]
        agent.round += 1
        return answer

    def _substitute(self, mix: Array, still_open: Array, rider: Array) -> Dialogue[Array]:
        system = self._system
        prices = np.concatenate((self._prices.substitute(mix, still_open), still_open))
        yield from swap_arrays({child: np.concatenate((prices[at], rider)) for child, at in self._children.items()}, {})
        solution = np.zeros(len(system.right))
        solution[system.shared] = prices[self._own]
        for rows, elimination in zip(system.groups, self._private, strict=True):
            solution[rows] = elimination.substitute(mix, solution[: self._steps])
        return solution
