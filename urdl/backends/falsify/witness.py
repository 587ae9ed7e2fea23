"""From the deepest run into a region to a counterexample: in the model's own units, easy to read, and replayed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from urdl.backends.falsify.depth import Deepest
from urdl.backends.falsify.regions import Region, half_spaces
from urdl.backends.replay.trajectory import replay
from urdl.flow.impulse import Influence
from urdl.problem.events import unsteady_rows
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.results import Counterexample
from urdl.problem.runs import InputSignal, Run, without_repeats
from urdl.problem.system import System
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

DIGITS = (1, 2, 3, 4, 6, 9)
# A point meets a constraint if only the rounding of the sum itself says otherwise.
_ROUNDING = 1e-15
# Shares of the excess that may be given up for shorter numbers, and for fewer switches.
_FOR_SHORTER = 0.1
_FOR_FEWER = 0.1
_SWITCH_DIGITS = 5


def confirmed(
    system: System, property: Property, region: Region, point: Floats, found: Deepest
) -> Counterexample | None:
    """The counterexample, if the replay puts it in the region beyond doubt."""
    time = found.impulse.time
    rows, limits = half_spaces(region, len(property.quantities.names))
    for run in _runs(system, point, found):
        replayed = replay(system, property.quantities, run, time, found.course.before_tick)
        excess = rows @ replayed.values - limits
        allowance = abs(rows) @ replayed.allowance + 4 * np.spacing(np.abs(limits))
        doubtful = [half for half, clear in zip(region, excess > allowance, strict=True) if not clear]
        settled = time == 0 and len(doubtful) == 1 and holds_at_start(doubtful[0]) and (excess >= -allowance).all()
        settled = settled and not unsteady_rows(system, property.quantities.matrix, 0.0)[doubtful[0].quantity]
        if (settled or not doubtful) and np.isfinite(replayed.values).all():
            return _reported(system, property, run, replayed.values, time, found.course.before_tick)
    return None


def _reported(
    system: System, property: Property, run: Run, values: Floats, time: float, before: bool
) -> Counterexample:
    names = system.domain.names
    inputs = {given.name: signal for given, signal in zip(system.inputs, run.inputs, strict=True)}
    return Counterexample(
        time,
        {names[index]: value for index, value in enumerate((run.point + 0.0).tolist()) if index not in run.varying},
        system.declared_start(run.point, run.initial),
        inputs | {names[index]: signal for index, signal in run.varying.items()},
        dict(zip(property.quantities.names, (values + 0.0).tolist(), strict=True)),
        run.initial,
        run.ticks,
        before,
    )


def holds_at_start(half: HalfSpace) -> bool:
    """Whether the compiler has shown exactly that some run starts in this half-space."""
    return half.initial_excess == 1 or (half.initial_excess == 0 and not half.strict)


def inside(region: Polytope, point: Floats) -> Floats | None:
    """`point`, moved into the region if only a solver's tolerance kept it out, or None if it is really outside."""
    clipped = np.clip(point, region.lower, region.upper)
    if not (np.abs(clipped - point) <= 1e-6 * (region.upper - region.lower)).all():
        return None
    if region.is_box or region.contains(clipped, _ROUNDING):
        return clipped
    center, width = region.interior_point(), region.upper - region.lower
    for share in (0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7):
        moved = clipped + share * (center - clipped)
        if len(region.b_eq):
            correction = np.linalg.lstsq(region.A_eq * width, region.b_eq - region.A_eq @ moved)[0]
            moved = np.clip(moved + width * np.clip(correction, -1e-6, 1e-6), region.lower, region.upper)
        if region.contains(moved, _ROUNDING):
            return moved
    return None


def shortened(values: Floats, lower: Floats, upper: Floats, digits: int) -> Floats:
    """Each value rounded to this many digits of its range's width. A value at an end stays there."""
    short = np.array(values, dtype=float)
    for index in np.flatnonzero((lower < values) & (values < upper)):
        short[index] = round(float(values[index]), digits - math.ceil(math.log10(upper[index] - lower[index])))
    return np.clip(short, lower, upper)


def shorter(region: Polytope, point: Floats, counts: Sequence[int]) -> Iterator[Floats]:
    """The point with ever more digits, as far as that changes it and keeps it in the region."""
    trials = dict.fromkeys(tuple(shortened(point, region.lower, region.upper, digits)) for digits in counts)
    return (trial for trial in map(np.array, trials) if (trial != point).any() and region.contains(trial, _ROUNDING))


