"""Solve `(s - A) x = b` well enough for a guess: by a factorisation, or by iteration where that would fill in."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from urdl.flow.exponential import growth_of
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.graphs import depth
from urdl.sets.arrays import Floats

Solve = Callable[[Floats], Floats]

_ACCURACY = 1e-7
# About how many rows are smoothed in all.
_SMOOTHED, _MOST_FOR_SMOOTHING = 500, 4e10


class Solvers:
    """In discrete time `A` is the change in one step. `spent` counts the work of a search for a space."""

    def __init__(self, ivp: InitialValueProblem) -> None:
        self._ivp, self.spent = ivp, 0.0
        center, size = ivp.intervals.center, ivp.size
        self._speed = growth_of(ivp.intervals.sizes)[0] + ivp.discrete
        # A factorisation is dense across the graph's narrowest cut, which is about as wide as one layer of a search.
        width = size / (1 + depth(center, int(np.diff(center.indptr).argmax()))) / 2
        self._factoring = min(300 * width**3, 2.0 * size**3) + 1000.0 * center.nnz + 2e6
        self._solving = 10 * min(30 * width**2, size**2) + 60.0 * center.nnz + 2e5

    @cached_property
    def smooth(self) -> Solve | None:
        """From rows to rows times `inv(B)`, if the system has a smoothing whose factors are affordable."""
        if self._ivp.smoothing is None or self._direct(_SMOOTHED) > _MOST_FOR_SMOOTHING:
            return None
        solve, self.spent = _factored(self._ivp.smoothing.B), self.spent + self._direct(_SMOOTHED)
        return lambda rows: solve(rows.T).T

    def cost(self, pole: float, solves: float) -> float:
        return min(self._direct(solves), self._iterative(pole, solves))

    def at(self, A: csr_array) -> Callable[[float, int], Solve]:
        """For one matrix: from a pole, and how many solves are coming, to a solver."""
        from scipy.sparse.linalg import bicgstab

        factored: dict[float, Solve] = {}

        def solver(pole: float, solves: int) -> Solve:
            if pole in factored:
                self.spent += solves * self._solving
                return factored[pole]
            shifted = (pole + self._ivp.discrete) * eye_array(A.shape[0]) - A
            if self._iterative(pole, 3 * solves) < self._direct(3 * solves):
                self.spent += self._iterative(pole, solves)
                most = 3 * math.ceil(self._iterations(pole))
                return lambda b: bicgstab(shifted, b / np.abs(b).max(), rtol=_ACCURACY, maxiter=most)[0]
            self.spent += self._direct(solves)
            try:
                factored[pole] = _factored(shifted)
            except RuntimeError:
                # The pole is a mode of an unstable system.
                return lambda b: b
            return factored[pole]

        return solver

    def _direct(self, solves: float) -> float:
        return self._factoring + solves * self._solving

    def _iterative(self, pole: float, solves: float) -> float:
        each = 12.0 * self._ivp.intervals.center.nnz + 80.0 * self._ivp.size + 4e5
        return solves * self._iterations(pole) * each

    def _iterations(self, pole: float) -> float:
        """Springs are as stiff as the square of their frequency."""
        ratio = min(self._speed / pole, 1e12)
        return 4 + 5 * (2 * ratio if self._ivp.norm.growth.pairs is not None else math.sqrt(ratio))


def _factored(matrix: csr_array) -> Solve:
    """The order suits a matrix whose pattern is nearly symmetric, as a mesh's is."""
    from scipy.sparse.linalg import splu

    return splu(csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
