"""Settings with which Flow* can take its steps, from the speed and the size of a system.

Flow* takes a step `h` only if Picard's operator maps its estimate `r` of the remainders into itself. For `x' = A x + b`
that needs `h |A| r + e <= r`, where `e` is what the signals and the truncated terms add. It then shrinks `r` by that
operator, so an estimate that is far too large costs little, and one that is too small ends the computation.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.intervals import enclose
from urdl.problem.system import System
from urdl.sets.arrays import Floats

_FEWEST_STEPS = 200
# The step times the spectral radius of `|A|`, which is the factor by which each of Flow*'s iterations shrinks `r`.
_CONTRACTION = 0.25
_ITERATIONS = 64
_ROOM = 1e12
_CUTOFF = 1e-12
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Settings:
    """`remainders` has an estimate for each state."""

    step: float
    remainders: Floats
    cutoff: float


@np.errstate(all="ignore")
def settings_for(system: System, horizon: float, lti: bool) -> Settings:
    """With `lti`, the equations go to the solver whose error grows with `exp(h ||A||)`, however slow the system is."""
    count, magnitudes = len(system.states), _magnitudes(system)
    rates, star = magnitudes[:, :count], system.initial
    start = np.abs(star.center) + abs(star.generators) @ np.maximum(-star.predicate.lower, star.predicate.upper)
    inputs = [max(-entry.lower, entry.upper) for entry in system.inputs]
    sizes = start + horizon * (magnitudes @ np.concatenate([start, inputs, [1.0]]))

    speed = max(_spectral_radius(rates) / _CONTRACTION, rates.sum(axis=1).max() / 2 if lti else 0.0)
    step = _rounded_down(1 / min(max(_FEWEST_STEPS / horizon, speed), 1 / _SMALLEST))
    # The fixed point of `r = room + 2 h |A| r` leaves half of `r` for `e`, even when it is rounded.
    room = remainders = np.full(count, _ROOM * (sizes.max() or 1.0))
    for _ in range(_ITERATIONS):
        remainders = room + 2 * step * (rates @ remainders)
    cutoff = _rounded_down(max(_CUTOFF * sizes[sizes > 0].min(initial=1.0), _SMALLEST))
    return Settings(step, np.fmin(remainders, 1 / _SMALLEST), cutoff)


def _magnitudes(system: System) -> csr_array:
    """A bound on the size of each entry of the dynamics, as interval arithmetic finds it."""
    dynamics, region = system.dynamics, system.domain.region
    sizes = np.array([max(map(abs, enclose(term, region.lower, region.upper))) for term in dynamics.terms])
    # Where intervals give no bound, Flow* has none either, whatever its settings.
    entries = np.abs(dynamics.value) * np.where(np.isfinite(sizes), sizes, 1.0)[dynamics.term]
    return csr_array((entries, (dynamics.row, dynamics.column)), shape=dynamics.shape)


def _spectral_radius(rates: csr_array) -> float:
    """Gelfand's upper bound, `||M^k||^(1/k)`, for a nonnegative `M`."""
    vector, growth = np.ones(rates.shape[0]), 0.0
    for _ in range(_ITERATIONS):
        vector = rates @ vector
        if not (largest := vector.max()):
            return 0.0
        vector, growth = vector / largest, growth + math.log(largest)
    return math.exp(growth / _ITERATIONS)


def _rounded_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    digits, exponent = f"{value:e}".split("e")
    return float(f"{max(digit for digit in (1, 2, 5) if digit <= float(digits))}e{exponent}")
