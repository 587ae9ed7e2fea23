"""Whether a quantity of one member grows without bound, decided in fractions.

A response `c M^k b` meets a shortest linear recurrence, whose roots are the modes that it both excites and shows. A
free response is bounded if those are all stable, or simple on the boundary. An impulse response has a finite integral
only if they are all stable.
"""

from fractions import Fraction

import numpy as np

from urdl.backends.falsify.instability import Slowest
from urdl.backends.falsify.objective import Goal, Objective
from urdl.backends.methods.enclosure.tails.modes import View
from urdl.numerics import rational
from urdl.problem.slicing import upstream
from urdl.sets.arrays import Floats
from urdl.sets.decimals import is_typed, typed

# A root that is beyond the boundary by less than this counts as on it.
_SLACK = Fraction(1, 10**20)
_FOLDS, _INSTANTS, _NEARLY_TWICE = 30, 200, 1.7


def growing_row(view: View, point: Floats) -> int | None:
    """A watched row that is unbounded with these parameters, if one is known. That takes the model's own numbers:
    a rounded one could move a mode off the boundary, or excite one that is at rest."""
    system, lifted, states = view.system, view.lifted, view.states
    blocks = (system.dynamics, states, np.union1d(states, view.signals)), (view.watched, view.rows, states)
    if not (view.is_exact and all(rational.is_exact(*block) for block in blocks)):
        return None
    M = rational.at(system.dynamics, states, states, point)
    M += np.diag(system.discrete * (states >= len(system.states)).astype(int)).astype(object)
    H = rational.at(view.watched, view.rows, states, point)
    G = rational.at(system.dynamics, states, view.signals, point)
    # Some corner of the initial set, and its middle.
    corner = lifted.predicate.argmax(np.cos(np.arange(lifted.start.shape[1] - 1.0)))
    starts = (lifted.start @ np.append(1.0, each) for each in (corner, lifted.predicate.interior_point()))
    columns = np.hstack([np.array(list(map(_decimals, starts))).T, G])
    responses = []
    for _ in range(2 * len(states)):
        responses.append(H @ columns)
        columns = M @ columns
    for row, column in np.ndindex(responses[0].shape):
        roots = rational.recurrence([Fraction(each[row, column]) for each in responses])
        must_decay = roots if column >= 2 else rational.repeated_roots(roots)
        if not (rational.is_stable(must_decay, system.discrete) and rational.is_stable(roots, system.discrete, _SLACK)):
            return int(view.rows[row])
    return None


def swelling_row(view: View, point: Floats, worst: Slowest) -> int | None:
    """For a system that changes: a row whose peak all but doubles twice as the time does. That is no proof.

    The time is too short for a mode to show that only rounding excites.
    """
    count, since = len(view.rows), float(view.cycle.since)
    length = min(view.cycle.furthest, _FOLDS / max(worst.rate, 1e-5 * (worst.speed or 1.0)))
    lifted, instants = upstream(view.given, np.arange(count)), since + length * np.arange(_INSTANTS + 1) / _INSTANTS
    instants = np.ceil(instants) if lifted.discrete else instants
    goals = [Goal.single(row, sign) for sign in (1, -1) for row in range(count)]
    heights = Objective.of(lifted, goals, (since, instants[-1]), point[None]).over(point[None], instants)[0]
    peaks = np.maximum.accumulate(heights.reshape(-1, 2, count).max(axis=1))[[_INSTANTS // 4, _INSTANTS // 2, -1]]
    found = view.rows[(peaks[1:] > _NEARLY_TWICE * peaks[:-1]).all(axis=0)]
    return int(found[0]) if len(found) else None


def _decimals(start: Floats) -> list[Fraction]:
    """The short decimals that these numbers were rounded from. If there are none, zeros, which show no growth."""
    short = [float(f"{entry:.14g}") for entry in start]
    return list(map(typed, short if all(map(is_typed, short)) else 0 * start))
