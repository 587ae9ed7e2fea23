"""Interpolate the reduced response in the parameters, on a set of terms that grows where the residual is largest."""

import math
from dataclasses import dataclass

import numpy as np

from urdl.flow.krylov.check.multiplier import SeriesTable
from urdl.flow.krylov.check.projection import Projection
from urdl.flow.krylov.check.residual import ReducedGuess
from urdl.flow.krylov.guess.aims import directions, shares
from urdl.flow.krylov.guess.marching import Mesh
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics import leja
from urdl.numerics.expansions import Expander
from urdl.numerics.rounding import FLOOR
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import LowerSet, Orders, constant_order, find
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats

_MOST_ENTRIES, _MOST_PROBES = 60_000_000, 40
# The terms outside the set show about this share of the residual.
_SEEN = 0.3
_THINNED = 0.2


@dataclass(eq=False)
class ReducedFit:
    """`weights` are the aim's. `seen` estimates the residual, and `pressure` is each axis's part in it."""

    ivp: InitialValueProblem
    projection: Projection
    expander: Expander
    series: dict[Term, Series]
    weights: Floats

    def __post_init__(self) -> None:
        starts = self.projection.starts
        runs, self._mixture = directions(starts.swapaxes(0, 1).reshape(starts.shape[1], -1))
        self._starts = runs.reshape(len(runs), len(starts), -1).swapaxes(0, 1)
        self.weights = self.weights @ np.abs(self._mixture)
        axes, rank, sources = len(self.expander.axes), self.projection.rank, len(runs)
        signs = np.vstack([np.ones(axes), np.random.default_rng(0).choice([-1.0, 1.0], axes)])
        pilots = np.unique(np.vstack([signs, -signs]), axis=0) if axes else signs[:1]
        A, start = self._reduced(pilots)
        room = _MOST_ENTRIES // (max(rank, self.ivp.readers.shape[0]) * sources)
        self.mesh = Mesh.of(self.ivp, A, start * self.weights[:, None], room // min(1 + 8 * axes, 24))
        self._each = self.mesh.work(rank, sources)
        self._room, self.spent = room // self.mesh.coefficients, len(pilots) * self._each
        self.terms, self.pressure = LowerSet(constant_order(axes)), np.zeros(axes)
        self.seen = math.inf
        self._values: list[Floats] = []
        self._probed = np.unique(np.linspace(0, len(self.mesh.timeline) - 1, _MOST_PROBES).astype(int))

    @property
    def fits(self) -> bool:
        return self._room >= 1

    def grow(self, goal: float, work: float) -> bool:
        """Until the residual seems to be below the goal. False if memory or the work ends first."""
        while True:
            A, start = self._reduced(leja.nodes(self.terms.orders[len(self._values) :]))
            self._values += [self.mesh.march(*each) for each in zip(A, start, strict=True)]
            self.spent += len(A) * self._each
            orders, sizes = self._outside()
            self.pressure = sizes @ orders
            self.seen = sizes.sum() / _SEEN
            if not self.seen > goal:
                return bool(np.isfinite(sizes.sum()))
            ranked = np.argsort(-sizes, kind="stable")
            left = np.cumsum(sizes[ranked][::-1])[::-1]
            chosen = orders[ranked[left > max(_SEEN * goal / 2, left[0] / 8)]]
            most = min(self._room, (work - self.spent + len(self.terms) * self._each) / self._term_work)
            while len(grown := self.terms.extended(chosen)) > most and len(chosen):
                chosen = chosen[: len(chosen) // 2]
            if len(grown) == len(self.terms) or grown.orders.max() > leja.HIGHEST_ORDER:
                return False
            self.terms = grown

    def guess(self) -> ReducedGuess:
        first = self._values[0]
        coefficients = np.empty((len(self.terms), *first.shape))
        stride = max(1, 1_000_000 // first[0].size // len(self.terms))
        table = leja.interpolate(self.terms, np.eye(len(self.terms)))
        for top in range(0, len(first), stride):
            values = np.array([each[top : top + stride] for each in self._values])
            coefficients[:, top : top + stride] = np.tensordot(table, values, 1)
        if len(self.terms) > 1:
            self._thin(coefficients)
        live = np.count_nonzero(coefficients[..., 0]) / coefficients[..., 0].size
        self.spent += (
            len(self.terms) * (self._term_work - self._each) * 2 * live + (60 + 0.4 * len(table)) * coefficients.size
        )
        return ReducedGuess(self.mesh.timeline, self.terms.orders, coefficients, self._mixture)

    def _thin(self, c: Floats) -> None:
        """Clears the rows that together would add little to the residual, so that the check can skip them."""
        timeline, projection = self.mesh.timeline, self.projection
        action = np.tensordot(self.ivp.intervals.middle, projection.actions, 1)
        measures = np.stack([np.ones(len(action)), projection.sizes(action), projection.dual_sizes(action)], axis=1)
        own, plain, soft = np.moveaxis(np.sqrt([each**2 @ measures.clip(0, 1e100) ** 2 for each in c]), -1, 0)
        durations, changes = timeline.durations[:, None, None], timeline.changes.sum(axis=1)[..., None]
        effects = own * (2 + durations * changes) + np.fmin(
            durations * plain, np.sqrt(durations) * soft + self.ivp.unsmoothed * durations * plain
        )
        effects *= np.exp(-self.ivp.rate * timeline.edges[1:])[:, None, None] * self.weights
        ranked = np.sort(effects, axis=None)
        c[effects < ranked[np.searchsorted(np.cumsum(ranked[:-1]), _THINNED)]] = 0.0

    @property
    def _term_work(self) -> float:
        """One more node, and its part in the check."""
        actions, entries = self.projection.actions, self.mesh.coefficients * len(self.weights)
        return self._each + entries * (0.2 * actions.size + 15.0 * (len(actions) + 2) * actions.shape[2])

    def _reduced(self, points: Floats) -> tuple[Floats, Floats]:
        placed, projection = self.expander.parameters_at(points), self.projection
        A = np.tensordot(self.ivp.A.weights(placed), projection.actions[..., : projection.rank], 1)
        return A, np.tensordot(self.ivp.sources.weights(placed), self._starts, 1)

    def _outside(self) -> tuple[Orders, Floats]:
        """The terms outside the set that the residual has, and its integral in each, judged at one time in a piece."""
        ivp, edges, probed = self.ivp, self.mesh.timeline.edges, self._probed
        if not len(self.expander.axes):
            return self.terms.orders[:0], np.zeros(0)
        inside = self.mesh.timeline.weights(edges[probed] + self.mesh.timeline.widths[probed] / 4, probed)
        values = np.array([np.einsum("pk,pkrv->prv", inside, each[probed]) for each in self._values])
        c = leja.interpolate(self.terms, values)
        acting = SeriesTable.of([self.series[term] for term in ivp.A.terms], self.terms.orders)
        places, residual = acting.apply(c.reshape(len(c), -1, c.shape[3]), self.projection.actions)
        plain, soft = measured = np.zeros((2, len(acting.orders), *c.shape[1:3]))
        measured.reshape(2, -1)[:, places] = self.projection.sizes(residual), self.projection.dual_sizes(residual)
        measured *= np.exp(-ivp.rate * edges[probed])[:, None]
        measured[:, acting.own] = 0.0
        durations = np.diff(edges[np.append(probed, len(edges) - 1)])[:, None]
        parts = shares(
            ivp, durations, plain.sum(axis=0), None if self.projection.dual_weights is None else soft.sum(axis=0)
        )
        by_order = plain if self.projection.dual_weights is None else soft
        sizes = (by_order * (parts / by_order.sum(axis=0).clip(FLOOR))).sum(axis=1) @ self.weights
        self.spent += (self._term_work - self._each) * len(c) * len(probed) / self.mesh.coefficients + 1e7

        starting = SeriesTable.of([self.series[term] for term in ivp.sources.terms], self.terms.orders[:1])
        starts = sum(table @ each[None] for table, each in zip(starting.tables, self._start_sizes, strict=True))
        starts = np.abs(starts) * (find(starting.orders, self.terms.orders) < 0)
        return np.vstack([acting.orders, starting.orders]), np.append(sizes, starts)

    @property
    def _start_sizes(self) -> Floats:
        return np.linalg.norm(self._starts, axis=2) @ self.weights
