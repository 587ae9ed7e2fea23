"""Bounds on quantities for all time, from a Lyapunov function. They decay at a `rate` that is a share of the slowest.

With `A`, `C` and `v` as in `modes.py`, take a row `c` with the gain `k` and a column `b` with the energy `e`. The check
proves that `(c exp(A s) b exp(rate s))^2` has an integral of at most `(k e)^2`. By Cauchy and Schwarz,

    integral of |c exp(A s) b| from t to u  <=  k e sqrt(integral of exp(-2 rate s) from t to u),

and likewise for sums. That bounds what signals can still do, and how far a free response can still travel.

For any guess `w` of `D^-1 v(0)`, with the residual `r = v(0) - D w`, the free response is

    y(t) = (y(0) - c w) + c exp(A t) w + integral of c exp(A s) r from 0 to t.

The first part is about where it settles. The second is at most `k e(w) exp(-rate t)` in discrete time. In continuous
time, `f(t)^2 <= 2 |f| |f'|` in the norm of `L2` after `t` gives `k sqrt(2 e(w) e(D w)) exp(-rate t)`.

A system that repeats itself takes one step in each period, and that last bound holds for sums too. Where its matrices
`wander`, only `sqrt(V)` itself is known to fade, so the weights add up with no square. Then `w` rests on the fixed
parameters alone, and `r` drives the run as a signal would. A late run differs from an early one with the same recent
course only by its fading start.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.stability import lyapunov
from urdl.backends.methods.enclosure.stability.check import Certificate, shifted
from urdl.backends.methods.enclosure.stability.cover import Patch, Uncovered, cover
from urdl.backends.methods.enclosure.stability.periods import patching
from urdl.backends.methods.enclosure.tails.modes import Modes
from urdl.numerics import leja
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import above, gamma, or_infinite, widened
from urdl.numerics.sparse_chebyshev import LowerSet, constant_order
from urdl.problem.cycles import Cycle
from urdl.sets.arrays import Floats

_SETTLED, _MOST_TERMS = 1e-7, 300
# The excess that is good enough to bound runs.
_AMPLE = 0.8
# For `exp`, `sqrt` and a few products, at exponents up to where `exp` underflows.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Sizes:
    """For each quantity, `k e` summed over the columns. `settled` bounds `+y` and `-y`, with signals' direct part."""

    settled: Floats
    swing: Floats
    travel: Floats
    residual: Floats
    signals: Floats


