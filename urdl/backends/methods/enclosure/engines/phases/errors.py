"""How far a run can be from the guess, at the start of each step.

Let `e` be that distance, `r` the guess's residual and `V w` what the signals push in. For any matrices `L(j, k)` with
`L(j, j) = I`, and with their own residuals `R(j, k) = L(j, k + 1) map[k] - L(j, k)`, the sum telescopes to

    e[j] = sum over k < j of  L(j, k + 1) (r[k] + V[k] w[k]) + R(j, k) e[k]

So bounds on the sizes give one on each `e[j]` in turn. Where `L` is near the true flow from `k` to `j`, `R` is small,
and nothing is boxed more than once. A channel's signal is at most the bound on its quantity in the same step.

In a long run the sum stops at some `k`, and `L(j, k) e[k]` stands for the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.fitting import TreeFit
from urdl.backends.methods.enclosure.engines.phases.kernel import StepKernel
from urdl.backends.methods.enclosure.engines.phases.pieces import POINTS
from urdl.backends.methods.enclosure.engines.phases.plan import Plan
from urdl.backends.methods.enclosure.engines.phases.steps import Step
from urdl.numerics.rounding import FLOOR, above, or_infinite
from urdl.sets.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Errors:
    """`distances[step, state]` bounds what the residuals add to `e`, and `whole` all of `e`.

    `parts` are what is left of the distances with a perfect kernel, and with a perfect guess too. `sizes[step, signal]`
    bounds the signals and the channels.
    """

    distances: Floats
    parts: Floats
    whole: Floats
    sizes: Floats

    @classmethod
    def of(
        cls, plan: Plan, steps: Mapping[int, Step], guess: TreeFit, kernel: StepKernel, free: Mapping[int, Floats]
    ) -> "Errors":
        """`free[kind]` bounds the channels' quantities on the guess, as `(piece * point, channel, step)`."""
        count, size, signals = len(plan.steps), guess.missing.shape[1], kernel.signals
        residual, lasting = (each.sum(axis=2) for each in (guess.missing + guess.lasting, guess.lasting))
        # The weights of one node, against all that the step at its far end brings: a row for each of the three sums.
        table = np.concatenate(
            [kernel.sizes[plan.backward[0].parent.clip(0)], kernel.fit.lasting, kernel.fit.missing], axis=1
        )
        brought, sizes = np.zeros((count, 3, 3, size)), np.ones((count, kernel.width))
        brought[:-1, :, 0] = np.stack([residual, residual, lasting], axis=1)[1:]
        backward = np.zeros((3, count, 3 * size))
        found, whole = np.zeros((count, 3, size)), np.zeros((count, size))
        index = np.zeros(count, dtype=np.intp)
        for places in plan.kinds.values():
            index[places] = np.arange(len(places))
        for step, kind in enumerate(plan.steps.tolist()):
            path = kernel.table[step, :step]
            weights = table.take(path, axis=0).reshape(-1, size)
            total, first = backward[:, count - step :][:, : len(path)].reshape(3, -1) @ weights, step - len(path)
            if first:
                total += brought[first, :, 1] @ kernel.sizes[path[-1]]
            found[step] = or_infinite(above(total, len(weights) + size))
            pushed = sizes[first:step][::-1].ravel() @ kernel.pushes[path].reshape(-1, size) if kernel.width else 0.0
            brought[step, :, 1] = above(found[step] + pushed, len(weights))
            brought[step, 0, 2] = whole[step] = brought[step, 0, 1]
            backward[:, count - 1 - step] = brought[step].reshape(3, -1)
            if kernel.width > signals:
                sizes[step, signals:] = np.inf
                own = free[kind][..., index[step]]
                sizes[step, signals:] = _channels(
                    steps[kind], kernel, kind, step, index[step], own, found[step, 0], whole[step], sizes
                )
        return cls(found[:, 0], found[:, 1:], whole, sizes)


def from_channels(
    kernel: StepKernel, kind: int, step: int, sizes: Floats, rows: Indices | slice = slice(None)
) -> Floats:
    """What the channels of all earlier steps can add to these rows of the step's views."""
    pushed = kernel.pushed[kind]
    gains = pushed.gains[pushed.place[kernel.table[step, :step]]][:, rows]
    return or_infinite(
        above(np.einsum("krc,kc->r", gains, sizes[step - len(gains) : step, kernel.signals :][::-1]), gains.size)
    )


def _channels(
    own: Step,
    kernel: StepKernel,
    kind: int,
    step: int,
    index: int,
    free: Floats,
    distance: Floats,
    whole: Floats,
    sizes: Floats,
) -> Floats:
    """The channels' sizes `s` in one step are at most `a + D s`, and so at most any `s` that exceeds that."""
    views, signals, count = own.views, kernel.signals, free.shape[1]
    rows = (np.arange(len(views) * POINTS)[:, None] * views.width + np.arange(views.width - count, views.width)).ravel()
    direct = views.direct[:, :, -count:].reshape(len(rows), -1)
    known = (
        free.ravel()
        + views.rows.size[rows] @ distance
        + views.rows.remainder[rows] @ whole
        + direct[:, :signals].sum(axis=1)
    )
    if kind in kernel.pushed:
        spread = kernel.pushed[kind].spread[rows, index : index + 1].bound[:, 0]
        known = known + spread + from_channels(kernel, kind, step, sizes, rows)

    def needed(trial: Floats) -> Floats:
        return above(known + direct[:, signals:] @ trial, len(rows) + len(whole)).reshape(-1, count).max(axis=0)

    trial = np.zeros(count)
    for _ in range(60):
        trial = 1.001 * needed(trial) + FLOOR
        if (needed(trial) < trial).all():
            return needed(trial)
    return np.full(count, np.inf)
