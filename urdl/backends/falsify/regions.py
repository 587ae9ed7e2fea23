"""A property's bad regions, and the run of one member that gets deepest into one at some time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from urdl.backends.falsify.depth import Deepest, deepest_of
from urdl.backends.falsify.steering import Steering
from urdl.flow.impulse import ImpulseResponse
from urdl.problem.events import unsteady_rows
from urdl.problem.lifted import Lifted, lift
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.slicing import needed_states, on_states
from urdl.problem.system import System
from urdl.sets.arrays import Floats

Region: TypeAlias = Sequence[HalfSpace]


def half_spaces(region: Region, quantities: int) -> tuple[csr_array, Floats]:
    """`rows` and `limits`, such that the excesses are `rows @ y - limits`."""
    signs = np.array([half.sign for half in region], dtype=float)
    places = np.arange(len(region)), np.array([half.quantity for half in region], dtype=np.intp)
    return csr_array((signs, places), shape=(len(region), quantities)), signs * [half.limit for half in region]


def on_both_sides(system: System, property: Property) -> Property:
    """Without what is known at time 0 of the quantities that a tick then may change, or whose coefficients change."""
    unsteady = unsteady_rows(system, property.quantities.matrix, 0.0)
    if not unsteady.any():
        return property
    bad = (
        tuple(replace(half, initial_excess=None) if unsteady[half.quantity] else half for half in region)
        for region in property.bad
    )
    return replace(property, bad=tuple(bad))


def facing(system: System, property: Property, region: Region) -> tuple[Lifted, Floats]:
    """The system that watches `excess + limits` for each half-space of the region, and those limits."""
    rows, limits = half_spaces(region, len(property.quantities.names))
    return lift(system, property.quantities.matrix).along(rows), limits


@np.errstate(all="ignore")
def deepest(
    system: System,
    property: Property,
    region: Region,
    point: Floats,
    time: float,
    *,
    both_sides: bool = False,
    hint: Deepest | None = None,
) -> Deepest:
    """In closed form for one half-space, and by a linear program for several.

    A course is searched for, from any `hint`. It ends after a tick at that time or, if `both_sides` count, on either.
    """
    (lifted, limits), point, time = facing(system, property, region), np.asarray(point, dtype=float), float(time)
    if not lifted.schedule:
        return deepest_of(ImpulseResponse.of(lifted, point, time), lifted.predicate, limits)
    return Steering(needed_part(lifted), limits, system.domain.region).deepest(point, time, both_sides, hint)


def needed_part(lifted: Lifted) -> Lifted:
    """With every generator and signal in its place."""
    states = needed_states(lifted)
    return on_states(lifted, states if len(states) else np.arange(lifted.size)[-1:])
