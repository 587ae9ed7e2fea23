"""Cover a domain with boxes that each have a Lyapunov function."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.stability.check import Certificate
from urdl.backends.methods.enclosure.stability.lyapunov import Attempt
from urdl.numerics.expansions import Expander
from urdl.numerics.graphs import marked
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import FLOOR, above, widened_box
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats
from urdl.spelling import listed

_NARROWEST, _FIRST = 1e-9, 1000
_NEGLIGIBLE, _MOST_ENTRIES = 1e-11, 5_000_000


@dataclass(frozen=True, eq=False)
class Patch:
    """A system on a box of a subdomain."""

    system: Lifted
    expander: Expander

    @classmethod
    def of(cls, system: Lifted, lower: Floats, upper: Floats) -> "Patch":
        """The parameters that vary have the last axes."""
        axes = [axis for axis in system.parameters if upper[axis] > lower[axis]]
        varying = system.schedule.varying if system.schedule else ()
        return cls(system, Expander(*widened_box(lower, upper), sorted(axes, key=lambda axis: axis in varying)))

    @property
    def fixed(self) -> int:
        """How many of the axes, from the first, keep their values throughout a run."""
        varying = self.system.schedule.varying if self.system.schedule else ()
        return sum(axis not in varying for axis in self.expander.axes)

    @property
    def wanders(self) -> bool:
        """Whether the matrices may change during a run."""
        return bool(self.system.schedule and self.system.schedule.wanders)

    @property
    def discrete(self) -> bool:
        return self.system.discrete

    @property
    def M(self) -> MatrixSeries:
        return self.series(self.system.M)

    @property
    def G(self) -> MatrixSeries:
        return self.series(self.system.G)

    @property
    def H(self) -> MatrixSeries:
        """It has the quantities in order, once or several times. Each lies in the hull of its rows."""
        return self.series(self.system.H)

    @property
    def direct(self) -> Floats:
        """What the signals can add to each row of `H`."""
        return self.series(self.system.F).bound.sum(axis=1) if self.system.signals else np.zeros(self.system.watched)

    def between(self, left: Floats, right: Floats) -> MatrixSeries:
        """`left @ M @ right`, where those two were rounded."""
        return self.series(self.system.M.mix_rows(left).mix_columns(right))

    def series(self, matrix: ParametricMatrix) -> MatrixSeries:
        """Terms that are negligible in every entry, or too many to hold, go into the remainder."""
        found = self.expander.matrix(matrix)
        sizes = np.abs(found.coefficients)
        shares = (sizes / (sizes.max(axis=0) + FLOOR)).max(axis=1, initial=0.0)
        most = _MOST_ENTRIES // max(matrix.shape[0] * matrix.shape[1], 1)
        kept = shares > np.append(np.sort(shares)[:-most], _NEGLIGIBLE).max()
        kept[0] = True
        remainder = above(found.remainder + sizes[~kept].sum(axis=0), len(kept))
        return MatrixSeries(found.orders[kept], found.dense(found.coefficients[kept]), found.dense(remainder))

    def rough_axes(self) -> list[int]:
        """The parameters of the terms that no polynomial follows here."""
        found = ((term, self.expander.term(term)) for term in self.system.M.terms if not term.pulses)
        return [
            axis for term, series in found if not series.remainder <= 1e-4 * series.size for axis in term.parameters
        ]

    def undecided_axes(self) -> list[int]:
        """The parameters that leave the order of two events open here."""
        return []


@dataclass(frozen=True, eq=False)
class Uncovered:
    """Where a cover fell short: some parameters there, and those that it would have split next."""

    point: Floats
    culprits: list[int]
    spent: bool
    wanders: bool = False

    def explained(self, names: Sequence[str]) -> str:
        if self.wanders:
            return (
                "No quadratic Lyapunov function was found that holds however the parameters vary and the ticks "
                "jitter. Try a narrower range for those."
            )
        if not self.spent:
            return "No Lyapunov function passes the check: the decay is too slow against the fastest dynamics."
        causes = listed([names[index] for index in self.culprits], quote="")
        return (
            "The budget of work ended before a Lyapunov function covered the domain. "
            f"Try a larger `effort`, as in `using enclosure(effort = 10)`, or a narrower range of {causes}."
        )


Covered = list[tuple[Patch, Certificate]]
PatchAttempt = Callable[[Patch, Floats | None], Attempt]
Patching = Callable[[Lifted, Floats, Floats], Patch]


class _Box(NamedTuple):
    subdomain: Subdomain
    lower: Floats
    upper: Floats
    coordinates: Floats | None


def cover(
    subdomains: Sequence[Subdomain], patching: Patching, fit: PatchAttempt, budget: ProofBudget
) -> Covered | Uncovered:
    """`fit` gets a patch, and the coordinates that its parent ended with. A member that looks unstable ends it all."""
    return _cover([_Box(each, each.lower, each.upper, None) for each in subdomains], patching, fit, budget)


def _cover(boxes: Sequence[_Box], patching: Patching, fit: PatchAttempt, budget: ProofBudget) -> Covered | Uncovered:
    """Once all is covered, a certificate that barely holds gives way to those of its halves, if they have any."""
    queue, done = deque(boxes), list[tuple[Patch, Certificate, list[_Box]]]()
    while queue:
        budget.context.progress("Lyapunov", min(budget.spent, budget.total), budget.total)
        subdomain, lower, upper, coordinates = queue.popleft()
        patch = patching(subdomain.system, lower, upper)
        found = fit(patch, coordinates)
        # A run may cross from one half of a varying parameter's range to the other, so that is never split.
        axes = patch.expander.axes[: patch.fixed]
        rough = np.isin(axes, patch.rough_axes()) + _FIRST * np.isin(axes, patch.undecided_axes())
        blame = found.blame[: patch.fixed]
        share = (upper - lower)[axes] / (subdomain.upper - subdomain.lower)[axes]
        # Width counts a little, so that no axis is split for ever.
        scores = (blame / (blame.sum() + FLOOR) + rough + 0.01) * share**0.25 * (share > _NARROWEST)
        axis = int(axes[scores.argmax()]) if scores.any() and (found.certificate is None or found.barely) else None
        parts = [] if axis is None else subdomain.halves(lower, upper, axis)
        halves = [_Box(subdomain, *ends, found.coordinates) for ends in parts]
        if found.certificate is not None:
            done.append((patch, found.certificate, halves))
            continue
        place = 0 * found.blame if found.suspect is None else found.suspect
        point = patch.expander.parameters_at(place[None, : len(patch.expander.axes)])[0]
        excluded = np.flatnonzero(subdomain.region.excluded(point.clip(lower, upper)[None])[0])
        narrowest = [np.where(marked(axes, len(point)), point, end) for end in (lower, upper)]
        point = subdomain.parameters_at(point.clip(lower, upper))
        is_open = patch.wanders and found.suspect is None and not len(excluded)
        # No split helps where a single member's varying parameters and jitter are too much.
        if is_open and (axis is None or not fit(patching(subdomain.system, *narrowest), None).certificate):
            return Uncovered(point, [], spent=False, wanders=True)
        if axis is None or (found.suspect is not None and not rough.any() and not len(excluded)):
            return Uncovered(point, [], spent=False)
        if budget.left <= 0:
            return Uncovered(point, subdomain.parameters_along(axis), spent=True)
        simplices = subdomain.simplices(lower, upper, excluded[0]) if len(excluded) else []
        queue.extend([_Box(each, each.lower, each.upper, found.coordinates) for each in simplices] or halves)
    covered = []
    for patch, certificate, halves in done:
        better = _cover(halves, patching, fit, budget) if halves and budget.spent < budget.total / 4 else None
        covered += better if isinstance(better, list) else [(patch, certificate)]
    return covered
