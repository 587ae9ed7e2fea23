"""Limits that the system touches, which no bound with a rounding allowance can settle, but an exact argument can."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array, eye_array

from urdl.backends.checking.openings import before, first_events
from urdl.backends.checking.signs import Signs, initial_signs, lasting_signs, signs_of
from urdl.backends.falsify.regions import Region, half_spaces, on_both_sides
from urdl.numerics.matrices import ParametricMatrix, stack
from urdl.numerics.rounding import FLOOR
from urdl.problem.domain import nominal
from urdl.problem.events import SIMULTANEOUS, changing_rows, typical_weights, unsteady_rows
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Mask

# Whether `row @ [x; u; 1] < limit` is proved until the first time, from after any tick at the second.
Prover = Callable[[ParametricMatrix, float, float, float], bool]

_MOST_OPENINGS = 8


def unsettled(system: System, property: Property, end: float) -> Property:
    """The property without the bad regions that are exactly known to be missed from time 0 to `end`."""
    property = on_both_sides(system, property)
    halves = [half for region in property.bad for half in region]
    if not halves:
        return property
    missed = dict(zip(halves, _never_met(system, property, halves, end), strict=True))
    left = (region for region in property.bad if not any(map(missed.get, region)) and not _is_empty(region))
    return replace(property, bad=tuple(left))


def missed_at_first(half: HalfSpace) -> bool:
    return half.initial_excess == -1 or (half.initial_excess == 0 and half.strict)


def grace_period(system: System, property: Property, half: HalfSpace, end: float, proves: Prover) -> float:
    """A time up to which a half-space that the initial set just touches is missed, or 0.

    For the excess `e` and a rate `c`, `e(0) <= 0` and `e' + c e <= 0` keep `e <= 0`. Where `e' + c e` itself starts at
    or below zero, the same argument applies to it. With a schedule it starts where the signs cease to keep `e <= 0`,
    as at a step that ends a rest. There a tick may also take `e` clear of zero at once.
    """
    if not half.strict:
        return 0.0
    quiet = _quiet_until(system, property, half) if system.schedule else None
    if quiet is None and half.initial_excess != 0:
        return 0.0
    since, signs = quiet or (0.0, initial_signs(system))
    if system.discrete:
        return min(math.ceil(since) + 1.0, end)
    if since >= end * (1 - 2 * SIMULTANEOUS):
        # A tick or a switch at the very end still counts.
        return 0.0 if unsteady_rows(system, property.quantities.matrix)[half.quantity] else end
    rate = 4 * _speed(system) + 1 / end
    for row, limit in _barriers(system, property, half, rate, signs, may_jump=quiet is not None):
        for time in (min(end, since + 0.5 / rate), min(end, since + 0.01 / rate)):
            if proves(row, limit, time, since):
                return time
    return since


def _quiet_until(system: System, property: Property, half: HalfSpace) -> tuple[float, Signs] | None:
    """The last event before which the excess may be zero but no more, and the signs just before it."""
    assert system.schedule
    rows, limits = half_spaces([half], len(property.quantities.names))
    excess, found = _less(property.quantities.matrix.mix_rows(rows), limits), None
    for time in sorted({Fraction(0), *first_events(system.schedule)})[:_MOST_OPENINGS]:
        signs = lasting_signs(before(system, time)) if time else initial_signs(system)
        if (own := signs_of(system, excess, signs)).positive[0] or (own.nonzero[0] and not time):
            break
        found = float(time), signs
    return found


def _less(rows: ParametricMatrix, limits: Floats) -> ParametricMatrix:
    count, size = rows.shape
    return rows + ParametricMatrix.constant(
        csr_array((-limits, (np.arange(count), np.full(count, size - 1))), rows.shape)
    )


def _is_empty(region: Region) -> bool:
    """Whether it needs a quantity on both sides of one limit, as `x <= 1 or (x > 1 and v <= 2)` gives."""
    sides = {(half.quantity, half.limit, half.sign) for half in region}
    return any(half.strict and (half.quantity, half.limit, -half.sign) in sides for half in region)


def _never_met(system: System, property: Property, halves: list[HalfSpace], end: float) -> Mask:
    """By the sign of the excess, as in a positive system, or by the sign of its change.

    Inputs are no part of the change, since the excess at time 0 already has them at their worst.
    """
    starts_clear = np.array([missed_at_first(half) for half in halves])
    if end == 0 and starts_clear.all():
        return starts_clear
    system = before(system, end * (1 + 2 * SIMULTANEOUS) + FLOOR)
    mixture, limits = half_spaces(halves, len(property.quantities.names))
    rows, lasting = property.quantities.matrix.mix_rows(mixture), lasting_signs(system)
    excess = signs_of(system, _less(rows, limits), lasting)
    missed = ~excess.positive & (excess.nonzero | [half.strict for half in halves])
    if end == 0:
        return missed | starts_clear
    falling = starts_clear & ~changing_rows(system, rows)
    resets = system.schedule.resets if system.schedule else ()
    for matrix, is_step in [(system.dynamics, system.discrete), *((reset, True) for reset in resets)]:
        change, known = _change(system, rows, matrix, is_step)
        falling &= known & ~signs_of(system, change, lasting).positive
    return missed | falling


def _barriers(
    system: System, property: Property, half: HalfSpace, rate: float, signs: Signs, may_jump: bool
) -> Iterator[tuple[ParametricMatrix, float]]:
    mixture, (limit,) = half_spaces([half], len(property.quantities.names))
    row = property.quantities.matrix.mix_rows(mixture)
    slope, known = _derivative(system, row)
    if not known[0]:
        yield from [(row, limit)] * may_jump
        return
    yield stack([slope, row]).mix_rows(np.array([[1, rate]])), rate * limit
    bend, known = _derivative(system, slope)
    if known[0] and not signs_of(system, slope, signs).positive[0]:
        yield stack([bend, slope, row]).mix_rows(np.array([[1, 2 * rate, rate**2]])), rate**2 * limit


def _derivative(system: System, rows: ParametricMatrix) -> tuple[ParametricMatrix, Mask]:
    """The rows' derivatives in time. They are right for the rows marked: those with no parameter, signal or jump."""
    varies = np.array([False] * len(system.states) + [not given.constant for given in system.inputs] + [False])
    mixture, known = _on_states(system, rows)
    return system.dynamics.mix_rows(mixture), known & ~rows.rows_with(varies[rows.column]) & ~unsteady_rows(
        system, rows
    )


