"""Follow one run of a system with a schedule, from each switch or tick to the next.

Its copies differ as those of any replay do, and also in the rounding of each time and in the ODE solver's tolerance.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from urdl.backends.replay.copies import after_steps, balance, nudged, term_widths
from urdl.numerics.matrices import ParametricMatrix
from urdl.problem.events import SIMULTANEOUS, is_on, opened, switch_times, tick_times
from urdl.problem.runs import Run
from urdl.problem.schedule import Schedule
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices, Mask

_TOLERANCES = (1e-13, 1e-12, 1e-11)
# A solver is accurate only in norm, and this is how many times a value's own size it counts for.
_SOLVER_FLOOR = 100.0
# Beyond this `|A| t`, an explicit solver takes too many steps.
_STIFF = 3000.0
_REMEMBERED_ENTRIES = 10_000_000


def follow(
    system: System, watched: ParametricMatrix, states: Indices, run: Run, times: Floats, before: Mask, nudges: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """At each time, on the side of its tick that `before` says: each copy's quantities, and the magnitudes in them."""
    assert system.schedule
    path, rng = _Path.of(system, system.schedule, run, times), np.random.default_rng(0)
    copies = [_Copy(system, states, path, rng, index, nudge) for index, nudge in enumerate(nudges)]
    wanted = 2 * path.places(times) + ~before
    found = [list(copy.values(watched, run.initial[states], wanted)) for copy in copies]
    for each in zip(*found, strict=True):
        yield np.array([values for values, _ in each]), each[0][1]


@dataclass(frozen=True, eq=False)
class _Path:
    """At each of the `breaks`, the blocks that are `due` run. `inputs` and `cases` hold then, and until the next.

    A case has the parameters, the time and the pulses.
    """

    breaks: Floats
    due: list[list[int]]
    inputs: Floats
    cases: Floats
    parameters: int

    @classmethod
    def of(cls, system: System, schedule: Schedule, run: Run, times: Floats) -> "_Path":
        end = float(times[-1])
        ticks, switches = tick_times(schedule, end, run.ticks), switch_times(schedule, run.point, end)
        if system.discrete:
            is_timed = any(term.has_time for term in system.dynamics.terms)
            switches = np.arange(end) if is_timed else np.ceil(switches * (1 - SIMULTANEOUS))
        breaks = np.unique(np.concatenate([times, run.switches, switches, *ticks]).clip(0, end))
        breaks = breaks[np.diff(breaks, prepend=-1.0) > SIMULTANEOUS * breaks]
        late, due = breaks * (1 + 2 * SIMULTANEOUS), [list[int]() for _ in breaks]
        for block, each in enumerate(ticks):
            for place in late.searchsorted(each.clip(max=end)):
                due[place].append(block)
        inputs = np.column_stack([*(signal.at(late) for signal in run.inputs), np.ones(len(late))])
        delays = schedule.delays.at(run.point[None])[0, :, 0]
        cases = np.column_stack(
            [run.point_at(late), breaks, *(is_on(pulse, delays, late) for pulse in schedule.pulses)]
        )
        return cls(breaks, due, inputs, cases, len(run.point))

    def places(self, times: Floats) -> Indices:
        return self.breaks.searchsorted(times, side="right") - 1


