"""The search for the member whose free response dies out most slowly, and the check that one is not stable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from urdl.backends.falsify.ascent import TRIALS, SearchSpace, climb
from urdl.backends.falsify.witness import DIGITS, inside, shorter
from urdl.numerics import rational
from urdl.numerics.eigenvalues import eigenvalues_or
from urdl.numerics.intervals import enclose
from urdl.numerics.rounding import FLOOR
from urdl.problem.context import Context
from urdl.problem.results import UnstableMember
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

_RANDOM_STREAM = 402
_WORK = 3e9
_SAMPLES, _STARTS, _ROUNDS = 256, 3, 12
_MOST_ENTRIES = 4_000_000
# As in a replay: each number is nudged by several roundings, and the errors of the copies can be alike by chance.
_NUDGE, _SAFETY = 2.0**-48, 32
_ASIDE = 0.0137
_LARGEST_EXACT = 30


class Family(Protocol):
    """A square matrix that depends on the parameters."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def parameters(self) -> frozenset[int]: ...

    def at(self, points: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Slowest:
    """`rate` is that of the growth of the member's slowest mode, and `speed` the size of its fastest."""

    point: Floats
    rate: float
    speed: float

    @property
    def decays(self) -> bool:
        """Beyond what the eigenvalues' rounding could feign."""
        return self.rate < -1e-13 * self.speed

    def per(self, length: float) -> "Slowest":
        """For a unit of time, where a step is so long."""
        return Slowest(self.point, self.rate / length, self.speed / length)


def slowest(A: Family, region: Polytope, discrete: bool, context: Context, seeds: Sequence[Floats] = ()) -> Slowest:
    """Samples, then ascents. A slow mode can hide a fast one that is about to cross, so damping is climbed too."""

    def heights(points: Floats) -> Floats:
        context.check_time()
        rates = _rates(A, points.reshape(-1, points.shape[-1]), discrete)
        both = np.stack([rates.real.max(axis=1), (rates.real / np.abs(rates).clip(FLOOR)).max(axis=1)])
        return np.nan_to_num(both, nan=-np.inf).reshape(2, *points.shape[:-1])

    centre, space = region.interior_point(), SearchSpace.of(region, A.parameters)
    points = centre[None]
    if moving := len(space.moving):
        affordable = int(_WORK / (40 * A.shape[0] ** 3 + 1e4))
        count = int(np.clip(affordable // 2, 2, _SAMPLES))
        shares = context.random(_RANDOM_STREAM).random((count, len(centre)))
        shares[: min(count // 2, 2 ** (moving + 2))] = shares[: min(count // 2, 2 ** (moving + 2))].round()
        shares[:2] = [[0], [1]]
        points = space.settle(np.vstack([centre, *seeds, space.lower * (1 - shares) + space.upper * shares]))
        starts = np.argsort(-heights(points), axis=1, kind="stable")[:, :_STARTS]
        rounds = min(_ROUNDS, affordable // (starts.size * (moving + TRIALS)))
        kinds = np.repeat([0, 1], starts.shape[1]), np.arange(starts.size)
        points = climb(lambda trials: heights(trials)[kinds], space, points[starts.ravel()], rounds)
    rates = _rates(A, points, discrete)
    best = int(np.nan_to_num(rates.real.max(axis=1), nan=-np.inf).argmax())
    return Slowest(points[best], float(rates[best].real.max()), 1.0 if discrete else float(np.abs(rates[best]).max()))


def unstable_member(system: System, states: Indices, found: Slowest) -> UnstableMember | None:
    """A counterexample at or near the point, in this diagonal block, with numbers as short as they can be."""
    region, A = system.domain.region, system.dynamics.take(states, states)
    point = inside(region, found.point)
    if point is None:
        return None
    least = found.rate - 0.1 * abs(found.rate) - 1e-9 * found.speed
    # At a round value a filter's zero may meet its pole, and the member would lose that mode when it is pasted back.
    aside = point + _ASIDE * np.where(point < region.upper, region.upper - point, region.lower - point)
    first = list(shorter(region, aside, [3])) if system.filters else []
    for trial in (*first, *shorter(region, point, DIGITS[1:]), point):
        near = not _rates(A, trial[None], system.discrete).real.max() < least
        if near and (root := _unstable_root(system, states, trial)) is not None:
            parameters = dict(zip(system.domain.names, (trial + 0.0).tolist(), strict=True))
            return UnstableMember(parameters, (root.real + 0.0, abs(root.imag)))
    return None


def _rates(A: Family, points: Floats, discrete: bool) -> Floats:
    """The eigenvalues, or in discrete time their logarithms. They are NaN where the matrix is not finite."""
    batches = np.array_split(points, -(-len(points) * A.shape[0] ** 2 // _MOST_ENTRIES))
    roots = np.concatenate([eigenvalues_or(A.at(batch), np.nan) for batch in batches])
    return np.log(np.where(roots == 0, FLOOR, roots)) if discrete else roots


def _unstable_root(system: System, states: Indices, point: Floats) -> complex | None:
    """Where rounding leaves a doubt, Routh's or Schur's test in fractions decides."""
    A, random = system.dynamics.take(states, states), np.random.default_rng(0)
    ends = np.array([enclose(term, np.nextafter(point, -np.inf), np.nextafter(point, np.inf)) for term in A.terms])
    matrix = A.at(point[None])[0]
    if not np.isfinite(matrix).all():
        return None
    widths = np.zeros(A.shape)
    np.add.at(widths, (A.row, A.column), np.abs(A.value) * (np.ptp(ends, axis=1) + _NUDGE * np.abs(ends[:, 0]))[A.term])
    nudges = np.nan_to_num(widths) * random.uniform(0.5, 1, A.shape) * random.choice([-1, 1], A.shape)
    roots = np.linalg.eigvals(np.stack([matrix, matrix + nudges, matrix - nudges])).astype(complex)
    beyond = np.abs(roots) - 1 if system.discrete else roots.real
    root, excess = complex(roots[0, beyond[0].argmax()]), beyond.max(axis=1)
    doubt = _SAFETY * np.ptp(excess) + 1e-13 * np.abs(roots).max()
    if abs(excess[0]) > doubt or len(states) > _LARGEST_EXACT or system.dynamics.exact is None:
        return root if excess[0] > doubt else None
    members = (rational.at(system.dynamics, states, states, point, end) for end in (0, 1))
    if any(rational.is_stable(rational.characteristic(member), system.discrete) for member in members):
        return None
    # Rounding must not show the eigenvalue on the stable side.
    if system.discrete:
        return root / abs(root) if excess[0] < 1e-13 else root
    return complex(0, root.imag * (abs(root.imag) > doubt)) if excess[0] < 1e-13 * np.abs(roots).max() else root