def _change(
    system: System, rows: ParametricMatrix, matrix: ParametricMatrix, is_step: bool
) -> tuple[ParametricMatrix, Mask]:
    """The derivative, or the change in one step, of the states' part of the rows. It is right for the rows marked."""
    mixture, known = _on_states(system, rows)
    change = matrix.mix_rows(mixture)
    if is_step:
        change += ParametricMatrix.constant(-mixture @ eye_array(*system.dynamics.shape))
    # Only a power of two multiplies without rounding.
    rounded = rows.rows_with((rows.column < len(system.states)) & (np.abs(np.frexp(rows.value)[0]) != 0.5))
    return _cancelled(change, ~rounded & ~change.rows_with(~np.isfinite(change.value))), known


def _on_states(system: System, rows: ParametricMatrix) -> tuple[csr_array, Mask]:
    """The weights of the states, and the rows in which no parameter multiplies a state."""
    states = len(system.states)
    moving = rows.column < states
    mixture = csr_array((rows.value[moving], (rows.row[moving], rows.column[moving])), shape=(rows.shape[0], states))
    return mixture, ~rows.rows_with(moving & ~rows.is_plain)


def _cancelled(matrix: ParametricMatrix, exact: Mask) -> ParametricMatrix:
    """Without the like entries of the `exact` rows that add up to exactly zero, as where a total is conserved."""
    order = np.lexsort((matrix.term, matrix.column, matrix.row))
    keys = np.stack([matrix.row, matrix.column, matrix.term])[:, order]
    edges = np.flatnonzero(np.diff(keys, prepend=-1, append=-1).any(axis=0))
    kept = np.ones(len(order), dtype=bool)
    for group in np.flatnonzero(np.diff(edges) > 1):
        like = order[edges[group] : edges[group + 1]]
        kept[like] = not exact[matrix.row[like[0]]] or sum(map(Fraction, matrix.value[like])) != 0
    return matrix.select(kept)


def _speed(system: System) -> float:
    """About the fastest rate of the nominal system."""
    states = len(system.states)
    weights = typical_weights(system.dynamics, nominal(system.domain), 0.0)
    sizes = abs(
        system.dynamics.sparse(weights[np.abs(weights).argmax(axis=0), np.arange(weights.shape[1])])[:, :states]
    )
    return float((sizes @ (sizes @ (sizes @ (sizes @ np.ones(states))))).max() ** 0.25)
