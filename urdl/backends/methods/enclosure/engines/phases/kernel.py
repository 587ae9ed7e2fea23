"""A guess for the flow between any two steps, and what it makes of the signals. `errors.py` puts it to use."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from urdl.backends.methods.enclosure.engines.phases.coefficients import Multiplier, without_fresh
from urdl.backends.methods.enclosure.engines.phases.fitting import TreeFit
from urdl.backends.methods.enclosure.engines.phases.plan import Plan, places_by_value
from urdl.backends.methods.enclosure.engines.phases.steps import Step
from urdl.backends.methods.enclosure.engines.search.majorants import chords
from urdl.numerics.matrix_series import MatrixSeries, stacked
from urdl.numerics.rounding import FLOOR, SQUARABLE, above
from urdl.sets.arrays import Floats, Indices

_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Pushed:
    """What the pushes of earlier steps add to the views of one kind of step.

    The signals add at most the polynomials `spread`, as `(row, step)`, which may be about `gap` too high. Each
    channel adds at most `gains[place[node], row, channel]` for each unit of its size. Of those, the share `uncertain`
    depends on the parameters. `blame` has each axis's part.
    """

    spread: MatrixSeries
    gap: Floats
    gains: Floats
    place: Indices
    uncertain: float
    blame: Floats


class StepKernel:
    """The `L(j, k)`, transposed, for each distinct run of steps from `k` to `j`. The first signals are no channels."""

    def __init__(self, plan: Plan, steps: Mapping[int, Step], signals: int, multiply: Multiplier) -> None:
        self._plan, self._steps, self._multiply, self.signals = plan, steps, multiply, signals
        (self._tree, self.table), first = plan.backward, next(iter(steps.values()))
        self._size, self.width = len(first.map.remainder), first.views.direct.shape[3]
        self.fit = TreeFit(self._tree, {kind: step.map.T for kind, step in steps.items()}, np.eye(self._size), multiply)

    def check(self, costs: Floats, errors: Floats, slack: float) -> None:
        """`costs` and `errors` are typical of each state. `slack` is for what the pushes add to a view."""
        self.fit.check(errors, costs.clip(1e-6 * costs.max() + SQUARABLE))
        self.sizes = above(np.abs(self.fit.coefficients).sum(axis=0), len(self.fit.terms))
        self.pushes = np.zeros((len(self.sizes), self.width, self._size))
        blocks, owners = [], []
        for kind, nodes in places_by_value(self._tree.kind[1:] if self.width else np.arange(0)).items():
            own = self._steps[kind].pushes.rows
            if len(own.remainder):
                found = self._multiply.whole(
                    own, self.fit.series(self._tree.parent[nodes + 1]), slack / 8 / costs.max()
                )
                blocks.append(_as_rows(found, len(nodes), self._size))
                owners.append(np.repeat(nodes + 1, len(own.remainder) // self.width))
                sizes = blocks[-1].bound.reshape(len(nodes), -1, self.width, self._size)
                self.pushes[nodes + 1] = above(sizes.sum(axis=1), sizes.shape[1])
        self.pushed = {}
        if blocks:
            # A push's lateness is not that of the view that it meets.
            columns, owner = without_fresh(stacked(blocks)).T, np.concatenate(owners)
            self.pushed = {kind: self._pushed(kind, columns, owner, slack) for kind in self._plan.kinds}

    def _pushed(self, kind: int, columns: MatrixSeries, owner: Indices, slack: float) -> Pushed:
        steps, views, signals = self._plan.kinds[kind], self._steps[kind].views.rows, self.signals
        paths = np.concatenate([self.table[step, :step] for step in steps])
        nodes, places = np.unique(paths, return_inverse=True)
        place, rows = np.full(len(self.sizes), len(nodes)), len(views.remainder)
        place[nodes] = np.arange(len(nodes))
        on_path = csr_array(
            (np.ones(len(paths)), places, np.append(0, np.cumsum(steps.clip(max=self._plan.memory)))),
            shape=(len(steps), len(nodes)),
        )

        spread, gap = views.constant(np.zeros((rows, len(steps)))), np.zeros((rows, len(steps)))
        gains = np.zeros((len(nodes) + 1, rows, self.width - signals))
        blame = np.zeros(views.orders.shape[1])
        moving = 0.0
        used = np.flatnonzero(place[owner] < len(nodes))
        stride = max(_CHUNK_ENTRIES // (rows * self.width * (len(views) + len(columns))), 1)
        for chunk in (used[top : top + stride] for top in range(0, len(used), stride)):
            chosen = columns[:, (chunk[:, None] * self.width + np.arange(self.width)).ravel()]
            seen = self._multiply.whole(views, chosen, slack * len(chunk) ** 0.5 / max(len(nodes), 1))
            seen = without_fresh(seen)
            self._multiply.spend(60.0 * seen.coefficients.size + len(seen) * rows * len(chunk) * len(steps) / 4)
            shape = rows, len(chunk), self.width
            values, sizes = seen.coefficients.reshape(-1, *shape), seen.bound.reshape(shape)
            firsts = np.flatnonzero(np.diff(owner[chunk], prepend=-1))
            gains[place[owner[chunk][firsts]]] += np.add.reduceat(sizes[..., signals:], firsts, axis=1).swapaxes(0, 1)
            radii = np.abs(values[1:, ..., signals:]).sum(axis=(1, 2, 3))
            moving, blame = moving + radii.sum(), blame + radii @ (seen.orders[1:] > 0)
            if signals:
                by_signal = np.moveaxis(values[..., :signals], 3, 1).reshape(len(seen), signals, -1)
                chord, _, excess, parts, _ = chords(by_signal, seen.orders.T.astype(float))
                weights = on_path[:, place[owner[chunk]]].toarray().T
                left_out = seen.remainder.reshape(shape)[..., :signals].sum(axis=2) + 1e-13 * sizes.sum(axis=2)
                spread = spread + MatrixSeries(
                    seen.orders, chord.reshape(-1, *shape[:2]) @ weights, above(left_out @ weights, len(chunk))
                )
                gap = gap + np.nan_to_num(excess).reshape(shape[:2]) @ weights
                blame = blame + np.nan_to_num(parts).sum(axis=1)
        return Pushed(spread, gap, above(gains, len(used)), place, float(moving / (gains.sum() + FLOOR)), blame)


def _as_rows(pushes: MatrixSeries, nodes: int, size: int) -> MatrixSeries:
    """From a row for each push and columns for the nodes' states, to a row for each node and push."""

    def turned(values: Floats) -> Floats:
        lead = values.shape[:-2]
        return values.reshape(*lead, -1, nodes, size).swapaxes(-2, -3).reshape(*lead, -1, size)

    return MatrixSeries(pushes.orders, turned(pushes.coefficients), turned(pushes.remainder))
