"""Refine the cells that stick out furthest, until the outer bound is close to what real trajectories reach."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.branching.causes import NEAR, Cause
from urdl.backends.methods.enclosure.budget import PATIENCE, ProofBudget
from urdl.backends.methods.enclosure.covering.cells import bound_cell, split
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.engines.engine import CellBound
from urdl.flow.windows import Cell
from urdl.numerics.queues import PriorityQueue
from urdl.numerics.rounding import ZERO, or_infinite
from urdl.sets.arrays import Floats, Mask

# The floor for a quantity with no width, as a share of its size.
NO_WIDTH = 1e-7
_MOST_TRIES, _HEADWAY, _MOST_PEAKS = 5, 0.8, 4
# A split shows headway only once both halves are bounded.
_FEWEST_BATCHES = 6


@dataclass(frozen=True, eq=False)
class Leaf:
    """A cell, with what is known of it. `estimate` may be its parent's, and only guides the choice of slack.

    `limited` marks the entries where the last try fell short of its slack, so that trying again is no use.
    `rounding` is the allowance in each `outer` bound, and `modelled` marks where that is no theorem.
    `peaks[side, quantity]` is the point at which the last try found that quantity furthest out.
    """

    subdomain: Subdomain
    cell: Cell
    outer: Floats
    rounding: Floats
    modelled: Mask
    estimate: Floats
    limited: Mask
    blame: Floats
    peaks: Floats
    tries: int = 0

    @classmethod
    def root(cls, subdomain: Subdomain, starts: Floats, ends: Floats) -> "Leaf":
        cell = subdomain.cell(starts, ends)
        zeros = np.zeros((2, len(starts), subdomain.system.watched))
        blame, peaks = 0 * cell.lower, np.zeros((0, len(cell.lower)))
        return cls(subdomain, cell, zeros + np.inf, zeros, zeros > 0, zeros - np.inf, zeros > 0, blame, peaks)


@dataclass(frozen=True, eq=False)
class _Job:
    """Only the windows from the first to the last with a finite slack are bounded."""

    leaf: Leaf
    slack: Floats
    enough: Floats
    work: float

    @property
    def span(self) -> slice:
        asked = np.flatnonzero(np.isfinite(self.slack).any(axis=(0, 2)))
        return slice(asked[0], asked[-1] + 1) if len(asked) else slice(None)


def _bound(job: _Job) -> CellBound:
    subdomain, cell, span = job.leaf.subdomain, job.leaf.cell, job.span
    cell = replace(cell, starts=cell.starts[span], ends=cell.ends[span], enough=job.enough[:, span])
    return replace(bound_cell(subdomain, subdomain.system, cell, job.slack[:, span], job.work), tiles=None)


def _widest(excesses: list[float]) -> float:
    """It counts as finite once a third of the leaves are bounded, since the others then soon follow."""
    return min(max(excesses), 1e300) if 3 * np.isfinite(excesses).sum() >= len(excesses) else np.inf


def _has_stalled(milestones: list[tuple[float, float]]) -> bool:
    """From the work so far and the widest gap then: whether that is far off, and most of the work did little for it."""
    spent, excess = milestones[-1]
    earlier = min(gap for work, gap in milestones if work < spent / 5)
    return len(milestones) > _FEWEST_BATCHES and excess > NEAR and not excess < _HEADWAY * earlier


class Refinement:
    """The leaves always cover the domain. All bounds are as `(side, window, quantity)`."""

    def __init__(
        self, subdomains: Sequence[Subdomain], starts: Floats, ends: Floats, tolerance: float, budget: ProofBudget
    ) -> None:
        self._tolerance, self._budget = tolerance, budget
        anything = np.full((2, len(starts), subdomains[0].system.watched), np.inf)
        self.inner, self.estimate = -anything, -anything
        self._leaves = self._carry_out(
            [_Job(Leaf.root(each, starts, ends), anything, -anything, 0.0) for each in subdomains]
        )

    @property
    def outer(self) -> Floats:
        return np.max([leaf.outer for leaf in self._leaves], axis=0)

    @property
    def modelled(self) -> bool:
        return any(leaf.modelled.any() for leaf in self._leaves)

    @property
    def excess(self) -> Floats:
        """Each quantity's widest gap, in units of what the tolerance allows."""
        return or_infinite((self.outer - self.inner) / self._target(1.0)).max(axis=(0, 1))

    def cause(self, entry: tuple[int, ...]) -> Cause:
        """Of the gap at one side, window and quantity."""
        leaf = max(self._leaves, key=lambda leaf: (leaf.outer[entry], leaf.tries))
        rounding = leaf.rounding[entry] / (leaf.outer[entry] - self.inner[entry])
        return Cause(leaf.subdomain, leaf.blame, rounding, is_waiting=leaf.tries == 1)

    def refine(self, floor: float, offer: Callable[[list[Leaf]], None] = lambda leaves: None) -> None:
        """Until each set is within the tolerance of its own width, or of `floor` times the quantity's whole range.

        `offer` is shown the leaves before each batch, and at the end.
        """
        queue, settled, budget = PriorityQueue(self._leaves), list[Leaf](), self._budget
        milestones = [(0.0, np.inf)]
        while queue and budget.left > 0 and not self._is_hopeless(settled):
            offer([*settled, *queue])
            milestones.append((budget.spent, _widest([-rank for rank in queue.ranks] + [0.0] * len(settled))))
            if budget.spent > PATIENCE * budget.total and _has_stalled(milestones):
                break
            target, size, jobs = self._target(floor), budget.batch(), list[_Job]()
            while queue and len(jobs) < size:
                leaf = queue.pop()
                wide = self._excess(leaf, target) > 1
                if wide.any() and not (leaf.limited & wide).any() and leaf.tries <= _MOST_TRIES:
                    slack = np.where(wide, target + self._lead(leaf), np.inf)
                    jobs.append(_Job(leaf, slack, self.inner + 0.98 * target, budget.left / size))
                elif wide.any() and (cells := split(leaf.subdomain, leaf.cell, leaf.blame)):
                    for subdomain, cell in cells:
                        half = replace(leaf, subdomain=subdomain, cell=cell, limited=np.zeros_like(wide), tries=1)
                        queue.push(-self._excess(half, target).max(), half)
                else:
                    settled.append(leaf)
            for leaf in self._carry_out(jobs):
                queue.push(-self._excess(leaf, target).max(), leaf)
        self._leaves = [*settled, *queue]
        offer(self._leaves)

    def follow_peaks(self) -> None:
        """Where no cell could be bounded, single members still can, and show how far runs get."""
        unreached = np.isneginf(self.inner).all(axis=1) & np.isfinite(self.estimate).all(axis=1)
        slack, enough = np.broadcast_to(self._target(1.0), self.inner.shape), np.full(self.inner.shape, -np.inf)
        for side, quantity in np.argwhere(unreached)[:_MOST_PEAKS]:
            leaf = max(self._leaves, key=lambda leaf: leaf.estimate[side, :, quantity].max())
            if leaf.cell.radius.any():
                member = replace(leaf.cell, lower=leaf.peaks[side, quantity], upper=leaf.peaks[side, quantity])
                self._carry_out([_Job(replace(leaf, cell=member), slack, enough, 0.0)])

    def _is_hopeless(self, settled: list[Leaf]) -> bool:
        """Whether a bound will stay infinite, whatever is done with the other leaves."""
        return bool(np.isposinf(self.estimate).any() or any(np.isinf(leaf.outer).any() for leaf in settled[-32:]))

    def _lead(self, leaf: Leaf) -> Floats:
        """A leaf that stays well short of the others needs less accuracy. After a few misses that is ignored."""
        return np.nan_to_num(self.inner - leaf.estimate, nan=0.0, posinf=0.0).clip(0) * (0.7 if leaf.tries < 3 else 0.0)

    def _carry_out(self, jobs: list[_Job]) -> list[Leaf]:
        leaves = []
        for job, found in zip(jobs, self._budget.map(_bound, jobs), strict=True):
            leaf, span, slack = job.leaf, job.span, job.slack[:, job.span]
            self._budget.spend(found.work)
            self.inner[:, span] = np.maximum(self.inner[:, span], found.reached)
            self.estimate[:, span] = np.maximum(self.estimate[:, span], found.estimate)
            outer, estimate, limited = leaf.outer.copy(), leaf.estimate.copy(), np.zeros_like(leaf.limited)
            rounding, modelled, tighter = leaf.rounding.copy(), leaf.modelled.copy(), found.outer < outer[:, span]
            for old, new in ((outer, found.outer), (rounding, found.rounding), (modelled, found.modelled)):
                np.copyto(old[:, span], new, where=tighter)
            estimate[:, span] = np.where(np.isfinite(found.estimate), found.estimate, estimate[:, span])
            limited[:, span] = ~(found.outer - found.reached <= slack) & np.isfinite(slack)
            known = outer, rounding, modelled, estimate, limited, found.blame, found.peaks
            leaves.append(Leaf(leaf.subdomain, leaf.cell, *known, leaf.tries + 1))
        return leaves

    def _target(self, floor: float) -> Floats:
        """The gap allowed on each side."""
        inner = np.where(np.isfinite(self.estimate), self.estimate, 0.0)
        widths = np.maximum(inner.sum(axis=0), floor * inner.max(axis=1).sum(axis=0))
        size = np.abs(inner).max(axis=(0, 1))
        return np.maximum(0.48 * self._tolerance * np.maximum(widths, NO_WIDTH * size), ZERO)

    def _excess(self, leaf: Leaf, target: Floats) -> Floats:
        return or_infinite((leaf.outer - self.inner) / target)
