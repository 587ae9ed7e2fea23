"""Cover the parameters' domain with boxes: its bounding box, or simplices that are images of cubes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.covering.change_of_variable import in_new_variables, lone_functions, preimage
from urdl.backends.methods.enclosure.covering.combinations import Combination, combined
from urdl.flow.growth.relaxation import relax
from urdl.flow.windows import Cell
from urdl.numerics.intervals import enclose
from urdl.numerics.terms import Term, number, parameter
from urdl.problem.domain import Domain, nominal
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices
from urdl.sets.cuts import Cut
from urdl.sets.polytope import Polytope

_MOST_TIED = 12
_MOST_CORNERS = 200
_MOST_SUBDOMAINS = 48
# With up to this many axes, a simplex costs little more than a box.
_FEW_AXES = 3


@dataclass(frozen=True, eq=False)
class Subdomain:
    """`system` over the coordinates in `region`. While that has constraints, its box overlaps the domain's outside.

    Three steps lead from coordinates to parameters. Those in `placing` are these terms of the coordinates. Those in
    `functions` stand for that function's value, and lie in the box of `ranges`. The `combinations` are undone last.
    """

    system: Lifted
    region: Polytope
    placing: Mapping[int, Term]
    functions: Mapping[int, Term]
    ranges: Polytope
    combinations: tuple[Combination, ...]

    @property
    def lower(self) -> Floats:
        return self.region.lower

    @property
    def upper(self) -> Floats:
        return self.region.upper

    @property
    def overlaps(self) -> bool:
        return not self.region.is_box

    @property
    def is_rounded(self) -> bool:
        """Whether its system has rounded corners or combinations in it, for which no theorem allows."""
        return bool(self.placing or self.combinations)

    def parameters_at(self, point: Floats) -> Floats:
        placed = point.copy()
        for index, term in self.placing.items():
            placed[index] = term.at(point[None])[0]
        for index, term in self.functions.items():
            placed[index] = preimage(term, point[index], self.ranges.lower[index], self.ranges.upper[index])
        placed = np.clip(placed, self.ranges.lower, self.ranges.upper)
        for each in self.combinations:
            placed[each.columns] = each.parameters_at(placed)
        return placed

    def parameters_along(self, axis: int) -> list[int]:
        """The parameters that change with this coordinate."""
        for each in self.combinations:
            if axis in each.columns:
                return [int(index) for index in each.columns[each.image.weights.any(axis=0)]]
        return [index for index, term in self.placing.items() if axis in term.parameters] or [axis]

    def part(self, lower: Floats, upper: Floats) -> Polytope:
        """The domain's points in this box of coordinates."""
        return replace(self.region, lower=lower, upper=upper)

    def cell(self, starts: Floats, ends: Floats) -> Cell:
        return Cell(self.lower, self.upper, starts, ends)

    def halves(self, lower: Floats, upper: Floats, axis: int) -> list[tuple[Floats, Floats]]:
        return [half.bounding_box() for half in self.part(lower, upper).halves(axis, (lower[axis] + upper[axis]) / 2)]

    def simplices(self, lower: Floats, upper: Floats, axis: int) -> list["Subdomain"]:
        """Parts of this box that follow the constraints on this axis exactly. There are none if that is too hard."""
        part = self.part(lower, upper)
        if axis in part.uncut:
            return []
        cut = _cut_on(part, axis)
        return [self.on(part, cut.columns, corners) for corners in _simplices(part, cut, _MOST_SUBDOMAINS)]

    def on(self, part: Polytope, columns: Indices, corners: Floats) -> "Subdomain":
        """The subdomain of a part of the region, with these tied coordinates in one simplex."""
        lower, upper = part.lower.copy(), part.upper.copy()
        lower[columns], upper[columns] = 0.0, np.arange(len(columns)) < len(corners) - 1
        placing = {int(index): _collapsed(corners[:, place], columns) for place, index in enumerate(columns)}
        region = replace(part.without(columns), lower=lower, upper=upper)
        system = self.system.mapped(lambda matrix: matrix.substitute(placing))
        return replace(self, system=system, region=region, placing={**self.placing, **placing})


def subdomains(system: Lifted, domain: Domain) -> list[Subdomain]:
    """A cut gives way to simplices at once where they are cheap, or where its box holds a pole or a kink.

    Otherwise the box comes first, since it often suffices, and its bound then holds for every simplex in it.
    """
    whole = _bounding_subdomain(system, domain)
    if not whole.overlaps:
        return [whole]
    freed = () if system.schedule else relax(whole.system, whole.lower, whole.upper).freed
    rough = {axis for term in freed for axis in term.parameters}
    is_small = np.count_nonzero((whole.upper > whole.lower)[whole.system.parameters]) <= _FEW_AXES
    found = [whole]
    for cut in whole.region.cuts:
        most = _MOST_SUBDOMAINS // len(found) if is_small or rough.intersection(cut.columns.tolist()) else 1
        if simplices := _simplices(whole.ranges, _cut_on(whole.ranges, cut.columns[0]), most):
            found = [
                subdomain.on(subdomain.region, cut.columns, corners) for subdomain in found for corners in simplices
            ]
    return found


def _bounding_subdomain(system: Lifted, domain: Domain) -> Subdomain:
    """Parameters that play no part stay at the nominal point."""
    ranges, combinations = domain.region, []
    for cut in domain.region.cuts:
        # Simplices follow a small cut exactly, however thin it is.
        if len(cut.columns) > _FEW_AXES and not system.schedule and (found := combined(system, domain.region, cut)):
            system, ranges = found[0], found[1].restricted(ranges)
            combinations.append(found[1])
    moving = ranges.tied_to(system.parameters)
    region = ranges.without(np.flatnonzero(~moving))
    lower, upper = (np.where(moving, end, nominal(domain)) for end in ranges.bounding_box())
    values = {
        index: (term, enclose(term, lower, upper))
        for index, term in lone_functions(system, np.intersect1d(system.parameters, ranges.uncut).tolist()).items()
    }
    functions = {index: term for index, (term, ends) in values.items() if np.isfinite(ends).all()}
    for index in functions:
        lower[index], upper[index] = values[index][1]
    system = in_new_variables(system, functions) if functions else system
    return Subdomain(system, replace(region, lower=lower, upper=upper), {}, functions, ranges, tuple(combinations))


def _collapsed(values: Floats, axes: Indices) -> Term:
    """`v0 + s1 (v1 - v0 + s2 (v2 - v1 + ...))`, which covers a simplex as `s` covers the unit cube."""
    steps = np.trim_zeros(np.diff(values), "b")
    *outer, innermost = [values[0], *steps]
    term = number(innermost)
    for step, axis in reversed(list(zip(outer, axes, strict=False))):
        term = Term("add", (number(step), Term("mul", (parameter(axis), term))))
    return term


def _cut_on(region: Polytope, axis: int) -> Cut:
    return next(cut for cut in region.cuts if axis in cut.columns)


def _simplices(region: Polytope, cut: Cut, most: int) -> list[Floats]:
    """Simplices, each as rows of corners, that cover these tied coordinates. None, if that is too hard."""
    found = region.corners_of(cut, _MOST_CORNERS) if len(cut.columns) <= _MOST_TIED else None
    return (found and found.simplices(most)) or []
