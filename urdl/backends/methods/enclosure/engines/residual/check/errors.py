"""From a guess to a bound on its error. `|.|` is taken entry by entry, and `*` is convolution.

With the residual `r = z~' - M z~`, the outputs are off by at most

    K * |r| + K |z~(0) - S| + |C z~ - y~|

where the kernel `K` bounds `|C exp(M t)|` over the box. That comes from a guess `F~` for `exp(M t)`, with `F~(0) = I`
and the residual `R`. Since `exp(M t) = F~ - exp(M t) * R`, and the iterates of that equation converge on any finite
time, every `K >= |C F~| + K * |R|` is a kernel. All this holds in discrete time too.
"""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.defects import Defect, Hint, defect
from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Convolution, Envelope, convolve, integrate
from urdl.backends.methods.enclosure.engines.residual.check.equations import Equation
from urdl.backends.methods.enclosure.engines.residual.check.timelines import Timeline
from urdl.numerics.rounding import TINY, above
from urdl.numerics.sparse_chebyshev import LowerSet
from urdl.sets.arrays import Floats

_PASSES = 6


@dataclass(frozen=True, eq=False)
class Guess:
    """Chebyshev coefficients of the states and then the outputs, as `(rows, terms, columns, points)`."""

    terms: LowerSet
    timeline: Timeline
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a guess leaves in the equation and in the outputs. Each part is `(rows, columns, points)`."""

    equation: Equation
    guess: Guess
    dynamics: Defect
    outputs: Defect

    @classmethod
    def of(cls, equation: Equation, guess: Guess, dynamics: Hint, outputs: Hint, pinned: bool = False) -> "Residuals":
        """The guess is first made continuous, exact in the states that never change and, if `pinned`, `I` at time 0."""
        (M, _, C), timeline, orders = equation.polynomials, guess.timeline, guess.terms.orders
        z, y = np.split(guess.coefficients, [equation.size])
        timeline.join(guess.coefficients)
        z[equation.moving :] = 0.0
        z[equation.moving :, 0] = equation.still[..., None]
        if pinned:
            z[..., 0] = 0.0
            z[:, 0, :, 0] = np.eye(equation.size)

        flat = z.reshape(*z.shape[:2], -1)
        left = defect(M, orders, flat, lambda row: timeline.rate(z[row]).reshape(len(orders), -1), dynamics)
        shown = defect(C, orders, flat, lambda row: y[row].reshape(len(orders), -1), outputs)
        parts = {name: part.reshape(-1, *z.shape[2:]) for name, part in left.parts.items()}
        sizes = left.sizes[: equation.moving].reshape(-1, *z.shape[2:])
        for row in np.setdiff1d(np.arange(equation.moving), M.columns):
            sizes[row] = above(np.abs(z[row]).sum(axis=0), len(orders))
        rounding = timeline.rate_error(sizes)
        parts["rounding"] = above(parts["rounding"] + rounding, 1)
        return cls(
            equation,
            guess,
            replace(left, parts={name: timeline.arrival(part) for name, part in parts.items()}),
            replace(shown, parts={name: part.reshape(-1, *z.shape[2:]) for name, part in shown.parts.items()}),
        )


class KernelTest:
    """Tests candidates `|C F~| + extra` for a kernel, where `extra` is constant on each block."""

    def __init__(self, fundamental: Residuals) -> None:
        """`fundamental` is that of `Equation.fundamental`, pinned."""
        equation, guess, timeline = fundamental.equation, fundamental.guess, fundamental.guess.timeline
        shown = np.abs(guess.coefficients[equation.size :]).sum(axis=1) + total(fundamental.outputs.parts)
        shown = above(shown, len(guess.terms) + 1)
        self.guessed = timeline.envelope(equation.by_kind(shown, 0))
        self._residual = timeline.envelope(total(fundamental.dynamics.parts))
        self._feedback = Convolution(self._residual, timeline.blocks, timeline.blocks)

    def needed(self, extra: Floats) -> Floats:
        """`K * |R|` for this candidate."""
        return self._feedback.of(self.guessed.raised(extra))

    def kernel(self, extra: Floats) -> Envelope:
        """The candidate, as far as it passes. From the first block on which it does not, it is infinite."""
        passes = np.logical_and.accumulate(((extra >= 0) & (self.needed(extra) <= extra)).all(axis=(1, 2)))
        kernel = self.guessed.raised(np.where(passes[:, None, None], extra, np.inf))
        # The same inequality, integrated, turns any bound on the true kernel's integral into another.
        for _ in range(_PASSES):
            kernel = replace(
                kernel,
                limit=np.fmin(kernel.running, above(self.guessed.running + integrate(kernel, self._residual), 1)),
            )
        return kernel


def errors(residuals: Residuals, kernel: Envelope) -> dict[str, Floats]:
    """The terms of the error in a quantity's support, by name, each as `(block, quantity)`."""
    equation, guess = residuals.equation, residuals.guess
    found = {
        name: in_support(equation, guess.timeline, kernel, part, residuals.outputs.parts[name])
        for name, part in residuals.dynamics.parts.items()
    }
    # The start, as a matrix times the identity.
    S, orders, first = equation.polynomials[1], guess.terms.orders, guess.coefficients[: equation.moving, :, :, 0]
    identity = np.zeros((equation.columns, len(orders), equation.columns))
    identity[:, 0] = np.eye(equation.columns)
    everything = Hint(np.ones(S.shape), TINY)
    jump = equation.by_kind(total(defect(S, orders, identity, first.__getitem__, everything).parts)[..., None], 1)
    blocks = guess.timeline.blocks
    peak, integral = kernel.between(blocks[:-1], blocks[1:])[0], kernel.between(0 * blocks[1:], blocks[1:])[1]
    return found | {
        "start": _summed(equation, *(above(each @ jump[..., 0], equation.moving) for each in (peak, integral)))
    }


def in_support(equation: Equation, timeline: Timeline, kernel: Envelope, residual: Floats, shown: Floats) -> Floats:
    """What a residual, and an error in the outputs, can add to each quantity's support, as `(block, quantity)`."""
    left = timeline.envelope(equation.by_kind(residual, 1))
    direct = timeline.envelope(equation.by_kind(equation.by_kind(shown, 0), 1))
    integral = direct.running + integrate(kernel, left) if equation.kinds.shape[1] > 1 else direct.mass
    return _summed(equation, direct.peak + convolve(kernel, left), integral)


def total(parts: dict[str, Floats]) -> Floats:
    return above(np.sum(list(parts.values()), axis=0), len(parts))


def _summed(equation: Equation, peak: Floats, integral: Floats) -> Floats:
    """The free columns multiply numbers of size at most 1, and the forced ones are integrated against such."""
    peak, integral = (np.moveaxis(each, 1 if equation.transposed else 2, 0) for each in (peak, integral))
    return above(peak[0] + integral[1:].sum(axis=0), 2)
