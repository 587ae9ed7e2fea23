"""A sine in the forcing never dies out, so no tail bounds it. But it is one of the signals within 1, which a tail can.

The covering system has all the true runs and many more. Only its outer bounds and its proofs say anything.
"""

from dataclasses import replace

import numpy as np

from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.lifted import lift
from urdl.problem.properties import Property
from urdl.problem.slicing import needed_states
from urdl.problem.system import Input, Quantities, System

NOTE = "With no end to the time, each sine and cosine of `t` was taken as any signal within 1, which can be much wider."


def are_seen(system: System, quantities: Quantities) -> bool:
    return bool(system.sinusoids and {*system.sinusoids} & {*needed_states(lift(system, quantities.matrix)).tolist()})


def covering(system: System) -> System:
    """Their states stay, but nothing depends on them."""
    signals = tuple(Input(system.states[state], -1.0, 1.0, constant=False) for state in system.sinusoids)
    shift = system.shift and _moved(system, system.shift)
    schedule = system.schedule and system.schedule.with_resets(lambda reset: _moved(system, reset))
    moved = replace(system, dynamics=_moved(system, system.dynamics), shift=shift, schedule=schedule)
    return replace(moved, inputs=system.inputs + signals, sinusoids=())


def covered(system: System, quantities: Quantities) -> Quantities:
    return replace(quantities, matrix=_moved(system, quantities.matrix))


def covered_property(system: System, property: Property) -> Property:
    """What is known of the true runs at time 0 does not hold of the others."""
    bad = tuple(tuple(replace(half, initial_excess=None) for half in region) for region in property.bad)
    return replace(property, quantities=covered(system, property.quantities), bad=bad)


def _moved(system: System, matrix: ParametricMatrix) -> ParametricMatrix:
    """The sinusoids' columns become those of the last inputs."""
    (height, width), count = matrix.shape, len(system.sinusoids)
    place = np.arange(width)
    place[[*system.sinusoids, width - 1]] = width - 1 + np.arange(count + 1)
    return replace(matrix, shape=(height, width + count), column=place[matrix.column])
