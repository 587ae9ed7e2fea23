"""The equation solved at some parameters, and laid out on a timeline."""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.timelines import DEGREE, Steps, Timeline
from urdl.flow.exponential import doublings, stepped
from urdl.numerics import bernstein
from urdl.sets.arrays import Floats

# A step is sampled at sixteenths that lie near the Chebyshev points. Each is an earlier one plus a power of two.
SUBSTEPS = 4
_SIXTEENTHS = (0, 1, 3, 5, 8, 11, 13, 15, 16)
_JUMPS = ((0, 0), (1, 1), (1, 2), (0, 3), (2, 3), (3, 3), (6, 1), (0, 4))
_CHUNK_ENTRIES = 200_000


def solve(equation: Equation, parameters: Floats, timeline: Timeline) -> Floats:
    """The states and then the outputs, as `(rows, parameters, columns, points)`."""
    size, shape = equation.size, (equation.columns, timeline.count)
    result = np.empty((size + equation.outputs, len(parameters), *shape))
    matrices = [matrix.at(parameters) for matrix in (equation.M, equation.S, equation.C)]
    stride = max(_CHUNK_ENTRIES // (size * math.prod(shape)), 8)
    for top in range(0, len(parameters), stride):
        M, S, C = (each[top : top + stride] for each in matrices)
        if isinstance(timeline, Steps):
            z = _on_steps(M, S, timeline.lengths)
        else:
            z = stepped(S.swapaxes(1, 2), M.swapaxes(1, 2), timeline.count).transpose(0, 3, 2, 1)
        flat = z.reshape(len(M), size, -1)
        result[:size, top : top + stride] = flat.reshape(len(M), size, *shape).swapaxes(0, 1)
        result[size:, top : top + stride] = (C @ flat).reshape(len(M), -1, *shape).swapaxes(0, 1)
    return result


def cost(equation: Equation, timeline: Timeline) -> float:
    """The work of solving at one point."""
    size = equation.size
    levels = 0.0 if timeline.discrete else math.log2(timeline.durations.max() / timeline.durations.min())
    entries = (size + equation.outputs) * equation.columns * timeline.count
    return (levels + 12) * (0.5 * size**3 + 900) + entries * (25 + 0.5 * size) + 60.0 * timeline.count


def control_points(flows: list[Floats], start: Floats) -> Floats:
    """Of the polynomial on a step from `start`, along a new last axis. `flows` double from a sixteenth of the step."""
    values = np.empty((DEGREE + 1, *start.shape))
    values[0] = start
    for index, (source, power) in enumerate(_JUMPS, 1):
        np.matmul(flows[power], values[source], out=values[index])
    return (values.reshape(DEGREE + 1, -1).T @ _from_values()).reshape(*start.shape, DEGREE + 1)


def _on_steps(M: Floats, start: Floats, lengths: Floats) -> Floats:
    """`(points, states, columns, steps, control points)`. The lengths differ by powers of two."""
    levels = np.round(np.log2(lengths / lengths.min())).astype(int)
    flows = doublings(M, lengths.min() / 2**SUBSTEPS, levels.max() + SUBSTEPS + 1)
    result, state = np.empty((*start.shape, len(lengths), DEGREE + 1)), start
    for first, last in pairwise([0, *(np.flatnonzero(np.diff(levels)) + 1), len(levels)]):
        own, starts = flows[levels[first] : levels[first] + SUBSTEPS + 1], np.empty((*start.shape, last - first))
        for step in range(last - first):
            starts[..., step], state = state, own[-1] @ state
        points = control_points(own, starts.reshape(*start.shape[:2], -1))
        result[..., first:last, :] = points.reshape(*starts.shape, -1)
    return result


@cache
def _from_values() -> Floats:
    return np.linalg.inv(bernstein.basis(DEGREE, np.array(_SIXTEENTHS) / 16)).T.astype(float, order="C")
