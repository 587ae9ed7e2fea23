"""When the blocks of a schedule run, and when its pulses rise and fall."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from urdl import limits
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import parameter
from urdl.problem.context import Unfinished
from urdl.problem.schedule import Block, Instant, Pulse, Schedule
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices, Mask

# Two times that differ by less than this share of their size are one instant, since each was rounded from a decimal.
SIMULTANEOUS = 2.0**-48
_TYPICAL_TIMES = 8


def repeated(first: Fraction, period: Fraction | None, since: float, until: float) -> Floats:
    """The times `first + k period` from `since` to `until`, for whole `k` of either sign, each correctly rounded."""
    since, until = since - SIMULTANEOUS * abs(since), until + SIMULTANEOUS * abs(until)
    if period is None:
        return np.array([float(first)] * (since <= first <= until))
    counts = range(math.ceil((Fraction(since) - first) / period), math.floor((Fraction(until) - first) / period) + 1)
    check_count(counts.stop - counts.start, until)
    unit = first.denominator * period.denominator
    offset, stride = first.numerator * period.denominator, period.numerator * first.denominator
    return np.array([(offset + count * stride) / unit for count in counts])


def runs_of(block: Block, late: Fraction, until: float) -> Floats:
    """The times up to `until` at which the block runs, if it is always so `late`."""
    return repeated(block.first + late, block.period, float(block.first + late), until)


def jittered(schedule: Schedule, until: float) -> tuple[Indices, Floats]:
    """The block of each run with jitter that can come by `until`, in order. And its earliest, usual and latest time."""
    blocks, times = [np.zeros(0, dtype=np.intp)], [np.zeros((0, 3))]
    for index, block in enumerate(schedule.blocks):
        early, late = block.jitter
        if early < late:
            count, beyond = len(runs_of(block, early, until)), until + 2 * float(late - early)
            blocks.append(np.full(count, index))
            times.append(np.transpose([runs_of(block, by, beyond)[:count] for by in (early, _usual(block), late)]))
    order = np.argsort(np.concatenate(times)[:, 0], kind="stable")
    return np.concatenate(blocks)[order], np.concatenate(times)[order]


def tick_times(schedule: Schedule, until: float, ticks: Floats | None = None) -> list[Floats]:
    """Each block's times up to `until`. The runs with jitter that `ticks` leaves out come as late as they can."""
    found = [runs_of(block, _usual(block), until) for block in schedule.blocks]
    if ticks is not None:
        blocks, times = jittered(schedule, until)
        actual = np.append(ticks, times[len(ticks) :, 2])[: len(blocks)]
        for index in np.unique(blocks):
            found[index] = actual[(blocks == index) & (actual <= until * (1 + SIMULTANEOUS))]
    return found


def switch_times(schedule: Schedule, point: Floats, until: float) -> Floats:
    """When the pulses of one member rise or fall, from 0 to `until`."""
    delays = np.nan_to_num(schedule.delays.at(point[None])[0, :, 0])
    times = (
        repeated(edge.constant + (0 if edge.delay is None else Fraction(delays[edge.delay])), pulse.period, 0.0, until)
        for pulse in schedule.pulses
        for edge in (pulse.start, pulse.end)
        if edge
    )
    return np.unique(np.concatenate([np.zeros(0), *times]))


def is_on(pulse: Pulse, delays: Floats, times: Floats) -> Mask:
    """By how many of its starts have passed, and how many of its ends. The last axis of `delays` has their rows.

    Edges that are whole periods apart take the same roundings, so a pulse and its opposite are never on together.
    """

    def passed(edge: Instant) -> Floats:
        periods, constant = divmod(edge.constant, pulse.period) if pulse.period else (0, edge.constant)
        time = float(constant) + (0.0 if edge.delay is None else delays[..., edge.delay])
        if not pulse.period:
            return (times >= time).astype(float)
        return np.floor((times - time) / float(pulse.period) + SIMULTANEOUS) - periods

    return (passed(pulse.start) if pulse.start else np.ones(len(times))) > (passed(pulse.end) if pulse.end else 0)


def check_count(events: int, until: float) -> None:
    if events > limits.SWITCHES:
        raise Unfinished(
            f"There are at least {events:,} ticks and switches up to time {until:.6g}, "
            f"and URDL follows up to {limits.SWITCHES:,}. Try an earlier time."
        )


def opened(matrix: ParametricMatrix, parameters: int) -> ParametricMatrix:
    """With the time, and then each pulse, as further parameters after so many."""
    time = parameter(parameters)
    return replace(matrix, terms=tuple(t.frozen(time, lambda at: parameter(parameters + 1 + at)) for t in matrix.terms))


def typical_weights(matrix: ParametricMatrix, point: Floats, end: float) -> Floats:
    """The terms at a few times up to `end`, with the pulses off and on, as `(case, term)`. It is for estimates."""
    pulses = max((max(term.pulses, default=-1) for term in matrix.terms), default=-1) + 1
    if not (pulses or any(term.has_time for term in matrix.terms)):
        return matrix.weights(point[None])
    times = np.tile(np.linspace(0, end if math.isfinite(end) else 1.0, _TYPICAL_TIMES), 2)
    levels = np.repeat([[0.0] * pulses, [1.0] * pulses], _TYPICAL_TIMES, axis=0)
    cases = np.column_stack([np.tile(point, (len(times), 1)), times, levels])
    with np.errstate(all="ignore"):
        return np.nan_to_num(opened(matrix, len(point)).weights(cases), posinf=0.0, neginf=0.0)


def jumping(system: System, until: float = math.inf) -> Mask:
    """The entries of `[x; u; 1]` that a tick may change, up to this time."""
    found = np.zeros(system.dynamics.shape[1], dtype=bool)
    for block in system.schedule.blocks if system.schedule else ():
        if block.first + block.jitter[0] <= until:
            found[: block.reset.shape[0]] |= ~block.reset.identity_rows
    return found


def unsteady_rows(system: System, rows: ParametricMatrix, until: float = math.inf) -> Mask:
    """The rows on `[x; u; 1]` whose coefficients change during a run, or that a tick may change up to this time."""
    return changing_rows(system, rows) | rows.rows_with(jumping(system, until)[rows.column])


def changing_rows(system: System, rows: ParametricMatrix) -> Mask:
    """The rows whose coefficients change during a run."""
    if not system.schedule:
        return np.zeros(rows.shape[0], dtype=bool)
    varying = frozenset(system.schedule.varying)
    changes = np.array([bool(term.has_time or term.pulses or term.parameters & varying) for term in rows.terms])
    return rows.rows_with(changes[rows.term])


def _usual(block: Block) -> Fraction:
    """As near to on time as its jitter allows."""
    return min(max(Fraction(0), block.jitter[0]), block.jitter[1])
