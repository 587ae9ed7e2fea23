"""From a response that is a polynomial on each step, to its values at some times and bounds on its derivatives."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.timelines import DEGREE, Steps, Timeline
from urdl.flow.samples import Samples, piecewise_values
from urdl.numerics import bernstein
from urdl.numerics.rounding import above, gamma
from urdl.sets.arrays import Floats, Indices


def samples_on(timeline: Timeline, starts: Floats, ends: Floats, wanted: Floats, finer: Floats) -> Samples:
    """Entries at the `wanted` times and those that no bound can do without. Integrals also use the `finer` ones."""
    if not isinstance(timeline, Steps):
        return Samples.of(np.arange(ends[-1] + 1), starts, ends, discrete=True)
    knots = np.unique(np.concatenate([timeline.edges, wanted, starts, ends]).clip(0, ends[-1]))
    times = np.union1d(knots, finer.clip(0, ends[-1]))
    return Samples.of(times, starts, ends, False, np.searchsorted(times, knots))


def values_at(timeline: Timeline, points: Floats, times: Floats) -> Floats:
    """The last axis of `points`, taken at ascending times."""
    if not isinstance(timeline, Steps):
        return points[..., times.astype(np.intp)]
    return polynomial_values(timeline, timeline.by_step(points), times)


def polynomial_values(timeline: Steps, pieces: Floats, times: Floats) -> Floats:
    """From `(..., step, control point)` of any degree to `(..., time)`. Rows of `times` go with the first axis."""
    step = _steps_of(timeline, times)
    shares = (times - timeline.edges[step]) / timeline.lengths[step]
    weights = bernstein.basis(pieces.shape[-1] - 1, shares.ravel())
    if times.ndim > 1:
        chosen = pieces[np.arange(len(times))[:, None], ..., step, :]
        return np.einsum("rt...j,rtj->r...t", chosen, weights.reshape(*times.shape, -1))
    return piecewise_values(np.moveaxis(pieces, -2, 0), step, weights)


@dataclass(frozen=True, eq=False)
class StepCurvatures:
    """Bounds on each step, summed over the terms and the columns: on the `free` and the `forced` response, on the
    second derivative of the support, and on that of the forced response."""

    free: Floats
    forced: Floats
    support: Floats
    integrand: Floats

    @classmethod
    def of(cls, timeline: Timeline, free: Floats, forced: Floats) -> "StepCurvatures":
        """Both responses are `(terms, columns, points)`."""
        if not isinstance(timeline, Steps):
            return cls(*np.zeros((4, 1)))
        of_free, of_forced = (_largest_derivative(timeline, each, 0) for each in (free, forced))
        support = _largest_derivative(timeline, free, 2) + _largest_derivative(timeline, forced, 1)
        return cls(of_free, of_forced, above(support, 1), _largest_derivative(timeline, forced, 2))

    def errors(self, timeline: Timeline, samples: Samples) -> dict[str, Floats]:
        """What to add at each entry, by name, so that the largest support in a window is that at an entry."""
        if not isinstance(timeline, Steps):
            return {}
        step, last = _steps_of(timeline, samples.times), samples.covers[1]
        # The basis is rounded 2 m + 2 times and the sum m + 1 times. The share of the step is off by two units, which
        # moves a value by at most 2 m times as much.
        unit = gamma(7 * DEGREE + 4)
        in_integral = samples.accumulated(unit * self.forced[step])[last]
        return {
            "chord": samples.chord_errors(self.support[step]),
            "quadrature": samples.quadrature_errors(self.integrand[step])[last],
            "rounding": above(unit * self.free[step[samples.entries]].max(axis=0) + 2 * in_integral, 3),
        }


def _steps_of(timeline: Steps, times: Floats) -> Indices:
    return np.minimum(np.searchsorted(timeline.edges, times, side="right"), len(timeline.lengths)) - 1


def _largest_derivative(timeline: Steps, points: Floats, order: int) -> Floats:
    """The derivative's control points are `m / h` times the differences of neighbours. Each is rounded once."""
    pieces = timeline.by_step(points.reshape(-1, timeline.count)) if points.size else np.zeros((1, 1, DEGREE + 1))
    sizes = np.abs(np.diff(pieces, order)).sum(axis=0).max(axis=1)
    if order:
        sizes += gamma(4 * order) * np.abs(pieces).sum(axis=0).max(axis=1)
    for lower in range(order):
        sizes = above(sizes * (DEGREE - lower) / timeline.lengths, 2)
    return above(sizes + 0 * timeline.lengths, len(pieces))
