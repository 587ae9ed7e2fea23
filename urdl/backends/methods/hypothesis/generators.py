"""The paper's five generators, by their methods' names. Each gives a template, and the spread of its measure.

Nothing here carries any weight in the guarantee: a poor candidate only fails its test, or is wide.
"""

import numpy as np

from urdl.backends.methods.hypothesis.members import grid_and_vertices, largest_singular_value
from urdl.backends.methods.hypothesis.templates import Bloated, Boxes, OrientedBoxes, Template
from urdl.backends.methods.hypothesis.varying import VaryingBlock, few_varying_rows
from urdl.backends.methods.sampling import SamplingContext, Spread
from urdl.flow.batch import Flow
from urdl.numerics.rounding import FLOOR
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats, Mask
from urdl.sets.distance import covering_images, gaps

_TASK = "shaping the candidate"
# Keys of random streams. The rounds of the test count from 1.
_PILOT, _SHAPING = (0, 0), (0, 1)
_PILOT_SAMPLES = 64
_MOST_PROGRAMS = 4
# A program costs about `(quantities + generators)^2 * generators` of these units.
_PROGRAM_WORK = 4_000


def box_bloat(sampling: SamplingContext, count: int, scaled: bool) -> tuple[Template, Spread]:
    flow, varying = sampling.flow, few_varying_rows(sampling.flow.lifted)
    if varying is None:
        return _shaped(sampling, Boxes(flow, sampling.tolerance), count)
    rest = Flow.of(upstream(flow.lifted, varying), flow.instants, sampling.nominal)
    return _shaped(sampling, Boxes(rest, sampling.tolerance, varying, flow.supports(sampling.nominal[None])), count)


def bloat_mean(sampling: SamplingContext, count: int, scaled: bool) -> tuple[Template, Spread]:
    return _shaped(sampling, _around(sampling, sampling.nominal, _pilot(sampling, count), scaled), count)


def max_sv(sampling: SamplingContext, count: int, scaled: bool) -> tuple[Template, Spread]:
    pilot = _pilot(sampling, count)
    return _shaped(sampling, _around(sampling, largest_singular_value(sampling, pilot), pilot, scaled), count)


def enclose_orh(sampling: SamplingContext, count: int, scaled: bool) -> tuple[Template, Spread]:
    return _shaped(sampling, _oriented(sampling, _pilot(sampling, count), scaled), count)


def uniform_orh(sampling: SamplingContext, count: int, scaled: bool) -> tuple[Template, Spread]:
    sampling.need_room_for_shapes()
    points = grid_and_vertices(sampling, count)
    pilot = sampling.random(*_PILOT).permutation(points)[: sampling.affordable(_PILOT_SAMPLES)]
    template = _oriented(sampling, pilot, scaled)
    return template, sampling.spread_of(template.measure, points, _TASK)


def _pilot(sampling: SamplingContext, count: int) -> Floats:
    """The few samples that choose a template's directions or weights."""
    sampling.need_room_for_shapes()
    return sampling.draw(sampling.affordable(min(count, _PILOT_SAMPLES)), *_PILOT)


def _shaped(sampling: SamplingContext, template: Template, count: int) -> tuple[Template, Spread]:
    return template, sampling.spread(template.measure, count, _TASK, *_SHAPING)


def _around(sampling: SamplingContext, member: Floats, pilot: Floats, scaled: bool) -> Bloated:
    """The set of one member of the family, with the images of it that lie nearest to the pilot's sets."""
    flow, predicate = sampling.flow, sampling.flow.lifted.predicate
    reference, samples = flow.responses(member[None])[0], flow.responses(pilot)
    apart = sampling.finite(gaps(samples, reference, predicate)).max(axis=0)
    # Below this share of a row's size, a solver cannot tell a gap from none.
    weights = np.maximum(apart, 1e-7 * np.abs(reference).max(axis=2) + FLOOR) if scaled else np.ones_like(apart)
    instants, quantities, width = reference.shape
    programs = min(_MOST_PROGRAMS, _PROGRAM_WORK // (instants * (quantities + width) ** 2 * width))
    images = covering_images(samples, reference, predicate, weights, programs)
    return Bloated(
        flow, sampling.tolerance, images, sampling.signals(member), weights, not scaled, VaryingBlock.of(sampling)
    )


def _oriented(sampling: SamplingContext, pilot: Floats, scaled: bool) -> OrientedBoxes:
    """The principal axes of the pilot's sets taken together, as if each were filled evenly with points."""
    flow = sampling.flow
    # With the samples inside the quantities, each step below runs along long rows.
    cloud = np.empty((len(flow.instants), flow.lifted.watched, len(pilot), flow.lifted.start.shape[1]))
    for (some, when), responses in flow.chunks(pilot):
        cloud[when, :, some] = responses.transpose(1, 2, 0, 3)
    centers = cloud[..., 0].copy()
    cloud[..., 0] = (centers - centers.mean(axis=2, keepdims=True)) * np.sqrt(3)
    cloud, sizes, signals = cloud.reshape(*cloud.shape[:2], -1), np.abs(centers).max(axis=2), sampling.signals(pilot[0])
    spread = sampling.finite(np.maximum(cloud.max(axis=2), -cloud.min(axis=2))) + signals
    # A quantity with no width keeps its own axis. Turned, it would take on the width of the others.
    wide = spread > 1e-9 * sizes + FLOOR
    units = np.where(wide, spread if scaled else spread.max(axis=1, keepdims=True), 1.0)
    cloud *= (wide / units)[..., None]
    covariance = cloud @ cloud.transpose(0, 2, 1) / len(pilot)
    own = np.arange(sizes.shape[1])
    covariance[:, own, own] += (wide * signals / units) ** 2
    if scaled:
        deviations = np.sqrt(np.where(wide, covariance[:, own, own], 1.0))
        covariance, units = covariance / deviations[:, :, None] / deviations[:, None, :], units * deviations
    else:
        units = np.ones_like(units)
    axes = _principal_axes(covariance, wide)
    directions = axes.transpose(0, 2, 1) / units[:, None]
    return OrientedBoxes(flow, sampling.tolerance, directions, axes * units[:, :, None], VaryingBlock.of(sampling))


def _principal_axes(covariance: Floats, wide: Mask) -> Floats:
    """Orthonormal columns for each instant. Only the wide quantities are turned."""
    axes = np.broadcast_to(np.eye(wide.shape[1]), covariance.shape).copy()
    for pattern in {row.tobytes(): row for row in wide}.values():
        block = np.ix_((wide == pattern).all(axis=1), pattern, pattern)
        axes[block] = np.linalg.eigh(covariance[block])[1]
    return axes
