"""What is asked of an engine for one cell, and what comes back."""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.tails.tails import Tails
from urdl.backends.queries.stepinfo.curves import Curves
from urdl.backends.queries.stepinfo.measures import as_stairs
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import LowerSet
from urdl.sets.arrays import Floats


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """`excess` is the largest error, in units of what is allowed. `blame` has each coordinate's part in it."""

    curves: Curves | None
    excess: float
    blame: Floats
    work: float


@dataclass(frozen=True, eq=False)
class FitJob:
    """The response is `sign * (y - origin)`. Its error may be `allowed` in each of the cell's windows.

    If `paced`, each member may get a clock of its own.
    """

    subdomain: Subdomain
    cell: Cell
    allowed: Floats
    paced: bool
    tails: Tails
    sign: float
    origin: float

    @property
    def axes(self) -> list[int]:
        return self.cell.axes(self.subdomain.system)

    def expander(self) -> Expander:
        return Expander(self.cell.lower, self.cell.upper, self.axes)

    def blame(self, shares: Floats | None = None) -> Floats:
        """From the axes' shares in the missing terms. With none, a coefficient has a kink or is close to a pole."""
        shares = shares if shares is not None and shares.any() else np.ones(len(self.axes))
        return np.bincount(np.array(self.axes, dtype=np.intp), shares, len(self.cell.lower)).astype(float)

    def curves(
        self, terms: LowerSet, times: Floats, y: Floats, errors: Floats, final: Series, pace: Series | None = None
    ) -> Curves | None:
        """From `y` as `(term, time)`, within these errors. None if they are not finite."""
        values = self.sign * y
        values[0] -= self.sign * self.origin
        errors = or_infinite(above(errors + gamma(2) * abs(self.origin), 1))
        if self.subdomain.system.discrete:
            times, values, errors = *as_stairs(times, values), np.repeat(errors, 2)
        step = replace(final, coefficients=self.sign * final.coefficients)
        step += Series.constant(-self.sign * self.origin, final.axes, gamma(1) * abs(self.origin))
        found = Curves.of(terms, times, values, errors, step, pace or Series.constant(1.0, final.axes))
        return found if np.isfinite(found.errors).all() else None
