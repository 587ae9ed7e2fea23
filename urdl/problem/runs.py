"""One run of a system. The search makes one, and the replay, simulations and plots follow it."""

from dataclasses import dataclass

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
class Run:
    """All that fixes a trajectory, in the system's own order.

    Several runs that switch together have a row of `point` and of `initial` each, and a column of each signal's values.
    """

    point: Floats
    initial: Floats
    inputs: tuple[InputSignal, ...]

    @property
    def switches(self) -> Floats:
        """Time 0, and each time at which an input may change."""
        return np.unique(np.concatenate([[0.0], *(signal.times for signal in self.inputs)]))
