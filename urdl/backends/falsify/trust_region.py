"""From a near miss into a small region of several half-spaces, by linear programs in a shrinking trust region.

A climb on the least excess stalls where two half-spaces take turns to be the least. A program weighs them all at once.
"""

import numpy as np

from urdl.backends.falsify.ascent import SearchSpace
from urdl.backends.falsify.depth import Deepest, deepest_mixture, deepest_of, natural_units
from urdl.backends.falsify.regions import needed_part
from urdl.flow.changing.phases import PhaseMaps
from urdl.flow.changing.track import Track
from urdl.flow.impulse import ImpulseResponse, Influence
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

STEPS = 12
_FIRST_TRUST = 0.1
_PROBE = 1e-6
# A step must promise to close this share of the distance that is left.
_PROMISING = 0.05


def approached(facing: Lifted, limits: Floats, space: SearchSpace, place: Floats) -> tuple[Floats, Deepest]:
    """A place, which is a point followed by a time, at least as near to `facing`'s rows all passing their limits."""

    def look(at: Floats) -> Deepest:
        return deepest_of(_impulse(facing, at), facing.predicate, limits)

    found, trust, slopes = look(place), _FIRST_TRUST, None
    units = natural_units(found.impulse.radius, found.impulse.center, limits)
    for _ in range(STEPS):
        if not (level := (found.excess / units).min()) <= 0:
            break
        slopes = _slopes(facing, space, place, found) if slopes is None else slopes
        down = np.maximum(space.lower - place, -trust * space.unit)
        up = np.minimum(space.upper - place, trust * space.unit)
        step, promise = _best_step(found, facing.predicate, slopes, (down, up), units)
        if not promise - level > _PROMISING * -level:
            break
        trial = look(moved := space.settle(place + step))
        gain = ((trial.excess / units).min() - level) / (min(promise, 0) - level or 1.0)
        trust *= 2 if gain > 0.75 else 1 if gain > 0.25 else 1 / 4
        if gain > 0:
            place, found, slopes = moved, trial, None
    return place, found


def _impulse(facing: Lifted, place: Floats) -> Influence:
    if not facing.schedule:
        return ImpulseResponse.of(facing, place[:-1], float(place[-1]))
    track = Track.of(PhaseMaps(needed_part(facing), pushed=True), place[None, :-1], float(place[-1]), before=False)
    return track.response(track.steady)


def _slopes(facing: Lifted, space: SearchSpace, place: Floats, found: Deepest) -> Floats:
    """How the run's rows change with each coordinate of the place, by differences towards the middle."""

    def rows(impulse: Influence) -> Floats:
        return impulse.center + impulse.generators @ found.alpha + impulse.effect(found.signals)

    slopes, here = np.zeros((len(found.excess), len(place))), rows(found.impulse)
    probes = np.where(place < space.lower / 2 + space.upper / 2, _PROBE, -_PROBE) * space.unit
    for axis in space.moving:
        nudged = place + probes * (np.arange(len(place)) == axis)
        slopes[:, axis] = (rows(_impulse(facing, nudged)) - here) / probes[axis]
    return slopes


def _best_step(
    found: Deepest, predicate: Polytope, slopes: Floats, ends: tuple[Floats, Floats], units: Floats
) -> tuple[Floats, float]:
    """The step between the `ends` that, with the best initial state, promises the largest least excess, and that."""
    middle, radius = ends[1] / 2 + ends[0] / 2, ends[1] / 2 - ends[0] / 2
    offset = found.excess - found.impulse.generators @ found.alpha + slopes @ middle
    generators = np.hstack([found.impulse.generators, slopes * radius])
    solved = deepest_mixture(offset[:, None], generators, predicate.times_cube(len(middle)), units)
    if solved is None:
        return middle, -np.inf
    return middle + radius * solved[1][-len(middle) :], float(((offset + generators @ solved[1]) / units).min())
