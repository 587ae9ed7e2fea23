"""How the initial state and the signals act on a few watched rows, at one point of the domain and one time.

`y = center + generators @ alpha + integral(kernel(time - t) @ w(t) dt) + feedthrough @ w(time)`, where
`kernel(s) = H Phi(time, time - s) G`. It guides searches and proves nothing: a replay decides.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from urdl.flow.krylov.response import KrylovResponse
from urdl.flow.propagators import MOST_WHOLE_STEPS, cheapest
from urdl.flow.reduction import LARGE, nearby_states
from urdl.flow.uniformisation import Uniformisation
from urdl.problem.lifted import Lifted
from urdl.problem.runs import InputSignal, without_repeats
from urdl.problem.slicing import on_states
from urdl.sets.arrays import Floats, Indices

Signals: TypeAlias = tuple[InputSignal, ...]


@dataclass(frozen=True, eq=False)
class Influence(ABC):
    """`work` is what it took, where that is much."""

    time: float
    discrete: bool
    center: Floats
    generators: Floats
    work: float = field(default=0.0, kw_only=True)

    @property
    @abstractmethod
    def shares(self) -> Floats:
        """What the signals add by being 1 in each of many short pieces of time, as `(piece, row, signal)`."""

    @abstractmethod
    def worst_signals(self, weights: Floats) -> Signals:
        """The signals that maximise `weights @ y`."""

    @abstractmethod
    def pieces(self, signal: int, times: Floats) -> Floats:
        """What one signal adds to `y` by being 1 from each of these times to the next, as `(piece, row)`."""

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.center, self.generators, self.shares))

    @property
    def radius(self) -> Floats:
        """Roughly how far each row can be from its centre."""
        return np.abs(self.generators).sum(axis=1) + np.abs(self.shares).sum(axis=(0, 2))

    def effect(self, signals: Signals) -> Floats:
        """What the signals add to `y`."""
        parts = (signal.values @ self.pieces(index, signal.times) for index, signal in enumerate(signals))
        return sum(parts, np.zeros(len(self.center)))


@dataclass(frozen=True, eq=False)
class ImpulseResponse(Influence):
    """For a constant matrix. `kernel` and its derivative `slope` are `(lag, row, signal)`.

    In discrete time a lag is a whole step.
    """

    feedthrough: Floats
    lags: Floats
    kernel: Floats
    slope: Floats

    @classmethod
    def of(cls, system: Lifted, point: Floats, time: float) -> "ImpulseResponse":
        """Unlike a slice, it keeps every generator and signal in its place."""
        states, points = nearby_states(system, point, time), point[None]
        part = on_states(system, states if len(states) else np.arange(system.size)[-1:])
        if followed := _followed(part, point, time):
            response, (lags, kernel, slope) = followed.states(np.array([time]))[0], followed.kernels(time)
            kernel, slope = (each[: len(lags) - system.discrete].swapaxes(1, 2) for each in (kernel, slope))
            direct = system.F.at(points)[0]
            return cls(
                time, system.discrete, response[0], response[1:].T, direct, lags, kernel, slope, work=followed.work
            )
        propagator, pushes = cheapest(part, point, np.array([time])), part.G.at(points)[0]
        pushes = np.hstack([pushes, part.M.sparse_at(point) @ pushes])
        lags, kernels = propagator.lags(point, time) if system.signals else np.zeros(1), []
        for rows in propagator.adjoint(point, time, np.append(lags, time)):
            kernels.append(np.tensordot(rows, pushes, 1))
        response = rows[-1] @ part.start
        kernel, slope = np.split(np.concatenate(kernels)[: len(lags) - system.discrete], 2, axis=2)
        return cls(time, system.discrete, response[:, 0], response[:, 1:], system.F.at(points)[0], lags, kernel, slope)

    @property
    def shares(self) -> Floats:
        return np.concatenate([np.diff(self._areas, axis=0), self.feedthrough[None]])

    def worst_signals(self, weights: Floats) -> Signals:
        kernels, slopes, finals = weights @ self.kernel, weights @ self.slope, np.sign(weights @ self.feedthrough)
        return tuple(self._worst(*parts) for parts in zip(kernels.T, slopes.T, finals, strict=True))

    def pieces(self, signal: int, times: Floats) -> Floats:
        effects = -np.diff(self._area(signal, self.time - np.append(times, self.time)), axis=0)
        effects[-1] += self.feedthrough[:, signal]
        return effects

    def _worst(self, kernel: Floats, slope: Floats, final: float) -> InputSignal:
        known = np.flatnonzero(kernel)
        signs = np.sign(kernel[known]) if len(known) else np.array([final])
        changes = np.flatnonzero(signs[1:] != signs[:-1])
        before = known[changes]
        lags = self.lags[before + 1] if self.discrete else self._roots(kernel, slope, before)
        times = np.concatenate([[0.0], self.time - lags[::-1], [self.time]])
        values = np.concatenate([signs[-1:], signs[changes][::-1], [final or signs[0]]])
        return without_repeats(times, values)

    def _roots(self, kernel: Floats, slope: Floats, before: Indices) -> Floats:
        """Where the cubic through the lags `before` and the next crosses zero."""
        step = self.lags[before + 1] - self.lags[before]
        left, right, leaving, arriving = kernel[before], kernel[before + 1], slope[before], slope[before + 1]
        share = left / (left - right)
        for _ in range(4):
            bend = (1 - share) * (leaving * step - right + left) - share * (arriving * step - right + left)
            share = np.clip((left + share * (1 - share) * bend) / (left - right), 0, 1)
        return self.lags[before] + np.nan_to_num(share) * step

    @cached_property
    def _areas(self) -> Floats:
        """The kernel's integral, or sum, up to each lag."""
        steps = np.diff(self.lags)[:, None, None]
        if self.discrete:
            parts = self.kernel
        else:
            parts = steps / 2 * (self.kernel[:-1] + self.kernel[1:]) - steps**2 / 12 * np.diff(self.slope, axis=0)
        return np.concatenate([np.zeros((1, *self.feedthrough.shape)), np.cumsum(parts, axis=0)])

    def _area(self, signal: int, lags: Floats) -> Floats:
        areas, lags = self._areas[:, :, signal], np.clip(lags, 0, self.lags[-1])
        if self.discrete or len(self.lags) == 1:
            return areas[lags.astype(int)]
        before = np.clip(np.searchsorted(self.lags, lags) - 1, 0, None)
        step = (self.lags[before + 1] - self.lags[before])[:, None]
        share = (lags - self.lags[before])[:, None] / step
        left, right = self.kernel[before, :, signal], self.kernel[before + 1, :, signal]
        leaving, arriving = step * self.slope[before, :, signal], step * self.slope[before + 1, :, signal]
        square, cube = 3 * (right - left) - 2 * leaving - arriving, 2 * (left - right) + leaving + arriving
        return areas[before] + step * share * (left + share * (leaving / 2 + share * (square / 3 + share * cube / 4)))


def _followed(system: Lifted, point: Floats, time: float) -> KrylovResponse | None:
    """In a Krylov space, where the other ways would take longer."""
    if system.size <= LARGE or (system.discrete and system.signals and time > MOST_WHOLE_STEPS):
        return None
    sweep = Uniformisation.of(system, point[None], time).work(system.watched, time, 1) * (1 + 4 * bool(system.signals))
    return KrylovResponse.of(system, point, time, min(sweep, (10.0 + 100 * bool(system.signals)) * system.size**3))
