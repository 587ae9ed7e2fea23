"""`simulate`: the nominal run, or runs with drawn parameters, initial states and inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from urdl.flow.changing.propagator import Phased
from urdl.flow.propagators import LARGEST_DENSE, carry_states
from urdl.flow.uniformisation import block_diagonal
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.domain import Distribution, Domain, nominal, nominal_notes
from urdl.problem.events import jittered
from urdl.problem.lifted import Lifted, lift
from urdl.problem.queries import Simulate
from urdl.problem.results import SimulateAnswer
from urdl.problem.runs import InputSignal, Run
from urdl.problem.sampling.sampler import Sampler
from urdl.problem.slicing import needed_states, on_states
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

# A drawn signal, like a parameter that varies, takes this many values, each for an equal share of the time from 0.
_PIECES = 10
_CHUNK_ENTRIES = 500_000

_RANDOM_STREAM = 402


def simulate(query: Simulate, options: Mapping[str, float], context: Context) -> SimulateAnswer:
    system, instants, names = query.system, query.when.instants, query.quantities.names
    count = query.runs or 1
    # With every input held, the lifted state is `[x; u; 1]`, and a switch just sets `u`.
    held = replace(system, inputs=tuple(replace(given, constant=True) for given in system.inputs))
    lifted = lift(held, query.quantities.matrix)
    kept = np.union1d(needed_states(lifted), np.arange(len(system.states), lifted.size))
    trajectories, done = np.empty((count, len(instants), len(names))), 0
    per_run = len(system.states) + len(system.domain.names) + min(len(kept), LARGEST_DENSE) ** 2
    per_run += len(instants) * len(kept) * (len(names) + 1) // 16 if system.schedule else 0
    for runs in _nominal(system) if query.runs is None else _drawn(query, max(1, _CHUNK_ENTRIES // per_run), context):
        trajectories[done : done + len(runs.point)] = _follow(lifted, kept, runs, instants, context)
        done += len(runs.point)
        context.progress("simulate", done, count)
    if not (finite := np.isfinite(trajectories).all(axis=(0, 2))).all():
        raise Unfinished(f"A run overflowed by time {instants[finite.argmin()]:.6g}. Try an earlier time.")
    return SimulateAnswer(names=names, times=instants, trajectories=trajectories, notes=tuple(_notes(query)))


def _notes(query: Simulate) -> Iterator[str]:
    if not query.method.is_auto:
        yield f"`simulate` follows single runs, so `using {query.method.name}` changes nothing."
    if query.runs is None:
        yield from nominal_notes(query.system.domain)
        predicate = query.system.initial.predicate
        if not predicate.contains(predicate.lower / 2 + predicate.upper / 2):
            yield "The initial set excludes the midpoint of its ranges, so the run starts well inside it."


def _nominal(system: System) -> Iterator[Run]:
    star = system.initial
    initial = star.center + star.generators @ nominal(_uniform(star.predicate))
    inputs = (InputSignal(np.zeros(1), np.array([[given.lower / 2 + given.upper / 2]])) for given in system.inputs)
    yield Run(nominal(system.domain)[None], initial[None], tuple(inputs))


def _drawn(query: Simulate, chunk: int, context: Context) -> Iterator[Run]:
    system, star, total = query.system, query.system.initial, query.runs or 1
    parameters, coordinates = Sampler.of(system.domain), _initial_sampler(star.predicate)
    lower, upper = np.array([(given.lower, given.upper) for given in system.inputs]).reshape(-1, 2).T
    constant = np.array([given.constant for given in system.inputs], dtype=bool)
    varying = list(system.schedule.varying) if system.schedule else []
    switches = np.linspace(0, query.when.end, 1 if constant.all() and not varying else _PIECES, endpoint=False)
    switches = np.unique(np.floor(switches) if system.discrete else switches)
    # Runs whose ticks differ cannot be followed together.
    jitter = jittered(system.schedule, query.when.end)[1] if system.schedule and system.schedule.has_jitter else None
    chunk = chunk if jitter is None else 1
    for top in range(0, total, chunk):
        count, random = min(chunk, total - top), context.random(_RANDOM_STREAM, top)
        alpha = coordinates.draw(count, random) if coordinates else _mixed_corners(star.predicate, count, random)
        inputs = random.uniform(lower, upper, (count, len(switches), len(lower)))
        inputs[:, :, constant] = inputs[:, :1, constant]
        signals = tuple(InputSignal(switches, values) for values in inputs.T)
        points = np.array([parameters.draw(count, random) for _ in range(len(switches) if varying else 1)])
        drifts = {index: InputSignal(switches, points[:, :, index]) for index in varying}
        ticks = None if jitter is None else random.uniform(jitter[:, 0], jitter[:, 2])
        yield Run(points[0], star.center + alpha @ star.generators.T, signals, drifts, ticks)


def _uniform(region: Polytope) -> Domain:
    return Domain(("",) * len(region.lower), region, (Distribution(),) * len(region.lower))


def _initial_sampler(predicate: Polytope) -> Sampler | None:
    try:
        return Sampler.of(_uniform(predicate))
    except NotApplicable:
        return None


def _mixed_corners(predicate: Polytope, count: int, random: np.random.Generator) -> Floats:
    """Points of a set that is too thin to draw from evenly. No claim rests on how they are spread."""
    corners = predicate.argmax(random.normal(size=(count, 3, len(predicate.lower))))
    return np.einsum("rc,rca->ra", random.dirichlet(np.ones(3), count), corners)


def _follow(lifted: Lifted, kept: Indices, runs: Run, instants: Floats, context: Context) -> Floats:
    """The watched quantities as `(run, instant, quantity)`. Only the entries `kept` of `[x; u; 1]` are carried."""
    (count, states), system = runs.initial.shape, on_states(lifted, kept)
    z = np.column_stack([runs.initial, np.ones((count, len(runs.inputs) + 1))])[:, kept]
    inputs, follow = slice(int(np.searchsorted(kept, states)), -1), _changing if system.schedule else _constant
    values = []
    for start, end in pairwise([*runs.switches, np.inf]):
        z[:, inputs] = np.transpose([signal.at(start) for signal in runs.inputs])
        times = np.append(instants[(start <= instants) & (instants < end)], min(end, instants[-1]))
        watched, z = follow(system, runs, z, start, times, context)
        values.extend(watched[:-1])
    return np.array(values).reshape(len(instants), count, -1).transpose(1, 0, 2)


def _constant(
    system: Lifted, runs: Run, z: Floats, start: float, times: Floats, context: Context
) -> tuple[list[Floats], Floats]:
    """The quantities at each time, and the state at the last."""
    outputs, values = block_diagonal(system.H, runs.point), []
    for state in carry_states(system, z, runs.point, start, times):
        context.check_time()
        values.append(outputs @ state.ravel())
    return values, state.copy()


def _changing(
    system: Lifted, runs: Run, z: Floats, start: float, times: Floats, context: Context
) -> tuple[list[Floats], Floats]:
    """A tick at the last time is left for the next piece, whose inputs it reads."""
    context.check_time()
    propagator, points = Phased(system, ticks=runs.ticks), runs.point_at(start)
    states = propagator.states(z, points, start, times, np.arange(len(times)) == len(times) - 1)
    return list((propagator.phases.watching(points, times) @ states[..., None])[..., 0]), states[-1]
