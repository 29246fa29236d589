"""A site's part of a plan, as a convex program that its assets write.

    minimise    Σ linear·x + quadratic·x²       over bounded variables x
    such that   Σ coefficient·x = load          in each step: the balance, whose multiplier is the price of energy
                Σ coefficient·x = right         in each private row, which ties one asset's steps together

Costs are money for the whole step. Every variable is scaled as a power or an energy, so that one accuracy suits all.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgnode.market.horizon import Array, Horizon
from mgnode.market.terms import Terms

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Solution:
    values: Array  # by variable
    multipliers: Array  # by row: the rise in cost if its right-hand side rises by one
    prices: Array  # by step


class Program:
    def __init__(self, terms: Terms, horizon: Horizon, usual_price: float) -> None:
        self.terms, self.horizon = terms, horizon
        self.usual_price = usual_price  # what energy is expected to cost after the horizon
        self.balance: Indices = np.arange(len(horizon))  # the first rows
        self.switches: dict[str, int] = {}  # by asset: the variable that must be at one of its bounds in the first step
        self.row_groups: list[range] = []  # rows of different groups share no variable, except with the balance
        self.size = 0
        self._columns: list[Array] = []
        self._right: list[Array] = []
        self._entries: list[Array] = []

    def variables(self, low: ArrayLike, high: ArrayLike, linear: ArrayLike = 0, quadratic: ArrayLike = 0) -> Indices:
        """As many as the longest of the arguments."""
        columns = _table(low, high, linear, quadratic)
        self._columns.append(columns)
        self.size += columns.shape[1]
        return np.arange(self.size - columns.shape[1], self.size)

    def rows(self, right: ArrayLike, *, new_group: bool = True) -> Indices:
        """Private rows. An asset that adds its rows in several calls passes `new_group` in the first alone."""
        self._right.append(np.atleast_1d(np.asarray(right, dtype=float)))
        first = self.row_groups[-1].stop if self.row_groups else len(self.horizon)
        stop = first + len(self._right[-1])
        self.row_groups.append(range(first if new_group else self.row_groups.pop().start, stop))
        return np.arange(first, stop)

    def enter(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        self._entries.append(_table(rows, variables, coefficients))

    def columns(self) -> Array:
        """`low`, `high`, `linear` and `quadratic`, each by variable."""
        return np.concatenate([np.empty((4, 0)), *self._columns], axis=1)

    def right(self) -> Array:
        """Of the private rows."""
        return np.concatenate([np.empty(0), *self._right])

    def entries(self) -> tuple[Indices, Indices, Array]:
        """The row, the variable and the coefficient of each."""
        rows, variables, coefficients = np.concatenate([np.empty((3, 0)), *self._entries], axis=1)
        return rows.astype(np.intp), variables.astype(np.intp), coefficients


def _table(*rows: ArrayLike) -> Array:
    table = np.empty((len(rows), np.broadcast(*rows).size))
    for line, row in zip(table, rows, strict=True):
        line[:] = row
    return table
