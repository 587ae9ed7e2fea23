"""Crude but certain bounds on a flow, for real or complex parameters, and the rounding allowance that they give.

In a frame `T`, let `A` be `inv(T) M T` with real parts on its diagonal and absolute values off it, each taken at its
worst over the parameters. Then `|exp(M t) z| <= |T| exp(A t) |inv(T) z|`, entry by entry. In discrete time the diagonal
takes absolute values too. The bound is the least over a few frames.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from urdl.flow.growth import nonnegative
from urdl.flow.growth.backward_errors import transient_growth_error, truncation_error
from urdl.flow.growth.frames import SMALL, Frame, other_frames, own_frame, speed
from urdl.flow.growth.relaxation import relax
from urdl.numerics.graphs import strong_components
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import EPSILON, FLOOR, SQUARABLE, or_infinite
from urdl.numerics.taylor_forms import on_discs
from urdl.problem.lifted import Lifted
from urdl.problem.sizes import underflow
from urdl.sets.arrays import Floats

# Covers the series that the majorant's own arithmetic cuts off: 1e-4 in each stretch.
_SAFETY = 1.004
_JITTERS = np.array([1, 1e-2, 1e-4, 1e-7, 1e-10])
_STRETCHES = 32


@dataclass(frozen=True, eq=False)
class _Cases:
    """Boxes of complex parameters, one a row. `jitter` multiplies the perturbation that stands for rounding."""

    real: Floats
    imaginary: Floats
    jitter: Floats


@dataclass(frozen=True, eq=False)
class _Expansion:
    """`center + sum(d_j slopes_j) + sum(r_t terms_t)` for remainders `r`, and rounding errors up to `rounding`."""

    center: Floats
    slopes: Floats
    terms: Floats
    rounding: Floats

    def between(self, left: Floats | None, right: Floats | None) -> "_Expansion":
        def moved(matrix: Floats, left: Floats | None, right: Floats | None) -> Floats:
            matrix = matrix if left is None else left @ matrix
            return matrix if right is None else matrix @ right

        sizes = (None if side is None else np.abs(side) for side in (left, right))
        parts = (moved(part, left, right) for part in (self.center, self.slopes, self.terms))
        return _Expansion(*parts, rounding=moved(self.rounding, *sizes))  # type: ignore[misc]

    def spread(self, discs: Floats, remainders: Floats, jitter: Floats) -> Floats:
        """How far each entry can be from the centre's, in each case."""
        parts = np.abs(np.concatenate([self.slopes, self.terms, self.rounding[None]]))
        weights = np.column_stack([discs, remainders, jitter])
        return (weights @ parts.reshape(len(parts), -1)).reshape(len(weights), *self.center.shape)

    def size(self, discs: Floats, remainders: Floats, jitter: Floats) -> Floats:
        return np.abs(self.center) + self.spread(discs, remainders, jitter)


@dataclass(frozen=True, eq=False)
class _Framed:
    frame: Frame
    M: _Expansion
    G: _Expansion
    H: _Expansion
    start: Floats
    start_rounding: Floats


@dataclass(frozen=True, eq=False)
class _Comparison:
    """For each case, `v' = rates v + forcing` from `start`, and `|y| <= watch v + feedthrough`."""

    rates: Floats
    start: Floats
    forcing: Floats
    watch: Floats
    feedthrough: Floats
    mixing: Floats


