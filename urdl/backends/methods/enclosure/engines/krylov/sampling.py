"""A checked response at some times, and bounds on its derivatives between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from urdl.flow.krylov.check.residual import CheckedResponse
from urdl.flow.krylov.check.timeline import derivative
from urdl.flow.samples import Samples, piecewise_values
from urdl.flow.windows import Cell, subdivided
from urdl.numerics.rounding import above, gamma
from urdl.sets.arrays import Floats, Indices

# The shares of the slack for the chords and for the signals' integral.
_FOR_CHORDS, _FOR_AREAS = 0.12, 0.05


@dataclass(frozen=True, eq=False)
class KrylovSamples:
    """Time `i` is read from `pieces[i]`. An edge comes twice, once for each piece, so a chord never spans a jump."""

    checked: CheckedResponse
    curvatures: "PieceCurvatures"
    samples: Samples
    pieces: Indices

    @classmethod
    def of(cls, checked: CheckedResponse, free: int, cell: Cell, slack: Floats, most: float) -> "KrylovSamples":
        """At up to about `most` times. `slack` is `(window, quantity)`. The first `free` columns are `start`'s."""
        curvatures, edges = PieceCurvatures(checked, free), checked.timeline.edges
        if checked.timeline.discrete:
            times = np.arange(cell.ends[-1] + 1) if free < checked.response.shape[3] else cell.ends
            pieces = np.searchsorted(edges[1:], times)

        else:
            parts = subdivided(edges, curvatures.counts(cell, slack, most))
            times = np.unique(np.concatenate([parts, cell.starts, cell.ends]))
            times = times[times <= cell.ends[-1]]
            times = np.sort(np.append(times, edges[1:-1][edges[1:-1] <= cell.ends[-1]]))
            pieces = np.append(0, np.cumsum(np.diff(times) == 0))
        return cls(checked, curvatures, Samples.of(times, cell.starts, cell.ends, checked.timeline.discrete), pieces)

    def values(self, response: Floats, at: Indices) -> Floats:
        """From `(order, piece, degree, column, quantity)` to `(quantity, order, column, time)`, at ascending times."""
        weights = self.checked.timeline.weights(self.samples.times[at], self.pieces[at])
        return piecewise_values(response.transpose(1, 4, 0, 3, 2), self.pieces[at], weights)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """What to add, by name and as `(quantity, entry)`, so that a window's bound is that at an entry."""
        samples, curvatures, entries, pieces = self.samples, self.curvatures, self.samples.entries[0], self.pieces

        def total(by_group: Floats) -> Floats:
            return by_group[pieces[entries], 0].T + samples.accumulated(by_group[pieces, 1].T)[:, entries]

        errors = {name: total(each) for name, each in self.checked.errors.items()}
        errors["rounding"] = errors["rounding"] + total(self.checked.timeline.weight_error * curvatures.sizes)
        if not samples.discrete:
            errors["chord"] = samples.chord_errors(curvatures.support[pieces].T)
            errors["quadrature"] = samples.quadrature_errors(curvatures.integrand[pieces].T)[:, entries]
        return errors


@dataclass(frozen=True, eq=False)
class PieceCurvatures:
    """Bounds on each piece, summed over the orders and the columns."""

    checked: CheckedResponse
    free: int

    @cached_property
    def sizes(self) -> Floats:
        """Of the response, as `(piece, group, quantity)`."""
        groups = np.split(self.checked.response, [self.free], axis=3)
        return np.stack([above(np.abs(each).sum(axis=(0, 2, 3)), each[:, 0, ..., 0].size) for each in groups], axis=1)

    @cached_property
    def support(self) -> Floats:
        """On the second derivative of the support, as `(piece, quantity)`."""
        return above(self._derivative(0, 2) + self._derivative(1, 1), 1)

    @cached_property
    def integrand(self) -> Floats:
        """On that of the signals' responses."""
        return self._derivative(1, 2)

    def counts(self, cell: Cell, slack: Floats, most: float) -> Indices:
        """Into how many equal parts to cut each piece."""
        edges, widths = self.checked.timeline.edges, np.diff(self.checked.timeline.edges)[:, None]
        first, last = np.searchsorted(cell.ends, edges[:-1], "right"), np.searchsorted(cell.starts, edges[1:])
        spans = cell.ends[-1] > cell.starts[0]
        nothing = np.full(slack.shape[1], np.inf)
        least = np.array(
            [slack[a:b].min(axis=0) if spans and a < b else nothing for a, b in zip(first, last, strict=True)]
        )
        for_chords = widths * np.sqrt(self.support / (8 * _FOR_CHORDS * least))
        # The fewest times for a given area are spread by the cube root of the curvature.
        later = np.vstack([np.minimum.accumulate(slack[::-1])[::-1], nothing])[np.searchsorted(cell.ends, edges[:-1])]
        density = widths * np.cbrt(self.integrand / (12 * _FOR_AREAS * later))
        wanted = np.nan_to_num(np.fmax(for_chords, density * np.sqrt(density.sum(axis=0)))).max(axis=1).clip(2, 1e6)
        return np.ceil(wanted * min(1.0, most / wanted.sum())).astype(np.intp)

    def _derivative(self, group: int, order: int) -> Floats:
        """The sum of the sizes of its coefficients. The table is exact, and a column's sum is below `k^4`."""
        response = np.split(self.checked.response, [self.free], axis=3)[group]
        degrees, scale = response.shape[2], (2 / np.diff(self.checked.timeline.edges)[:, None]) ** order
        table = np.linalg.matrix_power(derivative(degrees - 1), order)
        sizes = np.zeros((response.shape[1], response.shape[4]))
        for each in response if response.size else ():
            sizes += (
                np.abs(table @ each.reshape(len(each), degrees, -1)).reshape(len(each), -1, sizes.shape[1]).sum(axis=1)
            )
        rounding = gamma(degrees) * degrees**4 * self.sizes[:, group]
        return above(scale * (sizes + rounding), response[:, 0, ..., 0].size + 8)
