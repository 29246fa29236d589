"""A site's program as the solver wants it: with no fixed variables, and with a quick way to form A·D·Aᵀ."""

from collections.abc import Mapping

import numpy as np

from mgnode.market.horizon import Array
from mgnode.market.program import Indices
from mgnode.planning.model import Model

SLIVER = 1e-6  # of the tolerance: a variable with less room than this is fixed


class System:
    """minimise Σ linear·x + quadratic·x² such that A·x = right and low < x < high.

    The rows are the model's: the balance, then the private rows, then this site's terms in its neighbors' balances.
    """

    def __init__(self, model: Model, switched: Mapping[str, bool]) -> None:
        program, steps = model.program, len(model.program.horizon)
        low, high, linear, quadratic = program.columns()
        for name, running in switched.items():
            index = program.switches[name]
            low[index] = high[index] = high[index] if running else low[index]
        rows, variables, coefficients = program.entries()
        right = np.concatenate((model.demand, program.right(), np.zeros(steps * len(model.peers))))
        sliver = SLIVER * program.terms.tolerance
        private = (rows >= steps) & (rows < model.own_rows)
        _fix_forced(low, high, right, rows[private], variables[private], coefficients[private], sliver)

        self.free = free = high - low > sliver
        self.values = np.where(free, 0.0, low)  # of all the program's variables; the free ones are the solver's to find
        self.right = right - np.bincount(rows, coefficients * self.values[variables], len(right))
        self.low, self.high, self.linear, self.quadratic = low[free], high[free], linear[free], quadratic[free]
        self.fixed_cost = float((linear + quadratic * self.values) @ self.values)
        kept = np.flatnonzero(free[variables] & (coefficients != 0))
        kept = kept[np.argsort(variables[kept], kind="stable")]
        self._rows, self._coefficients = rows[kept], coefficients[kept]
        self._variables = (np.cumsum(free) - 1)[variables[kept]]

        used = np.bincount(self._rows, minlength=len(right)) > 0
        self.right[steps : model.own_rows] *= used[steps : model.own_rows]
        groups = [group.start + np.flatnonzero(used[group.start : group.stop]) for group in program.row_groups]
        self.groups = [group for group in groups if len(group)]  # the private rows that still have a variable
        self.shared = np.concatenate((program.balance, *model.peers.values()))
        self._lay_out(steps)

    def _lay_out(self, steps: int) -> None:
        """Find where each product of two entries of one column goes in the buffer that `normal_matrices` fills."""
        counts = np.bincount(self._variables, minlength=len(self.low))
        repeats = counts[self._variables]
        one = np.repeat(np.arange(len(repeats)), repeats)
        offset_in_column = np.arange(len(one)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        other = (np.cumsum(counts) - counts)[self._variables[one]] + offset_in_column
        self._weighted, self._products = self._variables[one], self._coefficients[one] * self._coefficients[other]

        # Matrix 0 is over the shared rows. Matrix g is over the rows of group g, followed by the balance.
        self._sizes = np.array([len(self.shared), *(len(group) + steps for group in self.groups)])
        self._offsets = np.concatenate(([0], np.cumsum(self._sizes**2)))
        matrix_of, place = np.zeros((2, len(self.right)), dtype=np.intp)
        for number, rows in enumerate((self.shared, *self.groups)):
            matrix_of[rows], place[rows] = number, np.arange(len(rows))
        pair = self._rows[one], self._rows[other]
        matrix = np.maximum(matrix_of[pair[0]], matrix_of[pair[1]])
        size = self._sizes[matrix]
        row, column = (place[rows] + (matrix_of[rows] != matrix) * (size - steps) for rows in pair)
        self._targets = self._offsets[matrix] + row * size + column

    def normal_matrices(self, weights: Array) -> list[Array]:
        """A·diag(weights)·Aᵀ over the shared rows, and then for each group over its rows and the balance.

        The balance's own block is in the first matrix alone.
        """
        flat: Array = np.asarray(
            np.bincount(self._targets, self._products * weights[self._weighted], self._offsets[-1])
        )
        return [
            flat[at : at + n * n].reshape(n, n)
            for at, n in zip(self._offsets.tolist(), self._sizes.tolist(), strict=False)
        ]

    def times(self, x: Array) -> Array:
        """A·x"""
        return np.asarray(np.bincount(self._rows, self._coefficients * x[self._variables], len(self.right)))

    def magnitudes(self, x: Array) -> Array:
        """|A|·|x|"""
        return np.asarray(np.bincount(self._rows, np.abs(self._coefficients * x[self._variables]), len(self.right)))

    def transposed_times(self, y: Array) -> Array:
        """Aᵀ·y"""
        return np.asarray(np.bincount(self._variables, self._coefficients * y[self._rows], len(self.low)))


def _fix_forced(
    low: Array, high: Array, right: Array, rows: Indices, variables: Indices, coefficients: Array, sliver: float
) -> None:
    """Fix the variables of each row that only one choice can satisfy, such as the output of a unit that is off.

    An interior-point method needs room on both sides of every variable, and such a row leaves none.
    """
    rising = coefficients > 0
    for _ in range(len(right)):
        at_low, at_high = coefficients * low[variables], coefficients * high[variables]
        least = np.bincount(rows, np.minimum(at_low, at_high), len(right))
        most = np.bincount(rows, np.maximum(at_low, at_high), len(right))
        free = (high[variables] - low[variables] > sliver) & (coefficients != 0)
        down, up = free & (least >= right - sliver)[rows], free & (most <= right + sliver)[rows]
        if not (down.any() or up.any()):
            return
        to_low, to_high = variables[np.where(rising, down, up)], variables[np.where(rising, up, down)]
        high[to_low] = low[to_low]
        low[to_high] = high[to_high]
