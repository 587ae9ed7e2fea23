"""Fit the response until its proved error is within what is allowed."""

import math
from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.defects import Hint
from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.errors import Residuals, in_support, total
from urdl.backends.methods.enclosure.engines.residual.check.timelines import Timeline
from urdl.backends.methods.enclosure.engines.residual.fitting import Fit
from urdl.backends.methods.enclosure.engines.residual.kernels import Kernel
from urdl.backends.methods.enclosure.engines.residual.pilot import Pilot
from urdl.flow.windows import Overlaps
from urdl.numerics.rounding import or_infinite
from urdl.sets.arrays import Floats

# The share of what is allowed that one step's residual may take.
_FOR_STEP = 0.02
_NEAR_ENOUGH, _KERNEL_SHARE, _IN_SIGHT = 1.5, 2.0, 12.0


@dataclass(frozen=True, eq=False)
class Fitted:
    """`excess` is the largest error, in units of what is allowed."""

    residuals: Residuals
    excess: float
    work: float


def _timeline(pilot: Pilot, kernel: Envelope, starts: Floats, ends: Floats, allowed: Floats) -> Timeline | None:
    """`allowed` is the error for each window and quantity."""
    equation, edges = pilot.equation, kernel.edges
    urgency = 1 / Overlaps.of(edges, starts, ends, equation.discrete).least_in_blocks(allowed)
    costs = (_effects(equation, kernel, edges) * _as_effects(equation, urgency)).max(axis=0).sum(axis=1)
    # A signal's errors add up over all the steps.
    costs = _by_column(equation, costs * (_adding_up(equation))) / _FOR_STEP

    def on_step(since: float, until: float) -> Floats:
        first = min(int(np.searchsorted(edges, since, side="right")), len(costs)) - 1
        return costs[first : max(int(np.searchsorted(edges, until)), first + 1)].sum(axis=0)

    return pilot.timeline(equation.S.at(pilot.parameters), on_step)


def fit_response(
    pilot: Pilot, kernel: Kernel, starts: Floats, ends: Floats, allowed: Floats, work: float
) -> Fitted | None:
    """`allowed` is the error for each window and quantity. None if that takes too many steps."""
    equation, timeline = pilot.equation, _timeline(pilot, kernel.envelope, starts, ends, allowed)
    if timeline is None:
        return None
    allowed = Overlaps.of(timeline.blocks, starts, ends, equation.discrete).least_in_blocks(allowed)
    fit, effects = Fit(equation, timeline), _effects(equation, kernel.envelope, timeline.blocks)
    block = np.searchsorted(timeline.blocks, timeline.times, side="right") - 1
    shares, widths = timeline.durations / np.diff(timeline.blocks)[block], np.diff(timeline.blocks)[:, None]
    focus, excess, rounds = np.isfinite(allowed).astype(float), 30.0, 0
    while True:
        urgency = focus / focus.sum() / allowed
        weights = _by_column(equation, (effects * _as_effects(equation, urgency)).sum(axis=(0, 2)))
        by_kind = np.stack([urgency, widths * urgency[::-1].cumsum(axis=0)[::-1]], axis=2)
        shown = by_kind[..., : equation.kinds.shape[1]] @ equation.kinds.T
        shown = shown.swapaxes(1, 2) if equation.transposed else shown
        hints = (
            Hint(
                np.moveaxis(each[block] * shares[:, None, None], 0, 2).reshape(each.shape[1], -1),
                0.02 * max(excess / 10, 1),
            )
            for each in (weights, shown)
        )
        residuals = fit.residuals(*hints)
        residual, shown = total(residuals.dynamics.parts), total(residuals.outputs.parts)
        while True:
            errors = in_support(equation, timeline, kernel.envelope, residual, shown)
            ratios = or_infinite(np.where(np.isfinite(allowed), errors / allowed, 0.0))
            excess = float(ratios.max())
            # The error is in proportion to the kernel, and each round on either costs about as much as all before.
            is_cheaper = kernel.work < _KERNEL_SHARE * fit.work * math.log(max(kernel.inflation / 1.2, 1))
            if (
                excess <= _NEAR_ENOUGH
                or excess > _IN_SIGHT * kernel.inflation
                or not is_cheaper
                or not kernel.sharpen()
            ):
                break
        rounds += 1
        if excess <= _NEAR_ENOUGH or not fit.grow(residuals, excess / 1.2, work):
            return Fitted(residuals, excess, fit.work + rounds * (20.0 * effects.size + 5e6))
        focus = (ratios / excess) ** 2 + 0.1 * np.minimum(ratios, 1) ** 2


def _effects(equation: Equation, kernel: Envelope, edges: Floats) -> Floats:
    """About what a residual of 1 throughout one block adds to a support in another.

    The axes are that other block, the first, the quantity, the state and the kind of column. Where the equation is
    transposed the quantity is the column, and both those axes have one entry.
    """
    lags = (edges[1:, None] - equation.discrete - edges[None, :]).clip(0, kernel.edges[-1])
    place = np.interp(lags, kernel.edges, np.arange(len(kernel.edges)))
    below = np.minimum(place.astype(np.intp), len(kernel.mass) - 1)
    # Summed from the end, so that a kernel that has died down keeps its digits.
    masses = np.nan_to_num(kernel.mass, nan=0.0, posinf=0.0)
    tails = masses[::-1].cumsum(axis=0)[::-1][below] - (place - below)[..., None, None] * masses[below]
    direct = np.diff(tails, axis=1).clip(0)
    summed = (direct * np.diff(edges)[:, None, None, None]).cumsum(axis=0)
    if equation.transposed:
        return (direct[:, :, :1] + summed[:, :, 1:].sum(axis=2, keepdims=True))[..., None]
    return np.stack([direct, summed][: equation.kinds.shape[1]], axis=4)


def _as_effects(equation: Equation, urgency: Floats) -> Floats:
    """From `(block, quantity)` to the axes of `_effects`."""
    return urgency[:, None, None, None, :] if equation.transposed else urgency[:, None, :, None, None]


def _by_column(equation: Equation, by_kind: Floats) -> Floats:
    return by_kind if equation.transposed else by_kind @ equation.kinds.T


def _adding_up(equation: Equation) -> Floats:
    weights = np.array([1.0, 5.0])[: equation.kinds.shape[1]]
    return weights[-1:] if equation.transposed else weights
