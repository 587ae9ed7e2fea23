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
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import FLOOR, above, widened_box
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats
from urdl.spelling import listed

_NARROWEST = 1e-9
_NEGLIGIBLE, _MOST_ENTRIES = 1e-11, 5_000_000


@dataclass(frozen=True, eq=False)
class Patch:
    """A system on a box of a subdomain."""

    system: Lifted
    expander: Expander

    @classmethod
    def of(cls, system: Lifted, lower: Floats, upper: Floats) -> "Patch":

        axes = [axis for axis in system.parameters if upper[axis] > lower[axis]]
        return cls(system, Expander(*widened_box(lower, upper), axes))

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
        found = ((term, self.expander.term(term)) for term in self.system.M.terms)
        return [
            axis for term, series in found if not series.remainder <= 1e-4 * series.size for axis in term.parameters
        ]


@dataclass(frozen=True, eq=False)
class Uncovered:
    """Where a cover fell short: some parameters there, and those that it would have split next."""

    point: Floats
    culprits: list[int]
    spent: bool

    def explained(self, names: Sequence[str]) -> str:
        if not self.spent:
            return "No Lyapunov function passes the check: the decay is too slow against the fastest dynamics."
        causes = listed([names[index] for index in self.culprits], quote="")
        return (
            "The budget of work ended before a Lyapunov function covered the domain. "
            f"Try a larger `effort`, as in `using enclosure(effort = 10)`, or a narrower range of {causes}."
        )


Covered = list[tuple[Patch, Certificate]]
PatchAttempt = Callable[[Patch, Floats | None], Attempt]


class _Box(NamedTuple):
    subdomain: Subdomain
    lower: Floats
    upper: Floats
    coordinates: Floats | None


def cover(subdomains: Sequence[Subdomain], fit: PatchAttempt, budget: ProofBudget) -> Covered | Uncovered:
    """`fit` gets a patch, and the coordinates that its parent ended with. A member that looks unstable ends it all."""
    return _cover([_Box(each, each.lower, each.upper, None) for each in subdomains], fit, budget)


def _cover(boxes: Sequence[_Box], fit: PatchAttempt, budget: ProofBudget) -> Covered | Uncovered:
    """Once all is covered, a certificate that barely holds gives way to those of its halves, if they have any."""
    queue, done = deque(boxes), list[tuple[Patch, Certificate, list[_Box]]]()
    while queue:
        budget.context.progress("Lyapunov", min(budget.spent, budget.total), budget.total)
        subdomain, lower, upper, coordinates = queue.popleft()
        patch = Patch.of(subdomain.system, lower, upper)
        found = fit(patch, coordinates)
        axes, rough = patch.expander.axes, np.isin(patch.expander.axes, patch.rough_axes())
        share = (upper - lower)[axes] / (subdomain.upper - subdomain.lower)[axes]
        # Width counts a little, so that no axis is split for ever.
        scores = (found.blame / (found.blame.sum() + FLOOR) + rough + 0.01) * share**0.25 * (share > _NARROWEST)
        axis = int(axes[scores.argmax()]) if scores.any() and (found.certificate is None or found.barely) else None
        parts = [] if axis is None else subdomain.halves(lower, upper, axis)
        halves = [_Box(subdomain, *ends, found.coordinates) for ends in parts]
        if found.certificate is not None:
            done.append((patch, found.certificate, halves))
            continue
        point = patch.expander.parameters_at((0 * found.blame if found.suspect is None else found.suspect)[None])[0]
        excluded = np.flatnonzero(subdomain.region.excluded(point.clip(lower, upper)[None])[0])
        point = subdomain.parameters_at(point.clip(lower, upper))
        if axis is None or (found.suspect is not None and not rough.any() and not len(excluded)):
            return Uncovered(point, [], spent=False)
        if budget.left <= 0:
            return Uncovered(point, subdomain.parameters_along(axis), spent=True)
        simplices = subdomain.simplices(lower, upper, excluded[0]) if len(excluded) else []
        queue.extend([_Box(each, each.lower, each.upper, found.coordinates) for each in simplices] or halves)
    covered = []
    for patch, certificate, halves in done:
        better = _cover(halves, fit, budget) if halves and budget.spent < budget.total / 4 else None
        covered += better if isinstance(better, list) else [(patch, certificate)]
    return covered
