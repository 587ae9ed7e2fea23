"""Random systems with a schedule, built straight from arrays, and their runs by SciPy's ODE solver."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from tests.systems import make_system
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE, TIME, Term, number, parameter
from urdl.problem.runs import InputSignal, Run
from urdl.problem.schedule import Block, Instant, Pulse, Schedule
from urdl.problem.system import Input

END = 3.0


def pulse(index):
    return Term("pulse", value=index)


def random_system(seed, signal=False, jitter=False, varying=False):
    """Each third seed is smooth in time, and each fourth is discrete, over ten times `END`."""
    random, discrete = np.random.default_rng(seed), seed % 4 == 3
    size, unit = int(random.integers(1, 4)), 10 if discrete else 1

    def part(scale):
        return scale * random.normal(size=(size, size + 2)) * (0.3 if discrete else 1)

    parts = {ONE: part(1) - (not discrete) * np.eye(size, size + 2), parameter(0): part(0.5)}
    parts |= {pulse(0): part(0.5), pulse(1): part(0.5), Term("mul", (pulse(2), parameter(0))): part(0.5)}
    if seed % 3 == 0:
        parts[Term("sin", (Term("mul", (TIME, parameter(1))),))] = part(1)
    pulses = (
        Pulse(Instant(Fraction(0), 0), None),
        Pulse(Instant(Fraction(0)), Instant(Fraction(0), 1), Fraction(7, 10) * unit),
        Pulse(Instant(Fraction(1, 2) * unit), Instant(Fraction(2) * unit)),
    )
    delays = ParametricMatrix.of({parameter(1): [[unit], [0]], parameter(2): [[0], [0.7 * unit]]}, (2, 1))

    def reset():
        shape = (size, size + 2)
        return ParametricMatrix.of(
            {ONE: np.eye(*shape) + part(0.2), pulse(2): part(0.1), parameter(0): part(0.1)}, shape
        )

    late = (Fraction(-1, 50), Fraction(3, 100)) if jitter else (Fraction(0), Fraction(0))
    blocks = (
        Block(reset(), Fraction(0), Fraction(1, 2)),
        Block(reset(), Fraction(1, 8) if jitter else Fraction(0), Fraction(1, 4), late),
        Block(reset(), Fraction(6, 5), None),
    )
    inputs = [Input("u", -0.5, 1.0, not signal)]
    system = make_system(parts, [(-1, 1), (0.6, 1.9), (0.1, 0.9)], [(0.5, 1)] * size, inputs, discrete)
    return replace(system, schedule=Schedule(pulses, delays, () if discrete else blocks, (0,) * varying))


def solved(system, watched, run, times, before=False):
    """`watched @ [x; u; 1]` of a `Run` at each time."""
    schedule, end = system.schedule, max(times)
    delays = schedule.delays.at(run.point[None])[0, :, 0]

    def time_of(edge, far):
        return far if edge is None else float(edge.constant) + (0 if edge.delay is None else delays[edge.delay])

    spans = []
    for each in schedule.pulses:
        shifts = float(each.period) * np.arange(-9, end / each.period + 9) if each.period else np.zeros(1)
        spans.append(np.round([time_of(each.start, -1e9) + shifts, time_of(each.end, 1e9) + shifts], 12))

    def value(matrix, time, since, x):
        levels = [((starts <= since) & (since < ends)).any() for starts, ends in spans]
        frozen = replace(matrix, terms=tuple(t.frozen(number(time), lambda i: number(levels[i])) for t in matrix.terms))
        inputs = [signal.at(since + 1e-12) for signal in run.inputs]
        return frozen.at(run.point_at(np.array([since + 1e-12])))[0] @ np.concatenate([x, inputs, [1]])

    ticks, actual = [], iter(() if run.ticks is None else run.ticks)
    nominal = [
        (block.first + count * (block.period or 0), index)
        for index, block in enumerate(schedule.blocks)
        for count in range(int(end / block.period) + 2 if block.period else 1)
    ]
    for time, index in sorted(nominal):
        early, late = schedule.blocks[index].jitter
        ticks.append(
            (round(float(next(actual, time + late) if early < late and run.ticks is not None else time), 12), index)
        )
    if system.discrete:
        breaks = np.arange(end + 1)
    else:
        breaks = np.concatenate([times, run.switches, [time for time, _ in ticks], *map(np.ravel, spans)])
        breaks = np.unique(np.round(breaks, 12).clip(0, round(end, 12)))
    x, values = run.initial, {}
    for since, until in pairwise([*breaks, breaks[-1]]):
        earlier = value(watched, since, since, x)
        for index in (index for time, index in ticks if time == since):
            x = value(schedule.blocks[index].reset, since, since, x)
        values[since] = earlier if before else value(watched, since, since, x)
        if system.discrete:
            x = value(system.dynamics, since, since, x)
        elif until > since:
            slope = lambda time, x, since=since: value(system.dynamics, time, since, x)  # noqa: E731
            x = solve_ivp(slope, (since, until), x, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return np.array([values[time] for time in np.round(times, 12)])


def random_run(system, end, seed):
    random, region, times = np.random.default_rng(seed), system.domain.region, np.arange(6) * end / 6
    inputs = [
        InputSignal(times, random.choice([-0.5, 1], 1 if each.constant else 6) * np.ones(6)) for each in system.inputs
    ]
    varying = {index: InputSignal(times, random.choice([-1.0, 1.0], 6)) for index in system.schedule.varying}
    ticks = np.arange(0.125, end, 0.25) if system.schedule.has_jitter else None
    ticks = None if ticks is None else ticks + random.uniform(-0.02, 0.03, len(ticks))
    start = random.uniform(0.5, 1, len(system.states))
    return Run(random.uniform(region.lower, region.upper), start, tuple(inputs), varying, ticks)


def run_of(system, found):
    """Of a counterexample, which must keep to the ranges."""
    names, region = system.domain.names, system.domain.region
    varying = {index: found.inputs[names[index]] for index in system.schedule.varying}
    point = np.array([found.parameters.get(name, region.lower[index]) for index, name in enumerate(names)])
    run = Run(point, found.start, tuple(found.inputs[given.name] for given in system.inputs), varying, found.ticks)
    assert region.contains(run.point_at(run.switches), 1e-14).all()
    for given, signal in zip(system.inputs, run.inputs, strict=True):
        assert given.lower <= signal.values.min() and signal.values.max() <= given.upper
    return run
