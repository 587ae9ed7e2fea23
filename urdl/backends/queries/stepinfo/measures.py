"""The five figures of responses that are known at some times, and straight between them.

Throughout the package a response is its distance from the step's origin, in the step's direction. So the final value
is the `step`, which is positive. The overshoot is a share of it.
"""

import numpy as np

from urdl.sets.arrays import Floats

NAMES = ("final", "peak", "overshoot", "rise_time", "settling_time")
FINAL, PEAK, OVERSHOOT, RISE, SETTLING = range(5)
RISE_FROM, RISE_TO = 0.1, 0.9
#: Arrays of extremes are `(side, figure)`. They hold the largest value of each figure times its side's sign.
SIGNS = np.array([[1.0], [-1.0]])


def measure(times: Floats, values: Floats, steps: Floats, within: float, error: Floats | float = 0.0) -> Floats:
    """From `(member, time)` to `(figure, member)`. A time that comes twice is a jump.

    With an `error` in the values, each figure is as large as it could then be or, if that is negative, as small.
    """
    step = steps[:, None]
    peaks = np.maximum((values + error).max(axis=1), steps)
    since = first_time(times, values + error - RISE_FROM * step)
    until = first_time(times, values - error - RISE_TO * step)
    outside = np.abs(values - step) + error - within * step
    settled = first_time(times[::-1], outside[:, ::-1])
    rise = np.where(np.isfinite(until), until - since, np.inf).clip(0)
    return np.array([steps, peaks, peaks / steps - 1, rise, np.where(np.isfinite(settled), settled, 0.0)])


def first_time(times: Floats, values: Floats) -> Floats:
    """When each row first gets up to zero, which may be never."""
    rows, after = np.arange(len(values)), (values >= 0).argmax(axis=1)
    before = (after - 1).clip(0)
    low, high = values[rows, before], values[rows, after]
    share = np.nan_to_num(low / (low - high), nan=0.0, posinf=0.0, neginf=0.0)
    return np.where(high >= 0, times[before] + share * (times[after] - times[before]), np.inf)


def as_stairs(steps: Floats, values: Floats) -> tuple[Floats, Floats]:
    """In discrete time each value lasts until the next step. The figures are then the usual whole numbers."""
    return np.column_stack([steps, steps + 1]).ravel(), np.repeat(values, 2, axis=-1)


def gaps(extremes: Floats, tolerance: float) -> Floats:
    """How far beyond these extremes the bounds may be."""
    found, step = 1.6 * tolerance * np.abs(extremes), abs(extremes[1, FINAL])
    found[:, [FINAL, PEAK]] = tolerance * step * np.array([0.1, 1.0])
    found[:, OVERSHOOT] = found[:, OVERSHOOT].clip(0.4 * tolerance)
    return found
