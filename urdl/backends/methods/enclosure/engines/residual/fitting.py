"""Interpolate the solution in the parameters, on a set of terms that grows where the residual costs most."""

import math

import numpy as np

from urdl.backends.methods.enclosure.engines.residual import trajectories
from urdl.backends.methods.enclosure.engines.residual.check.defects import Hint
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.errors import Guess, Residuals
from urdl.backends.methods.enclosure.engines.residual.check.timelines import Timeline
from urdl.numerics import leja
from urdl.numerics.rounding import FLOOR
from urdl.numerics.sparse_chebyshev import LowerSet, Orders, constant_order
from urdl.sets.arrays import Floats

# Three arrays of this many numbers are alive at once.
_MOST_ENTRIES = 16_000_000
_LEAST_GROWTH, _MOST_GROWTH, _FIRST_TERMS = 1.25, 2.5, 24
# With more axes than this, splitting the cell is no remedy, so a fit that will fall short still does its best.
_MOST_SPLIT = 25
# A round can raise the excess, so the first few say little. No fit is given up before this share of its work.
_PATIENCE = 0.15


class Fit:
    """The guess so far, and what it has cost."""

    def __init__(self, equation: Equation, timeline: Timeline, pinned: bool = False) -> None:
        self.equation, self.timeline, self._pinned = equation, timeline, pinned
        self.terms, self.work = LowerSet(constant_order(len(equation.expander.axes))), 0.0
        self._values = self._solved(self.terms.orders)
        self._coefficients = self._values.copy()
        self._history: list[tuple[int, float]] = []
        self.most_terms = _MOST_ENTRIES // self._values.size

    def residuals(self, dynamics: Hint, outputs: Hint) -> Residuals:
        guess = Guess(self.terms, self.timeline, self._coefficients)
        found = Residuals.of(self.equation, guess, dynamics, outputs, self._pinned)
        self.work += found.dynamics.work + found.outputs.work
        return found

    def grow(self, residuals: Residuals, excess: float, work: float = math.inf) -> bool:
        """Add the dearest terms, to bring `excess` down to 1. False if that seems to take more than `work` in all."""
        count, (orders, scores) = len(self.terms), _candidates(residuals)
        self._history.append((count, excess))
        most = min(count * work / self.work, self.most_terms)
        if not 0 < scores.sum() < math.inf or most < _LEAST_GROWTH * count + 1:
            return False
        wanted = _MOST_GROWTH * count + _FIRST_TERMS
        if len(self._history) > 2 and work < math.inf:
            # The excess falls like a power of the number of terms, and the power rises.
            fewer, before = self._history[-2]
            power = max(math.log(before / excess) / math.log(count / fewer), 0.0)
            out_of_reach = len(self._history) > 3 and math.log(excess) > (1.5 * power + 1) * math.log(most / count)
            if out_of_reach and orders.shape[1] <= _MOST_SPLIT and self.work > _PATIENCE * work:
                return False
            wanted = min(wanted, count * max((1.15 * excess) ** (1 / (power + 0.3)), _LEAST_GROWTH))
        ranking = np.argsort(-scores)
        useful = np.searchsorted(np.cumsum(scores[ranking]), (1 - 0.1 / excess) * scores.sum()) + 1
        count = math.ceil(min(useful, min(wanted, most) - count))
        done, self.terms = len(self.terms), self.terms.extended(orders[ranking[:count]])
        self._values = np.concatenate([self._values, self._solved(self.terms.orders[done:])], axis=1)
        values, known = (each.reshape(*each.shape[:2], -1) for each in (self._values, self._coefficients))
        self._coefficients = leja.interpolate_rows(self.terms, values, known).reshape(self._values.shape)
        # Sorting the orders of the products outweighs all else where there are very many axes.
        self.work += 40.0 * self._values.size + 6e6 + 300.0 * len(self.terms) * orders.shape[1] ** 2
        return True

    def _solved(self, orders: Orders) -> Floats:
        self.work += len(orders) * trajectories.cost(self.equation, self.timeline) + 3e6
        return trajectories.solve(
            self.equation, self.equation.expander.parameters_at(leja.nodes(orders)), self.timeline
        )


def blame(residuals: Residuals) -> Floats:
    """Each axis's share in the cost of the terms that are missing."""
    orders, scores = _candidates(residuals)
    shares = np.nan_to_num(scores, posinf=1e100) @ orders
    return shares / max(shares.sum(), FLOOR)


def _candidates(residuals: Residuals) -> tuple[Orders, Floats]:
    orders = np.vstack([residuals.dynamics.beyond, residuals.outputs.beyond])
    scores = np.append(residuals.dynamics.scores, residuals.outputs.scores)
    possible = orders.max(axis=1, initial=0) <= leja.HIGHEST_ORDER
    return orders[possible], scores[possible] * leja.magnification(orders[possible])
