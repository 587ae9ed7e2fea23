"""Hold `reach` against a search for a run beyond each bound, and for one that gets as far as `reached` says."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

import urdl
from tests.oracles.adversary import STEPS, Adversary, supports, watched
from tests.oracles.random_systems import RandomSystem, draw, draw_varied
from urdl.problem.results import ReachSet

# The search falls short of a true extreme by up to this share of the quantity's width, so it cannot see less.
_SHORT = 2e-3
# The ODE solver is slow, and checks this share of the systems.
_FOLLOWED = 0.2
ENDLESS_EVERY = 19
# Multiples of the time at which an endless window starts.
_LATER = (3, 100)

# From a set, a side, a quantity and a height, to parameters at which a run is said to get that high.
Hint = Callable[[int, int, int, float], np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Bounds:
    """`outer[set, side, quantity]` bounds `+y` and `-y` during `spans[set]`."""

    spans: np.ndarray
    outer: np.ndarray

    @classmethod
    def of(cls, sets: Sequence[ReachSet]) -> "Bounds":
        return cls(np.array([each.time for each in sets]), np.array([[each.upper, -each.lower] for each in sets]))

    @property
    def widths(self) -> np.ndarray:
        return self.outer.sum(axis=1).max(axis=0) + 1e-300

    def at(self, times: np.ndarray) -> np.ndarray:
        inside = (self.spans[:, :1] <= times) & (times <= self.spans[:, 1:])
        return np.where(inside[:, :, None, None], self.outer[:, None], np.inf).min(axis=0)


def escape(adversary: Adversary, bounds: Bounds) -> str | None:
    """A description of a run outside the bounds, if one is found."""
    system, gaps = adversary.system, np.ravel((bounds.outer - adversary.best) / bounds.widths)
    ranked, leaders = np.argsort(gaps), adversary.leaders.reshape(len(gaps), -1)
    # A bound is nearest at a corner, but most likely wrong where the extreme lies inside the ranges.
    inside = ((leaders > 0) & (leaders < 1)).any(axis=1)
    for goal in {ranked[0], *ranked[inside[ranked]][:1]}:
        adversary.climb(goal)
    worst = np.argmin((bounds.outer - adversary.best) / bounds.widths)
    point = system.placed(adversary.leaders.reshape(len(gaps), -1)[worst])

    def excess(end: float, steps: int, precise: bool = False) -> tuple[float, float]:
        times, reached = supports(system, point, end, steps, precise)
        beyond = ((reached - bounds.at(times)) / bounds.widths).max(axis=(1, 2))
        return beyond.max(), times[beyond.argmax()]

    ends = [adversary.end, *(adversary.end * each for each in _LATER if np.isinf(bounds.spans[-1, 1]))]
    for end in ends:
        for steps in (adversary.steps, 8 * adversary.steps):
            # So close to the bound, SciPy's own rounding could be the cause.
            if excess(end, steps)[0] > 0:
                with mpmath.workdps(50):
                    share, when = excess(end, steps, precise=True)
                if share > 0:
                    return f"outside by {share:.3g} of the width, at parameters {point.tolist()}, at time {when}"
    is_followed = not system.discrete and adversary.random.random() < _FOLLOWED
    return _follow(system, bounds, point, adversary.random) if is_followed else None


def _follow(system: RandomSystem, bounds: Bounds, point: np.ndarray, random: np.random.Generator) -> str | None:
    alpha, u = random.choice([-1, 1], system.basis.shape[1]), random.choice([-1, 1], system.B.shape[1])
    start = system.center + system.basis @ (np.eye(len(alpha))[0] if system.shape == "simplex" else alpha)
    A, push, C = (
        system.matrix(point),
        system.offset + system.B @ u,
        np.tensordot(system.weights(point), watched(system), 1),
    )
    sizes = np.abs(supports(replace(system, outputs=None), point, system.horizon)[1]).max(axis=(0, 1)) + 1e-30
    method = "BDF" if system.kind == "stiff" else "LSODA"
    # The solver's own error can pass for an escape, so a suspect is solved again more finely.
    for accuracy in (1e-7, 1e-12):
        options = {"jac": lambda t, x: A, "rtol": accuracy, "atol": accuracy / 10 * sizes}
        run = solve_ivp(lambda t, x: A @ x + push, (0, system.horizon), start, method, **options)
        y = run.y.T @ C[:, : len(A)].T + C[:, len(A) :] @ np.append(1, u)
        outside = np.max((np.stack([y, -y], axis=1) - bounds.at(run.t)) / (np.abs(C[:, : len(A)]) @ sizes))
        if outside <= 1e-5:
            return None
    return f"the ODE solver is outside by {outside:.3g}, at {point.tolist()}"


def overclaim(adversary: Adversary, bounds: Bounds, reached: np.ndarray, hint: Hint) -> str | None:
    """A description of a `reached` value that is outside its bounds, or that no run found gets near."""
    if (reached > bounds.outer).any() or (reached.sum(axis=1) < 0).any():
        return "a reached range is empty, or outside its bounds"
    scale = adversary.best.max(axis=0).sum(axis=0) + 1e-6 * np.abs(adversary.best).max(axis=(0, 1)) + 1e-300

    def beyond() -> np.ndarray:
        return np.nan_to_num((reached - adversary.best) / scale, nan=0.0).ravel()

    for finer, samples in ((1, 0), (4, 32), (16, 256), (16, 2048)):
        if beyond().max() <= _SHORT:
            return None
        adversary.refine(finer, samples)
        for goal in np.argsort(-beyond()):
            if beyond()[goal] > _SHORT:
                adversary.climb(goal, rounds=4 + 2 * finer)
            if beyond()[goal] > _SHORT:
                break
    # The highest peak can be narrow, so URDL may say where to look. The run there is still the adversary's own.
    while (worst := beyond().max()) > _SHORT:
        entry = tuple(map(int, np.unravel_index(goal := beyond().argmax(), reached.shape)))
        if (point := hint(*entry, reached[entry] - _SHORT / 2 * scale[entry[2]])) is not None:
            adversary.visit(point)
        if beyond()[goal] > _SHORT:
            return f"(set, side, quantity) {entry} is beyond the runs found by {worst:.3g} of their range"
    return None


def judge(system: RandomSystem, seed: int, **query: object) -> tuple[str, str]:
    """The outcome for one `reach`, and a description of it."""
    try:
        model = urdl.loads(system.text())
        result = model.reach("x" if system.outputs is None else "y", using="enclosure", **query)
    except urdl.ModelError as error:
        if error.diagnostics[0].code != "unfinished":
            raise
        return "no bound", error.diagnostics[0].message
    if result.error:
        return "no bound", result.error
    bounds, unknown = Bounds.of(result.sets), np.full((2, len(result.sets[0].lower)), np.nan)
    reached = np.array([[each.reached.upper, -each.reached.lower] if each.reached else unknown for each in result.sets])
    adversary = Adversary(system, bounds.spans, STEPS if len(bounds.spans) <= 10 else 3 * len(bounds.spans), seed)

    def hint(index: int, side: int, quantity: int, height: float) -> np.ndarray | None:
        claim, (start, end) = f"{'-' * side}{result.names[quantity]} <= {float(height)!r}", result.sets[index].time
        run = model.verify(claim, **({"at": end} if start == end else {"during": (start, end)})).counterexample
        return run and np.array([run.parameters[f"p{each}"] for each in range(len(system.parts))])

    if found := escape(adversary, bounds):
        return "ESCAPE", found
    if found := overclaim(adversary, bounds, reached, hint):
        return "OVERCLAIM", found
    return ("held, but wider than the tolerance", result.notes[0]) if result.notes else ("held", "")


def _finite(system: RandomSystem, whole: bool) -> dict[str, object]:
    step = max(system.horizon // 5, 1) if system.discrete else system.horizon / 5
    return {"during": (0, system.horizon), "step": step} if whole else {"at": system.horizon}


def examine(seed: int, most_parameters: int = 3) -> tuple[str, str]:
    """Every state of a plain system, at the usual effort."""
    system = draw(seed, most_parameters)
    return judge(system, seed, **_finite(system, seed % 2 == 0))


def varied_case(seed: int, most_parameters: int = 15) -> tuple[RandomSystem, dict[str, object]]:
    """A system, and when to ask about it. For an endless time it is moved until its sampled members are stable."""
    system, random = draw_varied(seed, most_parameters), np.random.default_rng([seed, 4])
    if seed % ENDLESS_EVERY:
        return system, _finite(system, seed % 2 == 0)
    points = system.placed(random.uniform(-0.5, 1.5, (200, len(system.parts))))
    wanted = -(10 ** random.uniform(-0.7, 0.3)) * (0.2 if system.discrete else 1)
    return system.moved(points[system.growth(points).argmax()], wanted), {"during": (0, math.inf)}
