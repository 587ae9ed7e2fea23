"""Model learning: `y(p) = y(p_c) + C (p - p_c) +/- kappa`, for the same initial state and inputs on both sides."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_UP, Decimal
from decimal import Context as Digits
from fractions import Fraction
from functools import partial

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from urdl.backends.methods.learning.minimax import minimax_fit
from urdl.backends.methods.sampling import SamplingContext
from urdl.flow.batch import Flow
from urdl.numerics.matrices import ParametricMatrix, beside, stack
from urdl.numerics.terms import TIME, Term, number
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.domain import nominal_notes
from urdl.problem.queries import Reach
from urdl.problem.results import Guarantee, LearnedModel, ReachAnswer
from urdl.problem.schedule import Instant, Schedule
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Shape, bloated
from urdl.sets.star import extents

# Beyond any of these, the model is fitted on one sample and inflated on another.
_MOST_VARIABLES = 200
_MOST_RESIDUALS = 10_000_000
_MOST_FLOPS = 5e10
_FITTING_SAMPLES = 1000
# An inflation is wrong with a probability of at most `(error / e)^2`, so seven of them stay within `error`.
_MOST_INFLATIONS = 7


@dataclass(frozen=True, eq=False)
class _Deviations:
    """How far a sample's response can be above (side 0) and below (side 1) the nominal one, `reference`.

    `apart` is the system whose output is the difference of the two, where there are signals.
    """

    flow: Flow
    reference: Floats
    apart: Flow | None
    tolerance: float

    def __call__(self, points: Floats) -> Floats:
        result = np.empty((2, len(points), *self.reference.shape[:2]))
        for (some, when), difference in self.flow.chunks(points):
            difference -= self.reference[when]
            result[0, some, when], result[1, some, when] = extents(difference, self.flow.lifted.predicate, difference)
        if self.apart is not None:
            result += self.apart.signals(points, self.tolerance)[1]
        return result


def reach(query: Reach, options: Mapping[str, float], context: Context) -> ReachAnswer:
    sampling = SamplingContext.of(query, context)
    sampling.need_room_for_shapes()
    flow, scaled = sampling.flow, bool(options["scaled"])
    variables = flow.lifted.watched * (len(sampling.nominal) + 1)
    direct = _fits_directly(sampling, options, variables)
    count, coverage = _budget(options, variables if direct else 1)
    sampling.need_samples(count)

    reference = flow.responses(sampling.nominal[None])[0]
    signals = sampling.signals(sampling.nominal)
    own = sampling.finite(np.array(extents(reference, flow.lifted.predicate)) + signals)
    residuals = _Deviations(flow, reference, _apart(sampling), sampling.tolerance)
    noise = sampling.rounding() * np.abs(own).max(axis=0) + sampling.truncation + sampling.conditioning()
    if sampling.certain:
        C, kappa = np.zeros((*noise.shape, len(sampling.nominal))), noise
    elif direct:
        C, kappa = _fitted(sampling, residuals, count, minimax=True)
        kappa = _shared(kappa + noise, scaled)
    else:
        fitting = max(min(_FITTING_SAMPLES, _MOST_RESIDUALS // (2 * noise.size)), 4 * len(sampling.nominal) + 4)
        C, kappa = _fitted(sampling, residuals, fitting, minimax=False)
        kappa = _inflated(sampling, residuals, C, _shared(kappa + noise, scaled), count)

    region, shift = sampling.domain.region, C @ sampling.nominal
    supports = own + kappa + np.array([region.support(C) - shift, region.support(-C) + shift])
    shapes: list[Shape] = [
        bloated(star[:, 0] - moved, [(star[:, 1:], flow.lifted.predicate), (slopes, region)], radius)
        for star, moved, slopes, radius in zip(reference, shift, C, signals + kappa, strict=True)
    ]
    return ReachAnswer(
        method="model_learn",
        guarantee=Guarantee("pac", "instants", coverage, options["error"], count),
        names=query.quantities.names,
        sets=sampling.reach_sets(supports, shapes),
        model=LearnedModel(C[0], kappa[0]) if len(flow.instants) == 1 else LearnedModel(C, kappa),
        notes=sampling.notes() + nominal_notes(sampling.domain),
    )


def _fits_directly(sampling: SamplingContext, options: Mapping[str, float], variables: int) -> bool:
    """Whether one scenario program in all the variables is affordable. The user answers for a given `samples`."""
    count = int(options.get("samples", _samples(options["coverage"], options["error"], variables)))
    small = len(sampling.flow.instants) == 1 and variables <= _MOST_VARIABLES and count * variables <= _MOST_RESIDUALS
    return small and ("samples" in options or count * sampling.flops <= _MOST_FLOPS)


def _samples(coverage: float, error: float, variables: int) -> int:
    return math.ceil(2 / (1 - coverage) * (variables - math.log(error)))


def _budget(options: Mapping[str, float], variables: int) -> tuple[int, float]:
    """The number of samples and the coverage that they buy. The share left out is rounded up to two digits."""
    if "samples" not in options:
        return _samples(options["coverage"], options["error"], variables), options["coverage"]
    count = int(options["samples"])
    left_out = Digits(2, ROUND_UP).plus(Decimal(2 / count * (variables - math.log(options["error"]))))
    if left_out >= 1:
        raise NotApplicable(
            f"With `samples = {count}`, a model of this size gets no coverage at all. A coverage of 0.9 takes "
            f"{_samples(0.9, options['error'], variables):,}. Leave `samples` out to have the number worked out."
        )
    return count, float(1 - left_out)


def _apart(sampling: SamplingContext) -> Flow | None:
    """The system and its nominal copy side by side, under the same signals, watching the difference."""
    lifted, size = sampling.flow.lifted, sampling.flow.lifted.size
    if not lifted.signals:
        return None
    fixed = {index: number(value) for index, value in enumerate(sampling.nominal)}
    difference = csr_array(hstack([eye_array(lifted.watched), -eye_array(lifted.watched)]))

    schedule, pulses = lifted.schedule, len(lifted.schedule.pulses) if lifted.schedule else 0

    def doubled(matrix: ParametricMatrix, shift: int) -> ParametricMatrix:
        own = replace(matrix, shape=(matrix.shape[0], matrix.shape[1] + shift))
        copy = own.substitute(fixed)
        if pulses:
            copy = copy.frozen(TIME, lambda index: Term("pulse", value=pulses + index))
        return stack([own, replace(copy, column=copy.column + shift)])

    def doubled_reset(reset: ParametricMatrix) -> ParametricMatrix:
        states, signals = np.arange(size), size + np.arange(lifted.signals)
        return beside(doubled(reset.take(states, states), size), doubled(reset.take(states, signals), 0))

    pair = replace(
        lifted,
        M=doubled(lifted.M, size),
        G=doubled(lifted.G, 0),
        H=doubled(lifted.H, size).mix_rows(difference),
        F=doubled(lifted.F, 0).mix_rows(difference),
        start=csr_array((2 * size, lifted.start.shape[1])),
        schedule=schedule and _with_fixed_pulses(schedule.with_resets(doubled_reset), sampling.nominal),
    )
    return sampling.flow.on(pair)


def _with_fixed_pulses(schedule: Schedule, point: Floats) -> Schedule:
    """Its pulses, and then each again as it is at this point."""
    delays = schedule.delays.at(point[None])[0, :, 0]

    def fixed(edge: Instant | None) -> Instant | None:
        return edge if edge is None or edge.delay is None else Instant(edge.constant + Fraction(delays[edge.delay]))

    copies = (replace(pulse, start=fixed(pulse.start), end=fixed(pulse.end)) for pulse in schedule.pulses)
    return replace(schedule, pulses=(*schedule.pulses, *copies))


def _shared(kappa: Floats, scaled: bool) -> Floats:
    return kappa if scaled else np.broadcast_to(kappa.max(axis=1, keepdims=True), kappa.shape).copy()


def _fitted(sampling: SamplingContext, residuals: _Deviations, count: int, minimax: bool) -> tuple[Floats, Floats]:
    """`C` and the least `kappa` that holds every sample. A fit that is inflated afterwards need only be close."""
    chunks = list(sampling.each(partial(_with_points, residuals), count, "fitting the model", 0, 3))
    offsets = np.vstack([points for points, _ in chunks]) - sampling.nominal
    values = sampling.finite(np.concatenate([part for _, part in chunks], axis=1))
    used, region = sampling.flow.lifted.parameters, sampling.domain.region
    # In an orthonormal basis of the offsets, equalities and units no longer matter.
    units = (region.upper - region.lower)[used]
    left, sizes, right = np.linalg.svd(offsets[:, used] / units, full_matrices=False)
    kept = sizes > 1e-9 * max(sizes[0], 1e-3)
    basis, back = left[:, kept] * math.sqrt(count), right[kept] / sizes[kept, None] * math.sqrt(count) / units
    flat = values.reshape(2, count, -1)
    if minimax and kept.any():
        slopes = minimax_fit(basis, flat, sampling.context)
    else:
        slopes = (flat[0] / 2 - flat[1] / 2).T @ basis / count
    C = np.zeros((*values.shape[2:], len(sampling.nominal)))
    C[..., used] = (slopes @ back).reshape(*values.shape[2:], -1)
    return C, _unexplained(C, offsets, values).max(axis=(0, 1), initial=0.0)


def _inflated(sampling: SamplingContext, residuals: _Deviations, C: Floats, kappa: Floats, count: int) -> Floats:
    """`kappa` times the least common factor that holds fresh samples: a scenario program in one variable."""
    for attempt in range(1, _MOST_INFLATIONS + 1):
        measure = partial(_left_over, residuals, C, sampling.nominal)
        largest = sampling.spread(measure, count, "inflating the model", attempt).largest[0]
        if not (largest[kappa == 0] > 0).any():
            return kappa * (largest[kappa > 0] / kappa[kappa > 0]).max(initial=1.0)
        # No factor can widen a quantity that the first sample saw as exact.
        kappa = np.maximum(kappa, largest)
    raise Unfinished("Too few samples show how some quantities vary. Try `box_bloat`.")


def _with_points(residuals: _Deviations, points: Floats) -> tuple[Floats, Floats]:
    return points, residuals(points)


def _left_over(residuals: _Deviations, C: Floats, center: Floats, points: Floats) -> Floats:
    return _unexplained(C, points - center, residuals(points))


def _unexplained(C: Floats, offsets: Floats, values: Floats) -> Floats:
    """The size of what `C` leaves of the residuals, with one side."""
    explained = (offsets @ C.reshape(-1, C.shape[2]).T).reshape(values.shape[1:])
    return np.maximum(values[0] - explained, values[1] + explained)[None]