@dataclass(frozen=True, eq=False)
class _Copy:
    """It carries the `states`, then the inputs and 1. The first copy has no `nudge`."""

    system: System
    states: Indices
    path: _Path
    rng: np.random.Generator
    index: int
    nudge: float

    def values(self, watched: ParametricMatrix, initial: Floats, wanted: Indices) -> Iterator[tuple[Floats, Floats]]:
        """`wanted` ascends, with twice each break's place, and 1 more for the side after its tick."""
        assert self.system.schedule
        path, count, blocks = self.path, len(self.states), self.system.schedule.blocks
        outputs = self._evaluator(watched, np.arange(watched.shape[0]))
        resets = [self._evaluator(reset, self.states) for reset in self.system.schedule.resets]
        times = path.breaks + self.index * np.spacing(path.breaks) * self.rng.choice([-1, 1], len(path.breaks))
        durations = np.diff(path.breaks if self.system.discrete else times, append=path.breaks[-1])
        asked = np.bincount(wanted, minlength=2 * len(times)).reshape(-1, 2).tolist()
        z, advance = np.append(self._nudged(initial), path.inputs[0]), self._stepper()
        floor = np.zeros(len(z))
        for place, case in enumerate(path.cases):
            z[count:] = path.inputs[place]
            for is_switch, repeats in zip((True, False), asked[place], strict=True):
                for block in (block for block in path.due[place] if blocks[block].is_switch == is_switch):
                    z[:count] = resets[block](case) @ z
                if repeats:
                    yield from [(outputs(case) @ z, np.abs(outputs(case)) @ (np.abs(z) + floor))] * repeats
            if place < len(times) - 1:
                z = advance(case, z, float(durations[place]))
                if self._is_solved:
                    floor = _SOLVER_FLOOR * np.abs(z / self._scale)[:count].max(initial=0) * self._scale

    def _stepper(self) -> Callable[[Floats, Floats, float], Floats]:
        if self.system.discrete:
            most = 100 * (1 + 2 * self.index)
            return lambda case, z, duration: after_steps(self._square(case), z, round(duration), most)
        if self._is_solved:
            return self._solved

        @lru_cache(1 + _REMEMBERED_ENTRIES // len(self._scale) ** 2)
        def flow(case: bytes, duration: float) -> Floats:
            parts, scale = 1 + 2 * self.index, self._scale
            exponent = self._square(np.frombuffer(case)) * scale / scale[:, None] * (duration / parts)
            step = expm(exponent) if np.isfinite(exponent).all() else np.nan * exponent
            return np.linalg.matrix_power(step, parts) / scale * scale[:, None]

        timeless = np.arange(self.path.cases.shape[1]) != self.path.parameters
        return lambda case, z, duration: flow((case * timeless).tobytes(), duration) @ z

    def _solved(self, case: Floats, z: Floats, duration: float) -> Floats:
        from scipy.integrate import solve_ivp

        scale, since, case = self._scale, case[self.path.parameters], case.copy()

        def matrix(time: float, _: Floats) -> Floats:
            case[self.path.parameters] = since + time
            return self._square(case) * scale / scale[:, None]

        norm = max(np.abs(matrix(share * duration, z)).sum(axis=0).max() for share in (0.2, 0.5, 0.9))
        if not np.isfinite(norm + z.sum()) or duration <= 0:
            return z if duration <= 0 else np.nan * z
        how = {"method": "LSODA", "jac": matrix} if norm * duration > _STIFF else {"method": "DOP853"}
        tolerance, size = _TOLERANCES[self.index], np.abs(z / scale)[: len(self.states)].max(initial=0)
        pushed = np.abs(matrix(duration / 2, z) @ (z / scale)).max() / (norm + 1 / duration)
        solved = solve_ivp(
            lambda time, y: matrix(time, y) @ y,
            (0.0, duration),
            z / scale,
            rtol=tolerance,
            atol=1e-6 * tolerance * (max(size, pushed) or 1.0),
            max_step=self.path.breaks[-1] / (50 + 7 * self.index),
            **how,
        )
        return solved.y[:, -1] * scale if solved.success else np.nan * z

    def _square(self, case: Floats) -> Floats:
        """The dynamics of all of `z` while the inputs are held."""
        dynamics = self._dynamics(case)
        return np.vstack([dynamics, self.system.discrete * np.eye(dynamics.shape[1])[len(dynamics) :]])

    def _evaluator(self, matrix: ParametricMatrix, rows: Indices) -> Callable[[Floats], Floats]:
        """These rows of this copy's matrix, in any case."""
        columns = np.append(self.states, np.arange(len(self.system.states), matrix.shape[1]))
        taken, count = matrix.take(rows, columns), self.path.parameters
        varying = frozenset(self.system.schedule.varying if self.system.schedule else ())
        is_fixed = np.array([not (term.has_time or term.pulses or term.parameters & varying) for term in taken.terms])
        own = opened(taken, count)
        own = replace(own, value=self._nudged(own.value))
        widths = np.where(is_fixed, term_widths(own, self.path.cases[0]), 0.0) * (0, 1, -1)[self.index]
        factors = np.append(self._nudged(np.ones(count + 1)), np.ones(self.path.cases.shape[1] - count - 1))
        if is_fixed.all():
            constant = own.weighted(own.weights(self.path.cases[:1] * factors) + widths)[0]
            return lambda case: constant
        return lambda case: own.weighted(own.weights((case * factors)[None]) + widths)[0]

    def _nudged(self, values: Floats) -> Floats:
        return nudged(values, np.array([self.nudge]), self.rng)[0]

    @cached_property
    def _dynamics(self) -> Callable[[Floats], Floats]:
        return self._evaluator(self.system.dynamics, self.states)

    @cached_property
    def _is_solved(self) -> bool:
        rows = self.system.dynamics.take_rows(self.states)
        return not self.system.discrete and any(term.has_time for term in rows.terms)

    @cached_property
    def _scale(self) -> Floats:
        cases = self.path.cases[:: 1 + len(self.path.cases) // 8]
        return balance(csr_array(sum(np.abs(self._square(case)) for case in cases)), len(self.states))