class Majorant:
    """Bounds for the parameters in `center +/- radius`, during the windows `[starts[i], ends[i]]`.

    `steps` is how many steps the computation whose rounding is bounded may take to get there. Every bound is on the sum
    over the columns of `start` and over the signals, so it holds for each initial state and input. Callers silence
    NumPy's warnings: an overflow here is an infinite bound.
    """

    def __init__(
        self, system: Lifted, center: Floats, radius: Floats, starts: Floats, ends: Floats, steps: float = 1.0
    ) -> None:
        self._system, self._center, self._radius, self._starts, self._ends = system, center, radius, starts, ends
        self.axes = [axis for axis in system.parameters if radius[axis] > 0]
        self._terms = list(dict.fromkeys(term for matrix in system.matrices for term in matrix.terms))
        self._forms = on_discs(self._terms, center, radius, np.maximum(radius, SQUARABLE)[None])
        self._curved = np.flatnonzero(self._forms.remainder[0] > 0)
        # A sum of `n` products, the few operations around it, and as much again to spare, are out by this share.
        self._unit = 2 * (system.size + 4) * EPSILON
        M, G, H, self._F = map(self._expand, system.matrices)
        sizes, start, self._horizon = M.rounding / self._unit, system.start.toarray(), max(float(ends[-1]), FLOOR)
        # Each step of a product is out by rounding, and an exponential takes as many steps as the system is fast.
        pace = 1.0 if system.discrete else speed(sizes) + steps / self._horizon
        self._operations = 1 + pace * self._horizon
        if not system.discrete:
            products = np.diag(self._unit * pace * sizes.any(axis=1))
            M = replace(M, rounding=M.rounding + products + truncation_error(sizes, self._horizon))
        self._choose_frames(sizes, M, G, H, start)

        # A quantity of states that never move suffers only the rounding of `H start` and `F`. That of the start itself
        # and of the support's sum is no larger, and 4 covers all three.
        self._still = ~H.rounding[:, (sizes.any(axis=1) | G.rounding.any(axis=1)) | system.discrete].any(axis=1)
        self._still_rounding = 4 * (H.rounding @ np.abs(start).sum(axis=1) + self._F.rounding.sum(axis=1))

    def _choose_frames(self, sizes: Floats, M: _Expansion, G: _Expansion, H: _Expansion, start: Floats) -> None:
        """The states' own, and others where signs may cancel. A large system keeps only the best on the real box."""
        system, (rows, columns) = self._system, np.nonzero(sizes)
        blocks, uncertain = strong_components(rows, columns, system.size), np.concatenate([M.slopes, M.terms])
        self.feeds_back = any(uncertain[:, block[:, None], block].any() for block in blocks)
        self._framed = [self._in_frame(own_frame(system.size), M, G, H, start)]
        signed = M.center if system.discrete else M.center - np.diag(M.center.diagonal())
        if np.isfinite(sizes).all() and (self.feeds_back or (signed < 0).any()):
            # In the states' own frame nothing cancels, so there the majorant covers transient growth by itself.
            growing = M.rounding + transient_growth_error(M.center, blocks, self._horizon, system.discrete)
            frames = other_frames(M.center, blocks)
            self._framed += [self._in_frame(frame, replace(M, rounding=growing), G, H, start) for frame in frames]
        first_look = [bound[0] for bound in self._bounds(self._real(np.ones(1)))]
        self.real: Floats = np.min(first_look, axis=0)
        if system.size > SMALL:
            scores = [np.log(np.clip(bound, FLOOR, 1e300)).mean() for bound in first_look]
            self._framed = [self._framed[int(np.argmin(scores))]]

    def on_ellipses(self, sizes: Floats) -> Floats:
        """With one axis on the Bernstein ellipse of each size and the others real: `(axis, size, window, quantity)`."""
        cases = self._real(np.ones(len(self.axes) * len(sizes)))
        for position, axis in enumerate(self.axes):
            rows = slice(position * len(sizes), (position + 1) * len(sizes))
            cases.real[rows, axis] *= (sizes + 1 / sizes) / 2
            cases.imaginary[rows, axis] = self._radius[axis] * (sizes - 1 / sizes) / 2
        return self._least(cases).reshape(len(self.axes), len(sizes), *self.real.shape)

    def inflation(self) -> tuple[float, Floats]:
        """The logarithm of how far the bound falls with no uncertainty, and with each axis in turn half as wide."""
        cases = self._real(np.ones(1 + len(self.axes)))
        halved = np.array([-1, *self.axes])[:, None] == np.arange(len(self._radius))
        real = np.where(halved, cases.real / 2, cases.real)
        real[0] = 0.0
        whole, narrower = (
            np.log(bound.clip(FLOOR, 1e300)) for bound in (self.real, self._least(replace(cases, real=real)))
        )
        falls = (whole - narrower).max(axis=(1, 2))
        return float(falls[0]), falls[1:]

    def turns(self, since: float) -> float:
        """How many radians the fastest mode that does not die away turns through from then to the windows' end."""
        modes = np.concatenate([framed.M.center.diagonal() for framed in self._framed])
        return float(np.abs(modes.imag[modes.real * self._horizon > -10]).max(initial=0.0) * (self._ends[-1] - since))

    def rounding(self) -> Floats:
        """The allowance, as `(window, quantity)`.

        The flow is analytic in the size `s` of the perturbation that stands for rounding, so by Cauchy's estimate it
        moves from `s = 0` to `s = 1` by at most its bound on `|s| <= jitter`, over `jitter - 1`. The size
        of the perturbation is a model and no theorem, so the result is doubled.
        """
        tried = _JITTERS if self._system.size <= SMALL else _JITTERS[1::2]
        jitter = np.maximum(tried / (self._unit * self._operations), 2.0)
        allowance = 2 * np.min(self._least(self._real(jitter)) / (jitter - 1)[:, None, None], axis=0)
        return np.where(self._still, self._still_rounding, allowance) + underflow(self._system, self._center)

    def drift(self, length: float) -> Floats:
        """Bounds on the row sums of `|exp(M s) start|` and `|exp(M s) G|` for `s <= length`, as two columns."""
        least = np.full((self._system.size, 2), np.inf)
        cases = self._real(np.ones(1))
        for framed, system in zip(self._framed, self._comparisons(cases), strict=True):
            columns = np.concatenate([system.start, system.forcing], axis=2)
            peak = nonnegative.step(system.rates, length, False).peak(columns, np.zeros_like(columns))
            least = np.fmin(least, _SAFETY * np.abs(framed.frame.basis) @ (system.mixing @ peak)[0])
        return least

    def _real(self, jitter: Floats) -> _Cases:
        real = np.tile(self._radius, (len(jitter), 1))
        return _Cases(real, np.zeros_like(real), jitter)

    def _expand(self, matrix: ParametricMatrix) -> _Expansion:
        index = [self._terms.index(term) for term in matrix.terms]
        forms = self._forms
        weights = np.vstack([forms.value, forms.gradient[:, self.axes].T, np.eye(len(self._terms))[self._curved]])
        parts = matrix.weighted(weights[:, index])
        sizes = np.abs(forms.value) + np.abs(forms.gradient) @ self._radius + forms.remainder[0]
        # The noise is measured to first order, for one evaluation, so it is taken four times.
        errors = (self._unit * sizes + 4 * forms.noise)[None, index]
        rounding = abs(matrix).weighted(errors)[0]
        return _Expansion(parts[0], parts[1 : 1 + len(self.axes)], parts[1 + len(self.axes) :], rounding)

    def _in_frame(self, frame: Frame, M: _Expansion, G: _Expansion, H: _Expansion, start: Floats) -> _Framed:
        M, G = M.between(frame.inverse, frame.basis), G.between(frame.inverse, None)
        moved = np.abs(frame.inverse @ start).sum(axis=1)
        # `inverse` is the inverse only up to rounding, which counts as one more perturbation: twice what is seen,
        # since `inv(I + E) - I` is at most `2 |E|`, and a few roundings of the product that hide from it.
        mismatch = np.abs(frame.inverse @ frame.basis - np.eye(len(start)))
        mismatch = 2 * mismatch + 8 * EPSILON * (np.abs(frame.inverse) @ np.abs(frame.basis) - np.eye(len(start))).clip(
            0
        )
        M, G = (replace(part, rounding=part.rounding + mismatch @ np.abs(part.center)) for part in (M, G))
        start_rounding = self._unit * np.abs(frame.inverse) @ np.abs(start).sum(axis=1) + mismatch @ moved
        return _Framed(frame, M, G, H.between(None, frame.basis), moved, start_rounding)

    def _least(self, cases: _Cases) -> Floats:
        return np.min(list(self._bounds(cases)), axis=0)

    def _bounds(self, cases: _Cases) -> Iterator[Floats]:
        for system in self._comparisons(cases):
            bound = _SAFETY * _over_windows(system, self._starts, self._ends, self._system.discrete)
            yield or_infinite(bound)

    def _comparisons(self, cases: _Cases) -> Iterator[_Comparison]:
        # An ellipse lies in the disc of its real semi-axis.
        remainders = on_discs(self._terms, self._center, self._radius, cases.real).remainder[:, self._curved]
        real, imaginary = cases.real[:, self.axes], cases.imaginary[:, self.axes]
        weights = (real, remainders, cases.jitter)
        feedthrough = self._F.size(*weights).sum(axis=2, keepdims=True)
        diagonal = np.arange(self._system.size)
        for framed in self._framed:
            modes = framed.M.center.diagonal()
            coupling = framed.M.spread(*weights) + np.abs(framed.M.center - np.diag(modes))
            if self._system.discrete:
                growth = np.abs(modes)[None]
            else:
                # Only the real part of a change on the diagonal makes anything grow.
                slopes = framed.M.slopes[:, diagonal, diagonal]
                worst = real @ np.abs(slopes.real) + imaginary @ np.abs(slopes.imag)
                growth = modes.real + np.minimum(worst - real @ np.abs(slopes), 0.0)
            mixing = unmixing = np.eye(self._system.size)[None]
            if framed.frame.modal:
                coupling, mixing, unmixing = _average(modes, coupling, self._horizon)
            coupling[:, diagonal, diagonal] += growth
            yield _Comparison(
                rates=coupling,
                start=unmixing @ (framed.start + cases.jitter[:, None] * framed.start_rounding)[:, :, None],
                forcing=unmixing @ framed.G.size(*weights).sum(axis=2, keepdims=True),
                watch=framed.H.size(*weights) @ mixing,
                feedthrough=feedthrough,
                mixing=mixing,
            )


