"""Find a kernel: fit the fundamental matrix until its residual has a small loop gain, then iterate to a candidate."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.defects import Hint
from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.errors import KernelTest, Residuals, total
from urdl.backends.methods.enclosure.engines.residual.check.timelines import Timeline
from urdl.backends.methods.enclosure.engines.residual.fitting import Fit
from urdl.backends.methods.enclosure.engines.residual.pilot import Pilot
from urdl.sets.arrays import Floats

# The loop gain that one step's residual may add.
_STEP_GAIN = 0.02
# A kernel is tried below these loop gains: the first while it has cost nothing, the second as its work runs out.
_EASY_GAIN, _HARD_GAIN, _LAST_GAIN = 0.3, 0.9, 3.0
_MOST_ITERATIONS, _SPARE, _SHARPER, _WORTHWHILE = 40, 1.03, 3.0, 0.8


@dataclass(frozen=True, eq=False)
class KernelPlan:
    """Steps that follow every mode, with weights on the `outputs`, the moving `states`, and `exp(rate t)` on time."""

    timeline: Timeline
    outputs: Floats
    states: Floats
    rate: float

    @classmethod
    def of(cls, pilot: Pilot, rate: float) -> "KernelPlan | None":
        equation, masses = pilot.equation, pilot.kernel_masses(rate)
        # The quantities count alike, whatever their units. The outputs of a transposed equation add up as they are.
        sizes = np.nan_to_num(masses / masses.max(axis=0)).max(axis=1) * (not equation.transposed)
        outputs = 1 / np.where(sizes > 0, sizes, 1.0)
        states = _positive(outputs @ masses)
        gains, identity = states[:, None] / states / _STEP_GAIN, np.eye(equation.size, equation.moving)[None]
        timeline = pilot.timeline(identity, lambda since, until: gains * ((until - since) * np.exp(rate * since)))
        return None if timeline is None else cls(timeline, outputs, states, rate)


class Kernel:
    """`envelope` may be infinite from some time on. `inflation` is about how many times too large it is."""

    def __init__(self, equation: Equation, plan: KernelPlan, work: float) -> None:
        self._plan, self._fit, self._checking = plan, Fit(equation.fundamental, plan.timeline, pinned=True), 0.0
        self._gain, self._rows, self._columns = 1.0, plan.states, 1 / plan.states / len(plan.states)
        self._measure()
        while True:
            wanted = _EASY_GAIN + (_HARD_GAIN - _EASY_GAIN) * min(2 * self.work / work, 1)
            if self._gain <= wanted or not self._fit.grow(self.residuals, self._gain / wanted, work):
                break
            self._measure()
        (self.envelope, self.inflation), self._is_settled = self._tested(), False

    @property
    def work(self) -> float:
        return self._fit.work + self._checking

    def sharpen(self) -> bool:
        """Try one more round of terms. True if the kernel is then tighter."""
        if self._is_settled or not self._fit.grow(self.residuals, _SHARPER):
            return False
        self._measure()
        envelope, inflation = self._tested()
        self._is_settled = not inflation < _WORTHWHILE * self.inflation
        if is_tighter := inflation < self.inflation:
            self.envelope, self.inflation = envelope, inflation
        return is_tighter

    def _measure(self) -> None:
        plan, timeline = self._plan, self._plan.timeline
        times = timeline.durations * np.exp(plan.rate * timeline.times)
        weights, shown = (
            (rows[:, None, None] * self._columns[:, None] * times).reshape(len(rows), -1)
            for rows in (self._rows, plan.outputs)
        )
        self.residuals = self._fit.residuals(Hint(weights, 0.02 * max(self._gain, 0.5)), Hint(0.3 * shown, 0.02))
        self._gain, self._rows, self._columns = _loop(self.residuals, plan.outputs, times)

    def _tested(self) -> tuple[Envelope, float]:
        test = KernelTest(self.residuals)
        extra, iterations = _candidate(test, self._plan.rate, _MOST_ITERATIONS if self._gain < _LAST_GAIN else 1)
        self._checking += (iterations + 10) * (len(extra) * extra.size * (6 + 0.5 * len(self._rows)) + 5e5)
        envelope = test.kernel(extra)
        found, guessed = (float(each.running[-1].sum(axis=0) @ self._columns) for each in (envelope, test.guessed))
        return envelope, found / guessed


def _positive(masses: Floats) -> Floats:
    """Positive weights for the states, from how much a residual in each counts."""
    masses = np.nan_to_num(masses, posinf=1e100)
    return np.maximum(masses, 1e-30 * masses.max()) if masses.max() > 0 else np.ones(len(masses))


def _loop(residuals: Residuals, outputs: Floats, times: Floats) -> tuple[float, Floats, Floats]:
    """The spectral radius of the integral of `|R|`, and weights on its rows and its columns that give about that."""
    seen = np.abs(residuals.guess.coefficients[residuals.equation.size :]).sum(axis=1) @ times
    left, masses = _positive(outputs @ seen), total(residuals.dynamics.parts) @ times
    scaled = left[:, None] * masses / left
    if not np.isfinite(scaled).all():
        return np.inf, left, 1 / left
    gain = float(np.abs(np.linalg.eigvals(scaled)).max())
    passes = np.linalg.inv(np.eye(len(left)) - scaled * min(0.7 / max(gain, 1e-9), 1.0))
    rows, columns = passes.sum(axis=0).clip(1.0), (passes @ scaled.sum(axis=1)).clip(0) + 1e-3 * gain + 1e-12
    return gain, left * rows, columns / left / (rows @ columns)


def _candidate(test: KernelTest, rate: float, most_iterations: int) -> tuple[Floats, int]:
    """Iterate with a little to spare. A small floor lets entries settle that would else keep growing from nothing."""
    guessed = test.guessed
    fading = np.exp(-rate * guessed.edges[:-1, None, None])
    floor = 1e-3 * fading * (guessed.mass / fading).sum(axis=0) / guessed.edges[-1]
    extra = np.zeros_like(floor)
    for iterations in range(most_iterations):
        needed = test.needed(extra)
        if (needed <= extra).all():
            return extra, iterations
        extra = _SPARE * needed + floor + 1e-3 * guessed.mass / guessed.widths
    return extra, most_iterations
