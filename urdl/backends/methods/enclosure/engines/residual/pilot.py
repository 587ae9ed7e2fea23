"""A few members of the cell, from which the steps in time are chosen. Nothing here is trusted."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from urdl.backends.methods.enclosure.engines.residual import trajectories
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.timelines import DEGREE, Steps, Ticks, Timeline
from urdl.backends.methods.enclosure.engines.residual.trajectories import SUBSTEPS
from urdl.flow.exponential import doublings
from urdl.flow.growth.frames import speed
from urdl.numerics import bernstein
from urdl.numerics.rounding import SQUARABLE
from urdl.sets.arrays import Floats

# From the start and the end of a step, to the cost of a residual on it, as `(moving states, columns)`.
Costs = Callable[[float, float], Floats]

_CORNERS, _MOST_LEVELS, _MOST_STEPS = 3, 42, 1500
# A residual this small against its summands is rounding, which shorter steps do not lower.
_NOISE = 3e-13
_MOST_BLOCKS, _FEWEST_BLOCKS, _BLOCK_ENTRIES = 80, 12, 1_500_000


class Pilot:
    """The centre and some corners, up to the time `end`."""

    def __init__(self, equation: Equation, end: float) -> None:
        self.equation, self.end = equation, end
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_CORNERS, len(equation.expander.axes)))
        self.parameters = equation.expander.parameters_at(np.vstack([0 * signs[:1], signs, -signs]))
        self._M = equation.M.at(self.parameters)
        self.is_finite = bool(np.isfinite(self._M).all())
        inner = equation.moving * max(equation.moving, equation.columns if equation.transposed else equation.outputs)
        self._blocks = min(max(math.isqrt(_BLOCK_ENTRIES // inner), _FEWEST_BLOCKS), _MOST_BLOCKS)
        if equation.discrete:
            levels = math.ceil(math.log2(end + 1)) * self.is_finite
            longest, count = 2.0**levels, levels + 1
        else:
            # The longest step has few digits, so that sums of steps are exact.
            fastest = speed(np.abs(self._M).max(axis=0))
            fraction, exponent = math.frexp(end or min(1 / max(fastest, SQUARABLE), 1.0))
            longest = math.ldexp(math.ceil(32 * fraction), exponent - 6)
            levels = math.ceil(math.log2(np.clip(2 * longest * fastest if self.is_finite else 1, 8, 2**_MOST_LEVELS)))
            count = levels + SUBSTEPS + 1
        self.lengths = longest / 2.0 ** np.arange(levels, -1, -1)
        self._flows = doublings(self._M, self.lengths[0] / 2**SUBSTEPS, count, equation.discrete)
        self._residuals: dict[int, Floats] = {}

    @cached_property
    def decay(self) -> float:
        """The least rate at which a moving state's mode dies out. It is negative where one grows."""
        moving = self.equation.moving
        roots = np.linalg.eigvals(self._M[:, :moving, :moving])
        return -float(np.log(np.abs(roots).max().clip(1e-3)) if self.equation.discrete else roots.real.max())

    def kernel_masses(self, rate: float) -> Floats:
        """About the integral of `|C exp(M t)| exp(rate t)`, as `(outputs, moving states)`."""
        C, within = self.equation.C.at(self.parameters), self.lengths <= max(self.end, self.lengths[0])
        sizes = np.abs([C, *(C @ flow for flow in self._flows[-len(self.lengths) :])]).max(axis=1)
        weights = np.append(self.lengths[0], np.where(within, self.lengths * np.exp(rate * self.lengths), 0.0))
        return np.tensordot(weights, np.nan_to_num(sizes), 1)[:, : self.equation.moving]

    def timeline(self, start: Floats, costs: Costs) -> Timeline | None:
        """Steps that are as long as they can be, with a residual from `start` that costs at most 1 on each.

        `start` is `(members, states, columns)`. None if that takes too many steps.
        """
        if self.equation.discrete:
            return Ticks(round(self.end), self._blocks)
        edges, level, state = [0.0], len(self.lengths) // 2, start
        while edges[-1] < self.end or len(edges) < 2:
            level = min(
                level + 1 + (len(edges) < 2) * 64,
                int(np.searchsorted(self.lengths, self.end - edges[-1])),
                len(self.lengths) - 1,
            )
            while level and not self._cost(level, state, costs(edges[-1], edges[-1] + self.lengths[level])) <= 1:
                level -= 1
            edges.append(edges[-1] + self.lengths[level])
            state = self._flows[level + SUBSTEPS] @ state
            if len(edges) > _MOST_STEPS or not np.isfinite(state).all():
                return None
        return Steps(np.array(edges), self._blocks)

    def _cost(self, level: int, state: Floats, costs: Floats) -> float:
        moving = self.equation.moving
        if level not in self._residuals:
            identity = np.broadcast_to(np.eye(self.equation.size), self._M.shape)
            points = trajectories.control_points(self._flows[level : level + SUBSTEPS + 1], identity)
            points = np.moveaxis(points, 3, 0)
            rates = np.tensordot(bernstein.derivative(DEGREE).T, points, 1) / self.lengths[level]
            residual = (rates - self._M @ points)[:, :, :moving]
            noise = _NOISE * (np.abs(self._M) @ np.abs(points) + 100 * np.abs(points) / self.lengths[level]).max(axis=0)
            self._residuals[level] = np.concatenate([residual, noise[None, :, :moving]])
        maps = self._residuals[level]
        sizes = np.abs(maps[:-1] @ state).sum(axis=0) / (DEGREE + 1) - maps[-1] @ np.abs(state)
        return float((sizes.max(axis=0).clip(0) * costs).sum())
