"""`exp(A t) z` for a stiff, sparse `A`, in work that grows only with the root of `|A| t`.

Neither way has anything in common with the Krylov spaces in which a counterexample is found.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.special import ive

from urdl.sets.arrays import Floats

_DEGREE = 8
_STIFF, _LONGEST_SERIES = 200, 1e9
_LARGEST_BAND = 20_000_000
_AGREEMENT = 1e-10
# A series whose terms are this much larger than its start and its sum has met a mode far from the negative axis.
_SWELLING = 30.0


@dataclass(frozen=True, eq=False)
class Stiff:
    """`norm` is a norm of the matrix."""

    matrix: csr_array
    norm: float

    def exponential(self, time: float, state: Floats) -> Floats | None:
        """None where explicit steps would cost less."""
        if self.norm * time < _STIFF:
            return None
        found = self._by_series(time, state) if self.norm * time < _LONGEST_SERIES else None
        return self._by_implicit_steps(time, state) if found is None and self._band <= _LARGEST_BAND else found

    def _by_series(self, time: float, state: Floats) -> Floats | None:
        """Chebyshev's series on `[-norm, 0]`, which has Bessel functions for its coefficients. It suits a diffusion."""
        radius = self.norm * time / 2
        weights = ive(np.arange(math.ceil(9 * math.sqrt(radius)) + 20), radius)
        step, first, swollen = self.matrix, np.abs(state).max(), 0.0
        # The recurrence is in the changes, which keeps the rounding of a slow mode as small as its change.
        change, term, total = step @ state * (2 / self.norm), state.copy(), weights[0] * state
        for order, weight in enumerate(weights[1:]):
            term += change
            total += 2 * weight * term
            if order % 8 == 0:
                swollen = np.maximum(swollen, np.abs(term).max() * math.sqrt(weight / weights[0]))
                if not swollen <= 1e12 * first:
                    return None
            change += step @ term * (4 / self.norm)
        most = _SWELLING * max(first, np.abs(total).max())
        return total if swollen <= most and np.abs(term).max() * weights[-1] <= 1e-17 * most else None

    def _by_implicit_steps(self, time: float, state: Floats) -> Floats | None:
        """Until twice as many give the same answer. They damp no oscillation, so one that they miss shows."""
        steps = math.ceil(math.sqrt(self.norm * time) / 2)
        coarse = _by_pade(self.matrix * (time / steps), steps, state)
        while (steps := 2 * steps) < self.norm * time / 10:
            fine = _by_pade(self.matrix * (time / steps), steps, state)
            if np.abs(fine - coarse).max() <= _AGREEMENT * np.abs(fine).max():
                return fine
            coarse = fine
        return None

    @cached_property
    def _band(self) -> int:
        """About how many entries a factorisation takes. Held inputs may feed every state, but add none."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        moving = np.flatnonzero(np.diff(self.matrix.indptr))
        coupled = csr_array(self.matrix[moving][:, moving])
        place, entries = np.argsort(reverse_cuthill_mckee(coupled)), coupled.tocoo()
        return len(moving) * int(np.abs(place[entries.row] - place[entries.col]).max(initial=0))


def _by_pade(step: csr_array, count: int, state: Floats) -> Floats:
    """Padé's approximation is the product of `(p + x) / (p - x)` over its poles. A conjugate pair takes one solve."""
    from scipy.sparse.linalg import splu

    denominator = [(-1) ** j * math.comb(_DEGREE, j) / math.perm(2 * _DEGREE, j) for j in range(_DEGREE + 1)]
    poles = np.roots(denominator[::-1])
    for pole in poles[poles.imag > 0]:
        solve = splu(csc_array(step - pole * eye_array(len(state)))).solve
        for _ in range(count):
            # Solving for the change, not the state, keeps the rounding of a slow mode as small as its change.
            state = state + 4 * pole.real / pole.imag * solve(step @ state + 0j).imag
    return state