@dataclass(frozen=True, eq=False)
class DecayEnvelope:
    """Each of `sizes` has the patches along its first axis. Its `rate` is for a unit of time."""

    rate: float
    cycle: Cycle
    sizes: _Sizes

    @classmethod
    def of(
        cls, subdomains: Sequence[Subdomain], cycle: Cycle, modes: Modes, rate: float, budget: ProofBudget, sharp: bool
    ) -> "DecayEnvelope | Uncovered":
        """If `sharp`, each quantity gets a Lyapunov function of its own. Otherwise one serves all, crudely."""
        fading = rate * float(cycle.period or 1)

        def fit(patch: Patch, coordinates: Floats | None) -> lyapunov.Attempt:
            A, _, C = realised(patch, modes)
            D = shifted(A, fading, patch.discrete)
            return lyapunov.attempt(D, patch.fixed, patch.discrete, budget, coordinates, C.coefficients[0], _AMPLE)

        covered = cover(subdomains, patching(cycle.period, rate, budget), fit, budget)
        if isinstance(covered, Uncovered):
            return covered
        found = [
            astuple(_least_sizes(patch, modes, certificate, fading, budget, sharp)) for patch, certificate in covered
        ]
        columns = map(np.array, zip(*found, strict=True))
        return cls(rate, cycle, _Sizes(*(or_infinite(each) for each in columns)))

    def outer(self, starts: Floats, ends: Floats) -> Floats:
        """Bounds on `+y` and `-y` during each window, as `(side, window, quantity)`. An end may be infinite."""
        sizes, summed = self.sizes, self._weight(np.zeros(len(ends)), self._at_most(ends))
        spread = self._fading(self._at_least(starts)) * sizes.swing[:, None]
        spread = spread + summed * (sizes.residual + sizes.signals)[:, None]
        found = widened(sizes.settled[:, :, None], spread[:, None] * (1 + _ROUNDING)).max(axis=0)
        return np.where(starts[:, None] < float(self.cycle.since), np.inf, found)

    def drift(self, times: Floats) -> Floats:
        """By how much the bounds at each time must widen to hold for ever after, as `(time, quantity)`.

        If there is a period, the bounds must cover a whole one up to that time.
        """
        sizes, spans = self.sizes, self._at_least(times - self.period)
        rest = self._weight(spans, np.full(len(times), np.inf))
        swings = 2 * self._fading(spans) * sizes.swing[:, None] + rest * sizes.residual[:, None]
        total = np.minimum(swings, rest * sizes.travel[:, None]) + rest * sizes.signals[:, None]
        return np.where(times[:, None] < self.since, np.inf, total.max(axis=0) * (1 + _ROUNDING))

    def time_for(self, drift: Floats) -> float:
        """When each quantity's drift is down to this. It may be negative or infinite."""
        folds = np.nan_to_num(np.log(self.drift(np.array([self.since]))[0] / drift), nan=0.0, posinf=np.inf).max()
        return max(self.since + float(folds) / self.rate + 1.001 * self.period, self.since or -np.inf)

    @property
    def period(self) -> float:
        return float(self.cycle.period or 0)

    @property
    def since(self) -> float:
        """The first time at which there is a drift."""
        return float(self.cycle.since + (self.cycle.period or 0))

    def _at_least(self, times: Floats) -> Floats:
        """The time since the cycle's start, rounded down to whole periods."""
        spans = (times - float(self.cycle.since) * (1 + _ROUNDING)).clip(0)
        return np.floor(spans / self.period * (1 - _ROUNDING)) * self.period if self.period else spans

    def _at_most(self, times: Floats) -> Floats:
        return (times - float(self.cycle.since) * (1 - _ROUNDING)).clip(0) + self.period

    def _fading(self, spans: Floats) -> Floats:
        return np.exp(-np.minimum(self.rate * spans, 600))[:, None]

    def _weight(self, starts: Floats, ends: Floats) -> Floats:
        """The root of the integral, or the sum, of `exp(-2 rate s)` from each start up to its end.

        Where the matrices wander it is the integral, or the sum, of `exp(-rate s)`.
        """
        rate, step = self.rate * (1 if self.cycle.wanders else 2), self.period or float(self.cycle.late.discrete)
        total = -np.expm1(-rate * (ends - starts)) / (-math.expm1(-rate * step) if step else rate)
        return self._fading(starts) * (total if self.cycle.wanders else np.sqrt(total))[:, None]


def realised(patch: Patch, modes: Modes) -> tuple[MatrixSeries, MatrixSeries, MatrixSeries]:
    """`A`, the columns of `v(0)`, and `C`. Where no mode is left, an idle one stands in."""
    M, H, start = patch.M, patch.H, start_of(patch)
    if not len(modes.left):
        idle = np.full((1, 1), 0.0 if patch.discrete else -1.0)
        return (
            M.constant(idle),
            M.constant(np.zeros((1, patch.system.start.shape[1]))),
            M.constant(np.zeros((len(H.remainder), 1))),
        )
    A = patch.between(modes.left, modes.right)
    left, right, D = _rounded(M, modes.left), _rounded(M, modes.right), shifted(M, 0.0, patch.discrete)
    if modes.integral:
        return A, left @ start, H @ (D @ right)
    return A, left @ D @ start, H @ right


def _rounded(like: MatrixSeries, matrix: Floats) -> MatrixSeries:
    return like.constant(matrix, gamma(1) * np.abs(matrix))


def start_of(patch: Patch) -> MatrixSeries:
    """A centre or a radius was rounded a few times from numbers no larger than its row's sum."""
    start = patch.system.start.toarray()
    error = gamma(8 + start.shape[1]) * np.abs(start).sum(axis=1, keepdims=True) * (np.arange(start.shape[1]) == 0)
    return patch.H.constant(start, error)


