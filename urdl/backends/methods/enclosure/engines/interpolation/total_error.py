"""From a response that is sampled at Chebyshev nodes to a bound on the whole cell.

outer = largest support on a grid + overshoot between grid points + chord and quadrature errors between times
        + interpolation error + rounding allowance
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND, CellBound, Tiles
from urdl.backends.methods.enclosure.engines.interpolation.interpolant import GridMaxima, Interpolant
from urdl.backends.methods.enclosure.engines.interpolation.nodes import Nodes
from urdl.backends.methods.enclosure.engines.interpolation.sampled_response import SampledResponse
from urdl.flow.samples import Samples, running_total
from urdl.numerics import chebyshev
from urdl.numerics.rounding import or_infinite
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# How the slack is shared out. The interpolation error counts twice, since it also lowers what is reached.
FOR_INTERPOLATION, FOR_OVERSHOOT, FOR_TIME = 0.05, 0.45, 0.4
_MOST_TILES = 256


def cell_bound(system: Lifted, nodes: Nodes, sampled: SampledResponse, rounding: Floats, slack: Floats) -> CellBound:
    """`rounding` is the allowance at one node. The blame is zero unless the interpolation is what misses the slack."""
    feedthrough = system.F.at(nodes.points).swapaxes(1, 2)[:, :, None]
    interpolant = Interpolant(system, sampled, feedthrough, nodes.degrees)
    aim, error, rounding = slack.min(axis=0), nodes.errors.sum(axis=0), nodes.lebesgue * rounding
    peaks = interpolant.at_nodes()
    # With an infinite error this is only a rough look, for the values at the nodes.
    between = bool(nodes.degrees) and bool(np.isfinite(error).any())
    overshoot = np.zeros((len(nodes.degrees), *peaks.support.shape[1:]))
    if between:
        aims, errors = _at_times(aim, sampled, np.minimum), _at_times(error, sampled, np.maximum)
        overshoot = _refine(interpolant, peaks, nodes.degrees, aims, errors, max(WORK_PER_BOUND, sampled.work))

    quadrature, chords = running_total(sampled.quadrature_error, 0), sampled.chord_error
    outer = _in_windows(peaks.support + overshoot.sum(axis=0) + quadrature, chords, sampled) + error + rounding
    by_axis = _in_windows(overshoot, 0.0, sampled)
    named = {"interpolation": error, "overshoot": by_axis.sum(axis=0), "quadrature": quadrature[sampled.last]}
    named |= {"chord": _in_windows(np.zeros_like(peaks.support), chords, sampled), "rounding": rounding}
    samples = Samples.of(sampled.times, nodes.cell.starts, nodes.cell.ends, system.discrete)
    best = samples.entries[0, samples.furthest(peaks.attained[:, samples.entries[0]].swapaxes(1, 2))].swapaxes(1, 2)
    side, quantity = np.arange(2)[:, None, None], np.arange(system.watched)
    attained = peaks.attained[side, best, quantity]
    reached = np.where(np.isfinite(attained), attained - rounding, -np.inf)

    blame, unmet = np.zeros(len(nodes.cell.lower)), ~(outer - reached <= slack).all(axis=0) & np.isfinite(aim)
    if between and unmet.any():
        shares = ((by_axis + nodes.errors) / aim)[:, unmet].max(axis=1)
        if shares.sum() > FOR_OVERSHOOT + FOR_INTERPOLATION:
            blame[list(nodes.axes)] = np.nan_to_num(shares, posinf=1e300)
    return CellBound(
        outer=or_infinite(outer),
        errors=named,
        reached=reached,
        points=nodes.place(peaks.point[side, best, quantity]),
        times=sampled.times[best],
        blame=blame,
        work=sampled.work + interpolant.work,
        attained=attained,
        tiles=partial(_tiles, interpolant, sampled, nodes, error + rounding) if between else None,
    )


def _refine(
    interpolant: Interpolant, peaks: GridMaxima, degrees: Sequence[int], aim: Floats, error: Floats, work: float
) -> Floats:
    """Update `peaks` on a finer grid at the times where the nodes are too few. Returns each axis's overshoot."""
    curvature, allowed = interpolant.curvatures(), FOR_OVERSHOOT * aim
    overshoot = chebyshev.overshoot(curvature, degrees)
    times = np.flatnonzero((overshoot.sum(axis=0) > allowed).any(axis=1))
    if not len(times):
        return overshoot
    demand = np.nan_to_num(curvature.min(axis=0)[:, times] / allowed[times]).max(axis=(1, 2))
    counts = interpolant.affordable(np.pi * np.sqrt(len(degrees) * demand / 8), times, work)
    finer, smaller = interpolant.on_grid(counts, times), chebyshev.overshoot(curvature[:, :, times], counts)

    tighter = smaller.sum(axis=0) < overshoot[:, times].sum(axis=0)
    overshoot[:, times] = np.where(tighter, smaller, overshoot[:, times])
    peaks.support[:, times] = np.where(tighter, finer.support, peaks.support[:, times])
    further = finer.attained - error[times] > peaks.attained[:, times]
    peaks.attained[:, times] = np.where(further, finer.attained - error[times], peaks.attained[:, times])
    peaks.point[:, times] = np.where(further[..., None], finer.point, peaks.point[:, times])
    return overshoot


