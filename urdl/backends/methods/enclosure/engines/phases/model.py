"""A cell's runs as a guess with proved errors. The guess and the kernel grow in turn."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.coefficients import (
    MOST_TERMS,
    Coefficients,
    Multiplier,
    without_fresh,
)
from urdl.backends.methods.enclosure.engines.phases.errors import Errors
from urdl.backends.methods.enclosure.engines.phases.fitting import TreeFit
from urdl.backends.methods.enclosure.engines.phases.kernel import StepKernel
from urdl.backends.methods.enclosure.engines.phases.plan import Plan
from urdl.backends.methods.enclosure.engines.phases.steps import Accuracy, Builder
from urdl.backends.methods.enclosure.engines.phases.visits import Visits
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import FLOOR, above, or_infinite
from urdl.sets.arrays import Floats, Indices

# The share of the allowed error that is for the guess and the kernel.
FOR_ERROR = 0.4
_MOST_ROUNDS = 24
_FOR_PUSHES, _FOR_PRODUCTS = 0.05, 0.08


@dataclass(frozen=True)
class Excess:
    """The largest error in units of what is allowed: what is due to the `guess`, to the `kernel`, and to neither."""

    guess: float
    kernel: float
    lasting: float


class Model:
    """The quantities are in `units`, and `allowed[window, quantity]` is the gap to aim for. The channels' follow."""

    def __init__(
        self,
        coefficients: Coefficients,
        plan: Plan,
        accuracy: Accuracy,
        units: Floats,
        allowed: Floats,
        multiply: Multiplier,
    ) -> None:
        self.coefficients, self.plan, self.units, self.allowed = coefficients, plan, units, allowed
        system, self.multiply = coefficients.system, multiply
        self._channels = system.watched - allowed.shape[1]
        self.steps = Builder(coefficients, plan, accuracy, multiply).steps()
        visits = {
            kind: Visits.of(plan, kind, step, coefficients.cell, system.discrete) for kind, step in self.steps.items()
        }
        self.visits = {kind: own for kind, own in visits.items() if len(own.step)}
        maps = {kind: step.map for kind, step in self.steps.items()}
        self.guess = TreeFit(plan.forward, maps, system.start.toarray(), multiply)
        self.kernel = StepKernel(plan, self.steps, system.signals - self._channels, multiply)

    def fit(self, costs: Floats, work: float) -> None:
        """Until the error is small, or about `work` is spent. `costs` guesses what an error in each state does."""
        columns, typical = np.ones(self.guess.missing.shape[2]), np.ones(len(costs))
        grown = True, True
        for _ in range(_MOST_ROUNDS):
            if grown[0]:
                self.guess.check(costs, columns)
                free = self._free_channels()
            if grown[1]:
                self.kernel.check(costs, typical, _FOR_PUSHES)
            self.errors = Errors.of(self.plan, self.steps, self.guess, self.kernel, free)
            self.multiply.spend(
                len(self.plan.steps) * (1.5e5 + 20.0 * self.plan.memory * len(costs) ** 2 + 1e6 * self._channels)
            )
            self.excess = excess = self._excess()
            aim = max(FOR_ERROR - excess.lasting, 0.5 * FOR_ERROR, 0.2 * min(excess.lasting, 1e6))
            if excess.guess + excess.kernel <= aim or self.multiply.spent > work:
                return
            finite = self.errors.whole[np.isfinite(self.errors.whole).all(axis=1)]
            shape = np.mean(finite / (finite.max(axis=1, keepdims=True) + FLOOR), axis=0)
            typical = shape / shape.max() if shape.max() > 0 else typical
            # Without signals the kernel only multiplies the guess's error, so it need not be better than a factor.
            wanted = excess.kernel / max(aim / 2, 0.0 if self.kernel.width else 0.7 * (excess.guess + excess.lasting))
            grown = (
                excess.guess > aim / 2 and self.guess.grow(2 * excess.guess / aim),
                wanted > 1 and self.kernel.fit.grow(min(wanted, 1e3)),
            )
            if not any(grown):
                return

    def on_guess(self, rows: MatrixSeries, steps: Indices, allowed: float = 1.0) -> MatrixSeries:
        """The rows times the guess at the start of these steps, side by side."""
        before, slack = self.guess.series(steps), _FOR_PRODUCTS * allowed / self.guess.missing.shape[2]
        found = self.multiply.whole(rows, before, slack * (len(rows.remainder) * before.remainder.shape[1]) ** 0.5)
        self.multiply.spend(30.0 * found.coefficients.size)
        return without_fresh(found).shortened(slack, MOST_TERMS)

    def _free_channels(self) -> dict[int, Floats]:
        found = {}
        for kind, places in self.plan.kinds.items() if self._channels else ():
            views = self.steps[kind].views
            rows = np.flatnonzero(np.arange(len(views.rows.remainder)) % views.width >= views.width - self._channels)
            sizes = self.on_guess(views.rows[rows, :], places).bound
            found[kind] = above(
                sizes.reshape(-1, self._channels, len(places), sizes.shape[1] // len(places)).sum(axis=3),
                sizes.shape[1],
            )
        return found

    def _excess(self) -> Excess:
        worst, errors = np.zeros(3), np.concatenate([self.errors.distances[:, None], self.errors.parts], axis=1)
        for kind, own in self.visits.items():
            views, count, at = self.steps[kind].views, self.allowed.shape[1], self.plan.kinds[kind][own.step]
            sizes = views.rows.size.reshape(*views.direct.shape[:3], -1).max(axis=1)[own.piece, :count]
            shown = or_infinite(np.einsum("vqn,vkn->kvq", sizes, errors[at].clip(max=1e200)))
            remainders = views.rows.remainder.reshape(*views.direct.shape[:3], -1).max(axis=1)[own.piece, :count]
            shown += np.einsum("vqn,vn->vq", remainders, np.abs(self.guess.coefficients[0, at]).sum(axis=2))
            shares = np.diff(shown[::-1], axis=0, prepend=0.0) / self.allowed[own.window]
            worst = np.maximum(worst, or_infinite(shares).max(axis=(1, 2)))
        return Excess(float(worst[1]), float(worst[2]), float(worst[0]))