def _sizes(patch: Patch, modes: Modes, certificate: Certificate) -> _Sizes:
    system, frame = patch.system, certificate.frame
    A, B, C = realised(patch, modes)
    D, B, C = frame.matrix(shifted(A, 0.0, patch.discrete)), frame.columns(B), C @ frame.basis
    w, r = equilibrium(D, B, patch.fixed)
    gains, (at_w, at_b, at_r) = certificate.gains(C), map(certificate.energies, (w, B, r))
    swing = gains * (at_w if system.discrete else np.sqrt(2 * at_w) * np.sqrt(at_b + at_r)).sum()
    if system.schedule:
        # A short period loses little of `V`, so a row is best measured against `sqrt(V)` itself. That is by a floor
        # of `P`, or by the run that goes on from there with the matrices held.
        peaks = np.sqrt(2 * gains) * np.sqrt(certificate.gains(C @ D))
        peaks = np.fmin(peaks, replace(certificate, floor=certificate.P.floor()).gains(C))
        peaks = np.fmin(peaks, gains) if patch.discrete else peaks
        swing = peaks * at_w.sum() if patch.wanders else np.fmin(swing, peaks * at_w.sum())
        gains = peaks if patch.wanders else gains
    pushes = np.zeros(0)
    if system.signals and len(modes.left):
        pushes = certificate.energies(frame.columns(_pushes(patch, modes, A)))

    settled = patch.H @ start_of(patch) + -(C @ w)
    middle, count = settled.coefficients[0], len(at_w) + len(pushes) + system.signals + 4
    spread = above(settled.radius.sum(axis=1) + patch.direct + gamma(count) * np.abs(middle).sum(axis=1), count)
    ends = [sign * middle[:, 0] + system.predicate.support(sign * middle[:, 1:]) for sign in (1, -1)]
    others = swing, *(gains * each.sum() for each in (at_b, at_r, pushes))
    rows = widened(np.array(ends), spread), *(above(each, count + 4) for each in others)
    return _Sizes(*(each.reshape(*each.shape[:-1], -1, system.watched).max(axis=-2) for each in rows))


def _least_sizes(
    patch: Patch, modes: Modes, first: Certificate, rate: float, budget: ProofBudget, sharp: bool
) -> _Sizes:
    """From a certificate that is tuned to all the quantities or, if `sharp`, from one for each."""
    (A, B, C), discrete = realised(patch, modes), patch.discrete
    D, columns = shifted(A, rate, discrete), _pushes(patch, modes, A) if patch.system.signals and len(modes.left) else B

    def tuned(rows: list[int]) -> _Sizes:
        def size(trial: Certificate) -> float:
            gains = trial.gains(C @ trial.frame.basis)[rows]
            return np.exp(np.log(gains).mean()) * trial.energies(trial.frame.columns(columns)).sum()

        return _sizes(
            patch,
            modes,
            lyapunov.sharpened(D, patch.fixed, discrete, budget, first, C.coefficients[0, rows], size, sharp),
        )

    rows, count = list(range(len(C.remainder))), patch.system.watched
    if not sharp:
        return tuned(rows)
    # The sizes of one quantity belong together, since they rest on one guess of where it settles.
    found = zip(*(astuple(tuned(rows[row::count])) for row in range(count)), strict=True)
    return _Sizes(*(np.diagonal(np.array(each), axis1=0, axis2=-1) for each in found))


def _pushes(patch: Patch, modes: Modes, like: MatrixSeries) -> MatrixSeries:
    return _rounded(like, modes.left) @ patch.G


def equilibrium(D: MatrixSeries, B: MatrixSeries, fixed: int | None = None) -> tuple[MatrixSeries, MatrixSeries]:
    """A guess `w` of `D^-1 B`, and its residual. It rests on the first so many axes, or else on all."""
    terms, enough = LowerSet(constant_order(D.orders.shape[1])), _SETTLED * np.linalg.norm(B.size)
    while True:
        nodes = leja.nodes(terms.orders)
        values = np.linalg.solve(D.at(nodes), B.at(nodes)).astype(float)
        w = MatrixSeries.exactly(terms.orders, leja.interpolate(terms, values))
        residual = B + -D.times(w, enough)
        more = lyapunov.grown(
            terms, residual, max(_MOST_TERMS, len(terms)), D.orders.shape[1] if fixed is None else fixed
        )
        if len(more) == len(terms) or not np.linalg.norm(residual.size) > 3 * enough:
            return w, residual
        terms = more
