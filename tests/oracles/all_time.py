"""Hold `stable` and an endless `reach` against NumPy's eigenvalues and SciPy's runs, near the boundary."""

import math

import numpy as np
from scipy.optimize import minimize

import urdl
from tests.oracles.adversary import supports
from tests.oracles.escapes import Bounds
from tests.oracles.random_systems import RandomSystem, draw

# Multiples of the time at which the last window starts.
_HORIZONS = (0.03, 1, 3, 100)


def least_stable(system: RandomSystem, seed: int) -> np.ndarray:
    starts = np.random.default_rng(seed).uniform(-0.3, 1.3, (200, len(system.parts)))
    best = max(starts, key=lambda unit: system.growth(system.placed(unit)))
    if len(best):
        best = minimize(lambda unit: -system.growth(system.placed(unit)), best.clip(0, 1), method="Nelder-Mead").x
    return system.placed(best)


def examine_stable(seed: int, most_parameters: int = 3, effort: float = 1) -> tuple[str, str]:
    """The outcome for one system, and a description of it."""
    system, random = draw(seed, most_parameters), np.random.default_rng([seed, 1])
    worst = least_stable(system, seed)
    wanted = random.choice([-1, 1]) * 10 ** random.uniform(-5, -0.5)
    system = system.moved(worst, wanted)
    result = urdl.loads(system.text()).verify("stable", using="enclosure", effort=effort)
    if result.verdict == "proved" and wanted > 0:
        return "WRONG", f"proved, but {worst.tolist()} grows at {wanted:.3g}"
    if result.verdict == "violated":
        point, root = np.array([*result.counterexample.parameters.values()]), complex(*result.counterexample.eigenvalue)
        within = (system.lower <= point).all() and (point <= system.upper).all()
        roots = np.linalg.eigvals(system.matrix(point))
        real = system.growth(point) >= 0 and np.abs(roots - root).min() < 1e-6 * (1 + abs(root))
        if not (within and system.cut @ point <= system.limit + 1e-12 and real):
            return "WRONG", f"the counterexample {point.tolist()} with {root} is none"
    return result.verdict, " ".join([f"The growth is {wanted:.3g}.", *result.notes])


def examine_endless(seed: int, most_parameters: int = 3, effort: float = 1) -> tuple[str, str]:
    system, random = draw(seed, most_parameters), np.random.default_rng([seed, 2])
    worst = least_stable(system, seed)
    system = system.moved(worst, -(10 ** random.uniform(-1.3, 0)) * (0.2 if system.discrete else 1))
    try:
        result = urdl.loads(system.text()).reach(during=(seed % 3, math.inf), using="enclosure", effort=effort)
    except urdl.ModelError as error:
        return "no bound", error.diagnostics[0].message
    outer = np.array([[each.upper, -each.lower] for each in result.sets])
    bounds, last = Bounds(np.array([each.time for each in result.sets]), outer), result.sets[-1].time[0]
    points = [worst, *(system.placed(unit) for unit in random.uniform(-0.5, 1.5, (12, len(system.parts))))]
    for point in points:
        for multiple in _HORIZONS:
            times, reached = supports(system, point, math.ceil(multiple * last) if system.discrete else multiple * last)
            excess = (reached - bounds.at(times)) / (np.abs(reached).max(axis=(0, 1)) + 1e-300)
            if excess.max() > 1e-8:
                return "WRONG", f"outside by {excess.max():.3g} of the size, at {point.tolist()}, by time {times[-1]}"
    return ("held, but wider than the tolerance", result.notes[0]) if result.notes else ("held", "")