def rounding_allowance(system: Lifted, points: Floats, instants: Floats) -> Floats:
    """A bound on the rounding error of the supports computed at these points, as `(point, instant, quantity)`."""

    def between(lower: Floats, upper: Floats) -> Majorant:
        box = relax(system, lower, upper)
        center, radius = (box.lower + box.upper) / 2, (box.upper - box.lower) / 2
        return Majorant(box.system, center, radius, instants, instants, len(instants))

    with np.errstate(all="ignore"):
        # Where no parameter feeds back, one bound for all points is nearly as tight as one for each.
        together = between(points.min(axis=0), points.max(axis=0))
        if not (together.axes and together.feeds_back):
            allowance = together.rounding()
            if np.isfinite(allowance).all() or len(points) == 1:
                return np.broadcast_to(allowance, (len(points), *allowance.shape))
        return np.stack([between(point, point).rounding() for point in points])


def _average(modes: Floats, coupling: Floats, horizon: float) -> tuple[Floats, Floats, Floats]:
    """Remove, to first order, the coupling between modes that are far apart: it averages out.

    Split the perturbation of `L = diag(modes)` as `E = near + far`, and solve `L X - X L = -far`. Then
    `inv(I + X) (L + E) (I + X) = L + near + inv(I + X) (E X - X near)`. Returns bounds on the new coupling, on `I + X`
    and on its inverse.
    """
    square = coupling @ coupling
    strength = np.maximum(np.einsum("bii->b", square) ** 0.5, np.einsum("bij,bji->b", square, coupling) ** (1 / 3))
    gaps = np.abs(modes[:, None] - modes)
    far = gaps > np.maximum(4 * strength, 2 / horizon)[:, None, None]
    change = np.where(far, coupling / gaps, 0.0)
    unmixing = nonnegative.neumann_sum(change)
    identity = np.eye(len(modes))
    failed = np.isnan(unmixing[:, 0, 0])
    far[failed], change[failed], unmixing[failed] = False, 0.0, identity
    near = np.where(far, 0.0, coupling)
    return near + unmixing @ (coupling @ change + change @ near), identity + change, unmixing


