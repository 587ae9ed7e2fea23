"""A polynomial Krylov space, which takes only products. Its size grows with the root of a diffusion's stiffness."""

import math

import numpy as np

from urdl.flow.krylov.check.projection import Projection
from urdl.flow.krylov.check.recurrence import Recurrence
from urdl.flow.krylov.guess.aims import Aim, directions
from urdl.flow.krylov.guess.marching import survey
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.sets.arrays import Floats

_MOST_RANK, _MOST_SOURCES, _MOST_HELD, _MOST_READINGS = 2000, 8, 100, 60_000_000
_GOAL = 0.4


def cost(ivp: InitialValueProblem) -> float:
    """It is infinite where one space cannot serve all the parameters, or where the plain inner product is no use."""
    growth, sources = ivp.norm.growth, ivp.sources.shape[0] * len(ivp.sources.terms)
    if len(ivp.A.terms) > 1 or growth.pairs is not None or growth.form is not None:
        return math.inf
    if sources > _MOST_SOURCES or ivp.norm.held.sum() > _MOST_HELD or _expected_steps(ivp) > _most_rank(ivp):
        return math.inf
    return _work(ivp, _expected_steps(ivp) * ivp.sources.shape[0])


def space(ivp: InitialValueProblem, aim: Aim, work: float) -> tuple[Projection, float]:
    """The space at the first length that meets the aim, or that the work pays for, and the work spent."""
    seeds, mixtures = _seeds(ivp)
    recurrence, center = Recurrence(ivp, seeds, mixtures), ivp.norm.cell.center[None]
    # The term at its largest makes the system fastest.
    gain = ivp.intervals.middle[0] + math.copysign(ivp.intervals.radius[0], ivp.intervals.middle[0])
    starting, reading, stiffness = ivp.sources.weights(center)[0], ivp.readers.weights(center)[0], ivp.pace
    # On a small system a survey costs more than the steps that it might save.
    expected = _expected_steps(ivp)
    steps, last = int(expected * (0.6 if ivp.size > expected**2 / 2 else 1.1)), (0, math.inf)
    while True:
        recurrence.advance(steps)
        found = recurrence.projection()
        action, rank = gain * found.actions[0], found.rank
        times, states = survey(action[:, :rank], np.tensordot(starting, found.starts, 1), ivp.horizon, ivp.discrete)
        aim.note(times, states @ np.tensordot(reading, found.readings, 1))
        residuals = np.abs(states @ action[:, rank:]).sum(axis=2) * math.sqrt(len(seeds))
        excess = aim.excess(times, residuals, stiffness * np.linalg.norm(states, axis=2)).sum() / _GOAL
        if excess <= 1 or rank >= _most_rank(ivp) or _work(ivp, rank) > work:
            return found, _work(ivp, rank)
        # Convergence only speeds up, so the last slope overestimates what is left.
        slope = math.log(last[1] / excess) / (recurrence.steps - last[0])
        needed = math.log(excess) / slope if 0 < slope < math.inf else math.inf
        last, steps = (recurrence.steps, excess), int(min(needed, recurrence.steps / 3)) + 4


def _seeds(ivp: InitialValueProblem) -> tuple[Floats, Floats]:
    """The sources' distinct directions, and each source as a mixture of them. A held part starts its own chain."""
    sources, held = np.array([part.toarray() for part in ivp.source_parts]), ivp.norm.held
    masks = np.array([~held, held] if ivp.forward else [~held])
    seeds, mixtures = directions((masks[:, None, None] * sources).reshape(-1, ivp.size))
    return seeds, mixtures.reshape(len(masks), *sources.shape[:2], -1).sum(axis=0)


def _expected_steps(ivp: InitialValueProblem) -> float:
    """A diffusion takes the root of its stiffness. The skew part counts in full."""
    steps = 2.5 * math.sqrt(ivp.pace * ivp.horizon) + ivp.skew * ivp.horizon + 12
    return float(np.nan_to_num(min(steps, ivp.horizon + 2) if ivp.discrete else steps, nan=np.inf))


def _most_rank(ivp: InitialValueProblem) -> float:
    return min(_MOST_RANK, _MOST_READINGS / (ivp.readers.shape[0] * len(ivp.readers.terms)), 2 * ivp.size)


def _work(ivp: InitialValueProblem, rank: float) -> float:
    return rank * (6.0 * len(ivp.A.value) + 20.0 * ivp.size + 2e5) + 25.0 * rank**3