def _tiles(interpolant: Interpolant, sampled: SampledResponse, nodes: Nodes, errors: Floats) -> Tiles:
    """The bound on each box of a grid, which is finest along the axes where the interpolant changes most."""
    curvature, spent = interpolant.curvatures(), interpolant.work
    change = np.sqrt(np.nan_to_num(curvature[0] / curvature[0].max(axis=(0, 1))).max(axis=(1, 2)))
    counts = interpolant.affordable(_MOST_TILES * change, np.arange(len(sampled.times)), WORK_PER_BOUND / 8)
    beyond = chebyshev.overshoot(curvature, counts).sum(axis=0) + running_total(sampled.quadrature_error, 0)
    shape = [count + 1 for count in counts]
    outer = np.empty((2, math.prod(shape), *errors.shape))
    for rows, supports in interpolant.supports(counts):
        at_times = (supports + beyond).reshape(-1, *beyond.shape)
        outer[:, rows] = _in_windows(at_times, sampled.chord_error, sampled).reshape(2, -1, *errors.shape)
    outer, corners = outer.reshape(2, *shape, *errors.shape), nodes.place(chebyshev.grid(counts))
    for axis, count in enumerate(counts, 1):
        outer = np.maximum(outer.take(range(count), axis), outer.take(range(1, count + 1), axis))
    corners = corners.reshape(*shape, -1)
    # The nodes descend along each axis.
    lower, upper = (
        corners[(part,) * len(counts)].reshape(-1, corners.shape[-1]) for part in (slice(1, None), slice(-1))
    )
    return Tiles(lower, upper, outer.reshape(2, -1, *errors.shape) + errors, interpolant.work - spent)


def _at_times(by_window: Floats, sampled: SampledResponse, pick: np.ufunc) -> Floats:
    """Give each time its window's value, and infinity outside all windows. An edge belongs to two."""
    times = np.arange(len(sampled.times))
    later = np.maximum(np.searchsorted(sampled.first, times, side="right") - 1, 0)
    earlier = np.minimum(np.searchsorted(sampled.last, times), len(by_window) - 1)
    return np.where(
        (earlier <= later)[:, None] & (times >= sampled.first[0])[:, None],
        pick(by_window[earlier], by_window[later]),
        np.inf,
    )


def _in_windows(at_times: Floats, chord_error: Floats | float, sampled: SampledResponse) -> Floats:
    """The largest value in each window, of something that rises at most `chord_error` above its chords."""
    if np.array_equal(sampled.first, sampled.last):
        return at_times[:, sampled.first]
    on_steps = np.maximum(at_times[:, 1:], at_times[:, :-1]) + chord_error
    return np.maximum.reduceat(or_infinite(on_steps), sampled.first, axis=1)