def _over_windows(system: _Comparison, starts: Floats, ends: Floats, discrete: bool) -> Floats:
    """The comparison system's largest outputs, as `(case, window, quantity)`, through a few equal stretches."""
    first, span = float(starts[0]), float(ends[-1] - starts[0])
    values = system.start
    if first > 0:
        values = nonnegative.step(system.rates, first, discrete).end(values, system.forcing)
    if span == 0:
        return np.repeat((system.watch @ values + system.feedthrough).transpose(0, 2, 1), len(starts), axis=1)

    length = float(np.ceil(span / _STRETCHES)) if discrete else span / _STRETCHES
    step = nonnegative.step(system.rates, length, discrete)
    count = min(int(np.ceil(span / length)), _STRETCHES)
    pushed, columns = step.integral @ system.forcing, [values]
    for _ in range(count - 1):
        columns.append(step.flow @ columns[-1] + pushed)
    peaks = system.watch @ step.peak(np.concatenate(columns, axis=2), system.forcing) + system.feedthrough

    low, high = (np.minimum((times - first) // length, count - 1).astype(int) for times in (starts, ends))
    widest = int((high - low).max())
    largest = peaks[:, :, high]
    for offset in range(widest):
        largest = np.maximum(largest, peaks[:, :, np.minimum(low + offset, high)])
    return largest.transpose(0, 2, 1)
