"""One run of a system. The search makes one, and the replay, simulations and plots follow it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from urdl.sets.arrays import Floats


@dataclass(frozen=True, eq=False)
class InputSignal:
    """Each value holds from its time until the next."""

    times: Floats
    values: Floats

    def at(self, times: Floats | float) -> Floats:
        return self.values[self.times.searchsorted(times, side="right") - 1]


def without_repeats(times: Floats, values: Floats) -> InputSignal:
    """The signal without pieces of no length, and without switches that change nothing."""
    lasting = np.append(times[1:] > times[:-1], True)
    times, values = times[lasting], values[lasting]
    changed = np.append(True, values[1:] != values[:-1])
    return InputSignal(times[changed], values[changed])


@dataclass(frozen=True, eq=False)
class Course:
    """What a run chooses beside its start and its inputs, as in a `Run`, and whether it ends just before a tick."""

    varying: Mapping[int, InputSignal] = field(default_factory=dict)
    ticks: Floats | None = None
    before_tick: bool = False


@dataclass(frozen=True, eq=False)
class Run:
    """All that fixes a trajectory, in the system's own order.

    Several runs that switch together have a row of `point` and of `initial` each, and a column of each signal's values.

    `varying` has a signal for each parameter that varies, by its index, which takes the place of its value in `point`.
    `ticks` has the time of each run of a block with jitter, ascending. Without it they are as punctual as can be.
    """

    point: Floats
    initial: Floats
    inputs: tuple[InputSignal, ...]
    varying: Mapping[int, InputSignal] = field(default_factory=dict)
    ticks: Floats | None = None

    @property
    def switches(self) -> Floats:
        """Time 0, and each time at which an input or a parameter may change."""
        return np.unique(np.concatenate([[0.0], *(signal.times for signal in (*self.inputs, *self.varying.values()))]))

    def point_at(self, times: Floats | float) -> Floats:
        """The parameters of one run at several times, or of several runs at one time, in rows."""
        points = np.broadcast_to(self.point, np.shape(times) + self.point.shape).copy()
        for index, signal in self.varying.items():
            points[..., index] = signal.at(times)
        return points
