"""Run one trajectory again from its own numbers, by SciPy's routines and not by the kernel that found it.

The run is made three times: as given, and twice with every number in it nudged by several roundings and with the
steps split differently. How far the three end apart measures the conditioning of this very run, so the allowance
grows on stiff and fast systems, and stays relative on a state that has decayed to 1e-100.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.sparse import block_diag, csr_array, diags_array

from urdl.backends.replay import changing
from urdl.backends.replay.copies import LARGEST_DENSE, after_steps, balance, nudged, term_widths
from urdl.backends.replay.stiff import Stiff
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.events import SIMULTANEOUS, switch_times, tick_times
from urdl.problem.lifted import lift
from urdl.problem.results import Counterexample, SimulateAnswer
from urdl.problem.runs import Run
from urdl.problem.sizes import underflow
from urdl.problem.slicing import needed_states
from urdl.problem.system import Quantities, System
from urdl.sets.arrays import Floats, Indices, Mask

NUDGES = np.array([0.0, 2.0**-48, 2.0**-48])
# The three errors can be alike by chance.
SAFETY = 32
# Of the sum of magnitudes that make up a value: what rounding may take even where the three runs happen to agree.
_FLOOR = 1e-13
# Up to this size a stiff system is not worth the ways that are accurate only in norm.
_LARGEST_ALWAYS_DENSE = 300
_SINGLE_STEPS = 100
# Beyond twice this `|A| h`, `expm_multiply` estimates norms with NumPy's global generator, so answers would vary.
_LONGEST_STEP = 30.0
_PLOTTED_INSTANTS = 400


@dataclass(frozen=True, eq=False)
class Replayed:
    """The true quantities lie within `allowance` of `values`. Either may be non-finite after an overflow."""

    values: Floats
    allowance: Floats


def replay(system: System, quantities: Quantities, run: Run, time: float, before: bool = False) -> Replayed:
    """The quantities of `run` at `time`: after a tick then, or `before` it."""
    with np.errstate(all="ignore"):
        values, magnitudes = next(_follow(system, quantities.matrix, run, np.array([time]), np.array([before]), NUDGES))
        spread = np.abs(values - values[0]).max(axis=0)
        floor = _FLOOR * magnitudes + underflow(lift(system, quantities.matrix), run.point)
        return Replayed(values[0], SAFETY * spread + floor)


def trajectory(
    system: System, quantities: Quantities, counterexample: Counterexample, times: Floats | None = None
) -> SimulateAnswer:
    """The counterexample's run at ascending `times`. By default they are fit to plot, from 0 to its own time.

    A time that is there twice is first before its tick, and then after it.
    """
    names, given = system.domain.names, counterexample.inputs
    varying = {index: given[names[index]] for index in (system.schedule.varying if system.schedule else ())}
    point = [
        varying[at].values[0] if at in varying else counterexample.parameters[name] for at, name in enumerate(names)
    ]
    inputs = tuple(given[each.name] for each in system.inputs)
    run = Run(np.array(point, dtype=float), counterexample.start, inputs, varying, counterexample.ticks)
    times = _to_plot(system, run, counterexample) if times is None else times
    before = np.append(times[:-1] == times[1:], counterexample.before_tick and times[-1] == counterexample.time)
    with np.errstate(all="ignore"):
        path = [values[0] for values, _ in _follow(system, quantities.matrix, run, times, before, NUDGES[:1])]
    return SimulateAnswer(names=quantities.names, times=times, trajectories=np.array([path]))


def _to_plot(system: System, run: Run, counterexample: Counterexample) -> Floats:
    end = counterexample.time
    times = np.linspace(0, end, _PLOTTED_INSTANTS + 1)
    if system.discrete or not system.schedule:
        return np.unique(np.round(times) if system.discrete else times)
    ticks = np.unique(np.concatenate([[], *tick_times(system.schedule, end, run.ticks)]).clip(max=end))
    switches = switch_times(system.schedule, run.point, end)
    times = np.concatenate([times, ticks, switches, switches * (1 - 1e-9)]).clip(0, end)
    # Of times that are one instant, a tick's own must be the only one.
    near = ticks.searchsorted(times * (1 - SIMULTANEOUS)) < ticks.searchsorted(times * (1 + SIMULTANEOUS), "right")
    both = np.sort(np.concatenate([np.unique(times[~near]), ticks, ticks]))
    return np.append(both[:-2], end) if counterexample.before_tick else both


def _follow(
    system: System, watched: ParametricMatrix, run: Run, times: Floats, before: Mask, nudges: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """At each time: the quantities of each nudged copy of the run, and the magnitudes summed to get them."""
    # An unstable state that plays no part would still turn the rest into NaN.
    states = needed_states(lift(system, watched))
    states = states[states < len(system.states)]
    if system.schedule:
        return changing.follow(system, watched, states, run, times, before, nudges)
    return _follow_constant(system, watched, states, run, times, nudges)


def _follow_constant(
    system: System, watched: ParametricMatrix, states: Indices, run: Run, times: Floats, nudges: Floats
) -> Iterator[tuple[Floats, Floats]]:
    rng = np.random.default_rng(0)

    def copies(matrix: ParametricMatrix) -> list[csr_array]:
        widths = term_widths(matrix, run.point) * rng.choice([-1, 1], len(matrix.terms))
        weights = matrix.weights(points) + np.outer([0, 1, -1][: len(nudges)], widths)
        entries = nudged(matrix.value, nudges, rng) * weights[:, matrix.term]
        return [csr_array((each, (matrix.row, matrix.column)), shape=(matrix.shape[0], len(kept))) for each in entries]

    kept = np.concatenate([states, np.arange(len(system.states), watched.shape[1])])
    points = nudged(run.point, nudges, rng)
    outputs = copies(watched.take(np.arange(watched.shape[0]), kept))
    matrices = [_square(each, system.discrete) for each in copies(system.dynamics.take(states, kept))]

    breaks = np.union1d(times, run.switches.clip(max=times[-1]))
    held = np.column_stack([*(signal.at(breaks) for signal in run.inputs), np.ones(len(breaks))])
    scale = balance(matrices[0], len(states))
    scaled = [csr_array(diags_array(1 / scale) @ matrix @ diags_array(scale)) for matrix in matrices]
    advance, normwise = _stepper(scaled, breaks, system.discrete)

    z = nudged(np.concatenate([run.initial[states], held[0]]), nudges, rng) / scale
    largest = 0.0
    for duration, inputs, wanted in zip(np.diff(breaks, prepend=0.0), held, np.isin(breaks, times), strict=True):
        if duration > 0:
            z = advance(z, duration)
            largest = max(largest, np.abs(z).max()) if normwise else 0.0
        z[:, len(states) :] = inputs / scale[len(states) :]
        if wanted:
            values = np.array([output @ (each * scale) for output, each in zip(outputs, z, strict=True)])
            yield values, abs(outputs[0]) @ ((np.abs(z[0]) + largest) * scale)


def _square(dynamics: csr_array, discrete: bool) -> csr_array:
    """The dynamics of all of `[x; u; 1]` while the inputs are held."""
    states, size = dynamics.shape
    square = dynamics.copy()
    square.resize(size, size)
    return csr_array(square + diags_array(1.0 * (np.arange(size) >= states))) if discrete else square


def _stepper(matrices: list[csr_array], breaks: Floats, discrete: bool) -> tuple[Callable[..., Floats], bool]:
    """The cheaper way to advance every copy by a duration, and whether it is accurate only in norm."""
    size, pieces = matrices[0].shape[0], len(breaks) - 1
    norm = float(abs(matrices[0]).sum(axis=0).max())
    products = breaks[-1] * (1 if discrete else 4 * norm) + 60 * pieces
    if not discrete and size > _LARGEST_ALWAYS_DENSE:
        products = min(products, 200 * np.sqrt(norm * np.diff(breaks)).sum())
    dense_work = pieces * size**3 * (10 + math.log2(1 + products))
    if size <= LARGEST_DENSE and not dense_work > products * (20 * matrices[0].nnz + 50_000):
        return _dense_stepper(np.array([matrix.toarray() for matrix in matrices]), discrete), False
    return _sparse_stepper(csr_array(block_diag(matrices)), norm, discrete), not discrete


def _dense_stepper(matrices: Floats, discrete: bool) -> Callable[[Floats, float], Floats]:
    parts: Indices = np.arange(1, 2 * len(matrices), 2)

    def advance(z: Floats, duration: float) -> Floats:
        if discrete:
            copies = zip(matrices, z, _SINGLE_STEPS * parts, strict=True)
            return np.array([after_steps(matrix, each, round(duration), most) for matrix, each, most in copies])
        exponents = matrices * (duration / parts)[:, None, None]
        if not np.isfinite(exponents).all():
            return np.full_like(z, np.nan)
        z = z.copy()
        for copy, step in enumerate(expm(exponents)):
            for _ in range(parts[copy]):
                z[copy] = step @ z[copy]
        return z

    return advance


def _sparse_stepper(matrix: csr_array, norm: float, discrete: bool) -> Callable[[Floats, float], Floats]:
    from scipy.sparse.linalg import expm_multiply

    stiff = Stiff(matrix, norm)

    def advance(z: Floats, duration: float) -> Floats:
        if not math.isfinite(norm):
            return np.full_like(z, np.nan)
        flat = z.ravel()
        if not discrete and (settled := stiff.exponential(duration, flat)) is not None:
            return settled.reshape(z.shape)
        steps = round(duration) if discrete else max(1, math.ceil(norm * duration / _LONGEST_STEP))
        for _ in range(steps):
            flat = matrix @ flat if discrete else expm_multiply(matrix * (duration / steps), flat)
        return flat.reshape(z.shape)

    return advance