def _runs(system: System, point: Floats, found: Deepest) -> Iterator[Run]:
    """A run that is easy to read, then the deepest one in case that is too near the limit."""
    lower, upper = _ranges(system)
    exact = _from_unit(found.alpha, lower, upper)
    versions = [(exact, found.signals, found.course.varying)]
    if (found.excess > 0).all():
        slack = found.excess / max(len(found.signals), 1)
        simple = tuple(_simplified(found.impulse, *each, slack) for each in enumerate(found.signals))
        versions.insert(0, (_short_start(system, found, exact), simple, _short_switches(system, found)))
    for coordinates, signals, varying in versions:
        count = len(system.initial.predicate.lower)
        alpha = inside(system.initial.predicate, coordinates[:count])
        if alpha is not None:
            initial = system.initial.center + system.initial.generators @ alpha
            yield Run(point, initial, tuple(_inputs(system, coordinates[count:], signals)), varying, found.course.ticks)


def _ranges(system: System) -> tuple[Floats, Floats]:
    """The declared ends of the lifted form's `alpha`."""
    predicate, held = system.initial.predicate, [given for given in system.inputs if given.constant]
    lower, upper = [given.lower for given in held], [given.upper for given in held]
    return np.append(predicate.lower, lower), np.append(predicate.upper, upper)


def _from_unit(values: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    """From `[-1, 1]` to the range, with the ends exact."""
    return np.clip(lower * ((1 - values) / 2) + upper * ((1 + values) / 2), lower, upper)


def _short_start(system: System, found: Deepest, exact: Floats) -> Floats:
    (lower, upper), predicate = _ranges(system), system.initial.predicate
    radius = np.where(upper > lower, (upper - lower) / 2, 1.0)
    for digits in DIGITS:
        short = shortened(exact, lower, upper, digits)
        loss = found.impulse.generators @ ((exact - short) / radius)
        if (loss <= _FOR_SHORTER * found.excess).all() and predicate.contains(short[: len(predicate.lower)], _ROUNDING):
            return short
    return exact


def _short_switches(system: System, found: Deepest) -> Mapping[int, InputSignal]:
    """Where a block may read a parameter, its switches stay as they are."""
    if system.discrete or (system.schedule and system.schedule.blocks):
        return found.course.varying

    def short(signal: InputSignal) -> InputSignal:
        ends = np.full(len(signal.times), found.impulse.time)
        return without_repeats(shortened(signal.times, 0 * ends, ends, _SWITCH_DIGITS), signal.values)

    return {index: short(signal) for index, signal in found.course.varying.items()}


def _simplified(impulse: Influence, index: int, signal: InputSignal, slack: Floats) -> InputSignal:
    """The signal without the switches that hardly matter, and with short numbers."""
    pieces = impulse.pieces(index, signal.times)
    worth = (2 * np.abs(pieces) / slack).max(axis=1)
    order = np.argsort(worth, kind="stable")[:-1]
    kept = np.setdiff1d(np.arange(len(worth)), order[np.cumsum(worth[order]) <= _FOR_FEWER])
    fewer = without_repeats(np.append(0.0, signal.times[kept[1:]]), signal.values[kept])
    effect, end = fewer.values @ impulse.pieces(index, fewer.times), np.full(len(fewer.times), impulse.time)
    for digits in DIGITS:
        times = fewer.times if impulse.discrete else shortened(fewer.times, 0 * end, end, digits)
        short = without_repeats(times, np.round(fewer.values, digits))
        if (effect - short.values @ impulse.pieces(index, short.times) <= _FOR_SHORTER * slack).all():
            return short
    return fewer


def _inputs(system: System, held: Floats, signals: tuple[InputSignal, ...]) -> Iterator[InputSignal]:
    constants, varying = iter(held), iter(signals)
    for given in system.inputs:
        if given.constant:
            yield InputSignal(np.zeros(1), np.array([next(constants)]) + 0.0)
        else:
            signal = next(varying)
            values = _from_unit(signal.values, given.lower, given.upper)
            ends = np.full((len(values), 2), [given.lower, given.upper]).T
            yield replace(signal, values=shortened(values, ends[0], ends[1], 14) + 0.0)
