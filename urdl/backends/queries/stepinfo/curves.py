"""The responses of all the members of a box, as polynomials in the parameters with proved errors."""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.engines.search.majorants import dearest
from urdl.backends.queries.stepinfo.measures import measure
from urdl.numerics.rounding import above, gamma
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import LowerSet, basis, find
from urdl.sets.arrays import Floats

_STEP, _PACE, _VALUES = 0, 1, slice(2, None)
# Each of the sums that a claim makes of these polynomials takes fewer operations than this.
_OPERATIONS = 32
# Leaving terms out may raise an error by this factor in all, and may take this share of what is left at a time.
_PRUNED, _AT_ONCE = 1.2, 0.3
#: A time here, or in a claim, is off by less than this share of the last one.
MISDATED = 4e-9


@dataclass(frozen=True, eq=False)
class Curves:
    """On `[-1, 1]^d`. The `columns` are the step, the pace, and the response at each of the ascending `times`.

    Each is within its entry of `errors`. Between two times, so is the response of the straight line between them.
    A member's real time is its pace times the time here. The errors are to stay below the `ceilings`.
    """

    terms: LowerSet
    times: Floats
    columns: Floats
    errors: Floats
    ceilings: Floats

    @classmethod
    def of(cls, terms: LowerSet, times: Floats, values: Floats, errors: Floats, step: Series, pace: Series) -> "Curves":
        terms = terms.extended(np.vstack([step.orders, pace.orders]))
        columns = np.zeros((len(terms), 2 + len(times)))
        columns[: len(values), _VALUES] = values
        for place, series in ((_STEP, step), (_PACE, pace)):
            columns[find(series.orders, terms.orders), place] = series.coefficients
        errors = np.append([step.remainder, pace.remainder], errors)
        errors = above(errors + gamma(_OPERATIONS) * np.abs(columns).sum(axis=0), _OPERATIONS)
        return cls(terms, times, columns, errors, _PRUNED * errors)

    @property
    def step(self) -> Floats:
        return self.columns[:, _STEP]

    @property
    def values(self) -> Floats:
        return self.columns[:, _VALUES]

    @property
    def step_error(self) -> float:
        return float(self.errors[_STEP])

    @property
    def error(self) -> Floats:
        """That of the response's distance from its final value, at each time."""
        return self.errors[_VALUES] + self.errors[_STEP]

    @property
    def paces(self) -> tuple[float, float]:
        """Bounds on the pace."""
        radius = above(np.abs(self.columns[1:, _PACE]).sum() + self.errors[_PACE], len(self.terms))
        return self.columns[0, _PACE] - radius, self.columns[0, _PACE] + radius

    def upper(self, of_response: float, of_step: float, constant: float = 0.0) -> Floats:
        """At each time a polynomial that exceeds this weighted sum, as `(term, time)`."""
        found = of_response * self.values + of_step * self.step[:, None]
        error = abs(of_response) * self.errors[_VALUES] + abs(of_step) * self.errors[_STEP]
        found[0] += constant + error + gamma(_OPERATIONS) * abs(constant)
        return found

    def lateness(self, times: Floats, limit: float) -> Floats:
        """For each of these times, a polynomial that exceeds the real time less the limit."""
        found = np.multiply.outer(self.columns[:, _PACE], times)
        found[0] += np.abs(times) * self.errors[_PACE] - limit + gamma(_OPERATIONS) * abs(limit)
        return found

    def figures(self, point: Floats, within: float, sign: float) -> Floats:
        """One member's, each as large (for a positive `sign`) or as small as the errors could make it seem."""
        row, errors = basis(self.terms.orders, point[None]) @ self.columns, sign * self.ceilings
        step, pace = row[:, _STEP], row[0, _PACE]
        found = measure(pace * self.times, row[:, _VALUES], step, within, errors[_VALUES] + errors[_STEP])[:, 0]
        found[_STEP] += errors[_STEP]
        return found

    def until(self, time: float) -> "Curves":
        """Up to the first of the times after this one."""
        count = int(np.searchsorted(self.times, time, side="right")) + 1
        arrays = (each[..., : 2 + count] for each in (self.columns, self.errors, self.ceilings))
        return Curves(self.terms, self.times[:count], *arrays)

    def on(self, middle: Floats, radius: Floats) -> "Curves":
        """On a smaller box, without the terms that have become negligible."""
        columns, errors = self.columns.copy(), self.errors
        sizes = np.abs(columns).sum(axis=0)
        for axis in np.flatnonzero(radius < 1).tolist():
            error, growth = self.terms.restrict(columns, axis, middle[[axis]], radius[[axis]])
            errors, sizes = above(errors + (error + gamma(_OPERATIONS) * growth) * sizes, len(columns)), growth * sizes
        return replace(self, columns=columns, errors=errors).pruned()

    def coarser(self, error: float) -> "Curves":
        """With fewer terms, for about this much more error in the response."""
        more = np.append([error, 0.0], np.full(len(self.times), error))
        return replace(self, ceilings=self.ceilings + more).pruned()

    def pruned(self) -> "Curves":
        sizes = np.abs(self.columns)
        kept = self.terms.closure(dearest(sizes / (_AT_ONCE * (self.ceilings - self.errors)).clip(1e-14 * sizes[0])))
        if kept.mean() > 0.8:
            return self
        errors = above(self.errors + ~kept @ sizes, len(kept))
        return replace(self, terms=LowerSet(self.terms.orders[kept]), columns=self.columns[kept], errors=errors)
