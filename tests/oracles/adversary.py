"""How far the runs of a random system get, without URDL: the worst start and signal in closed form, and a search."""

import mpmath
import numpy as np
from scipy.linalg import expm, matrix_balance

from tests.oracles.random_systems import RandomSystem

STEPS = 120
_SAMPLES, _MOST_AT_ONCE = 32, 200_000
# A fast start is followed on grids that are each this much shorter than the last.
_ZOOM = 16


def watched(system: RandomSystem) -> np.ndarray:
    """The system's `outputs`, or those that show its states."""
    if system.outputs is not None:
        return system.outputs
    size, signals = system.B.shape
    return np.eye(1 + len(system.parts))[0, :, None, None] * np.eye(size, size + 1 + signals)


def supports(
    system: RandomSystem, points: np.ndarray, end: float, steps: int = STEPS, precise: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Times up to `end`, and how far real runs get then, as `(..., time, side, quantity)`.

    Signals hold between two of the times. `precise` takes one point, and works in mpmath.
    """
    size, outputs = len(system.A), watched(system)
    parts = np.zeros((len(outputs), outputs.shape[2], outputs.shape[2]))
    parts[:, :size, :size] = [system.A, *system.parts]
    parts[0, :size, size:] = np.column_stack([system.offset, system.B])
    weights, center, basis = system.weights(points), system.center, system.basis
    middle = np.tensordot(system.weights((system.lower + system.upper) / 2), parts, 1)
    balanced, (scale, _) = matrix_balance(middle, permute=False, separate=True)
    if precise:
        # The decimals in the program are what it means, and not the floats that they were printed from.
        decimals = np.vectorize(lambda x: mpmath.mpf(repr(float(x))), otypes=[object])
        weights, parts, outputs, center, basis = map(decimals, (weights, parts, outputs, center, basis))
    lifted, rows = np.tensordot(weights, parts, 1), np.tensordot(weights, outputs, 1)

    if system.discrete:
        times = np.arange(round(end) + 1.0)
        flows = _powers(rows, lifted + np.diag(np.arange(len(middle)) >= size), len(times))
    else:
        lengths, speed = [end], np.abs(balanced[:size, :size]).max()
        while speed * lengths[0] > steps / 2:
            lengths.insert(0, lengths[0] / _ZOOM)
        grids, pieces = [], []
        for length in lengths:
            if precise:
                step = np.array(mpmath.expm(mpmath.matrix(lifted.tolist()) * length / steps).tolist())
            else:
                step = scale[:, None] * expm(lifted * scale / scale[:, None] * length / steps) / scale
            first = steps // _ZOOM + 1 if grids else 0
            grids.append(np.append(np.arange(first, steps) * length / steps, length))
            pieces.append(_powers(rows, step, steps + 1)[..., first:, :, :])
        times, flows = np.concatenate(grids), np.concatenate(pieces, axis=-3)

    mean, moves = flows[..., :size] @ center + flows[..., size], flows[..., :size] @ basis
    pushes = np.abs(np.diff(flows[..., size + 1 :], axis=-3, prepend=0)).sum(axis=-1).cumsum(axis=-2)
    if system.shape == "simplex":
        up, down = (np.maximum(sign * moves, 0).max(axis=-1) for sign in (1, -1))
    else:
        up = down = np.abs(moves).sum(axis=-1)
    return times, np.stack([pushes + up + mean, pushes + down - mean], axis=-2).astype(float)


def _powers(rows: np.ndarray, step: np.ndarray, count: int) -> np.ndarray:
    """`rows @ step^k` for each `k` below `count`, as `(..., k, row, column)`."""
    flows, wanted = rows, count * rows.shape[-2]
    while flows.shape[-2] < wanted:
        flows, step = np.concatenate([flows, flows[..., : wanted - flows.shape[-2], :] @ step], axis=-2), step @ step
    return flows.reshape(*rows.shape[:-2], count, *rows.shape[-2:])


class Adversary:
    """The `best` values, as `(span, side, quantity)`, and their `leaders`, as shares of the ranges."""

    def __init__(self, system: RandomSystem, spans: np.ndarray, steps: int, seed: int) -> None:
        self.system, self.spans, self.steps, self.random = system, spans, steps, np.random.default_rng(seed)
        self.end, self._finer = float(spans[np.isfinite(spans)].max()), 1
        if np.isinf(spans[-1, 1]):
            # One more span's length is searched.
            self.end += spans[-1, 0] - spans[-2, 0]
        self.best = np.full((len(spans), 2, watched(system).shape[1]), -np.inf)
        self.leaders = np.zeros((*self.best.shape, len(system.parts)))
        self.refine(1, _SAMPLES)

    def refine(self, finer: int, samples: int) -> None:
        """Try the leaders and some new members, from now on with `finer` times the steps."""
        self._finer, count = finer, len(self.system.parts)
        units = self.random.uniform(-0.5, 1.5, (samples, count)).clip(0, 1)
        if not count:
            self._try(np.zeros((1, 0)))
        elif samples:
            values = self._try(np.vstack([units, np.unique(self.leaders.reshape(-1, count), axis=0)]))[:samples]
            # The corners that a plane through the samples points to.
            slopes = np.linalg.lstsq(np.column_stack([units, np.ones(samples)]), np.nan_to_num(values, neginf=0))[0]
            self._try(np.unique(slopes[:-1].T > 0, axis=0).astype(float))

    def climb(self, goal: int, rounds: int = 4) -> None:
        """Improve one entry of `best`, by its flat index: move each parameter alone, and then all that gained."""
        count, stride = len(self.system.parts), 0.2
        for _ in range(rounds if count else 0):
            leader, before = self.leaders.reshape(-1, count)[goal].copy(), self.best.flat[goal]
            places = np.clip([leader - stride, leader + stride, leader < 0.5], 0, 1)
            moves, gains = np.argwhere(places != leader), np.full(places.shape, -np.inf)
            units = np.where(np.eye(count, dtype=bool)[moves[:, 1]], places[moves[:, 0]], leader)
            gains[tuple(moves.T)] = self._try(units)[:, goal] - before
            target = np.where(gains.max(axis=0) > 0, places[gains.argmax(axis=0), np.arange(count)], leader)
            if (target != leader).sum() > 1:
                self._try(leader + np.array([[0.5], [1]]) * (target - leader))
            elif (target == leader).all():
                if stride < 0.1 and np.isin(leader, (0, 1)).all():
                    return
                stride /= 4

    def visit(self, point: np.ndarray) -> None:
        self._try(((point - self.system.lower) / (self.system.upper - self.system.lower))[None])

    def _try(self, units: np.ndarray) -> np.ndarray:
        """The values of these members, as `(member, goal)`."""
        steps, values = self.steps * self._finer, []
        for batch in np.array_split(units, 1 + len(units) * steps // _MOST_AT_ONCE):
            times, reached = supports(self.system, self.system.placed(batch), self.end, steps)
            # An instant that only rounding puts outside a span counts. An escape is confirmed without that.
            firsts = times.searchsorted(self.spans[:, 0] * (1 - 1e-12))
            lasts = times.searchsorted(self.spans[:, 1] * (1 + 1e-12), side="right")
            values.append(
                np.stack(
                    [reached[:, a:b].max(axis=1, initial=-np.inf) for a, b in zip(firsts, lasts, strict=True)], axis=1
                )
            )
        found = np.concatenate(values)
        better = found.max(axis=0) > self.best
        self.best[better], self.leaders[better] = found.max(axis=0)[better], units[found.argmax(axis=0)[better]]
        return found.reshape(len(units), -1)
