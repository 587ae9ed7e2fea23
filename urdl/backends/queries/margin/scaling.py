"""A `margin` query at other factors on its ranges."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import cached_property

import numpy as np

from urdl.numerics.singularities import Singularity, find_breach
from urdl.numerics.terms import Term
from urdl.problem.properties import Property
from urdl.problem.queries import Margin, Structure, Verify
from urdl.problem.results import Counterexample, UnstableMember
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

SMALLEST, CAP = 1e-6, 1000.0
_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Scaling:
    query: Margin

    def region(self, factor: float) -> Polytope:
        """The ends are worked out in decimals, so that they are as short as the declared ones."""
        declared = self.query.system.domain.region
        lower, upper = np.array(declared.lower, dtype=float), np.array(declared.upper, dtype=float)
        for index in self.query.growing if factor != 1 else ():
            low, high, times = (Decimal(repr(float(value))) for value in (lower[index], upper[index], factor))
            middle, radius = (low + high) / 2, times * (high - low) / 2
            lower[index], upper[index] = float(middle - radius), float(middle + radius)
        return replace(declared, lower=lower, upper=upper)

    def at(self, factor: float) -> Verify:
        """What the compiler found on the declared ranges is kept only as far as it must still hold."""
        query, region = self.query, self.region(factor)
        system = replace(query.system, domain=replace(query.system.domain, region=region))
        structure = query.structure
        # Scaling can take a term past where it is monotone, and can give a flat domain another dimension.
        if factor > 1 and not (region.is_box and all(map(self._is_straight, self._terms))):
            structure = Structure(why_not="that is only known of the declared ranges")
        property = query.property if factor == 1 else self._property
        return Verify(
            span=query.span, system=system, when=query.when, method=query.method, structure=structure, property=property
        )

    def factor_of(self, point: Floats) -> float:
        """The least factor of four digits whose ranges hold the point."""
        declared, growing = self.query.system.domain.region, list(self.query.growing)
        middle, radius = (declared.lower + declared.upper) / 2, (declared.upper - declared.lower) / 2
        factor = rounded_down(float((np.abs(point - middle) / radius)[growing].max(initial=0.0)))
        for _ in range(2):
            region = self.region(factor)
            if ((region.lower <= point) & (point <= region.upper))[growing].all():
                break
            factor = rounded_up(max(factor * (1 + 1e-9), 1e-15))
        return factor

    def furthest_point(self, found: Counterexample | UnstableMember) -> Floats:
        """Its parameters. One that varies is where it gets furthest from its midpoint."""
        domain = self.query.system.domain
        point = domain.region.lower / 2 + domain.region.upper / 2
        for index, name in enumerate(domain.names):
            values = found.inputs[name].values if name in found.inputs else np.array([found.parameters[name]])
            point[index] = values[np.abs(values - point[index]).argmax()]
        return point

    def scaled(self, point: Floats, factor: float) -> Floats:
        """The point moved straight towards or away from the midpoint, until it just needs this factor."""
        declared = self.query.system.domain.region
        middle, growing = (declared.lower + declared.upper) / 2, list(self.query.growing)
        moved = point.copy()
        moved[growing] = (middle + (point - middle) * factor / (self.factor_of(point) or 1.0))[growing]
        return moved

    @cached_property
    def least(self) -> float:
        """The least factor at which the `domain` lines leave any point."""
        if not self.region(0.0).is_empty:
            return 0.0
        return rounded_up(boundary(lambda factor: self.region(factor).is_empty, SMALLEST, 1.0)[1])

    def singularity(self, factor: float) -> Singularity | None:
        region = self.region(factor)
        # A parameter that does not grow can still gain values, through a `domain` line to one that does.
        moving = set(np.flatnonzero(region.tied_to(self.query.growing)).tolist())
        timed = region.times_box(np.zeros(1), np.ones(1))
        found = (find_breach(term, need, timed) for term, need in self.query.needs if term.parameters & moving)
        return next(filter(None, found), None)

    @cached_property
    def _terms(self) -> list[Term]:
        return list(dict.fromkeys((*self.query.system.dynamics.terms, *self.query.property.quantities.matrix.terms)))

    def _is_straight(self, term: Term) -> bool:
        """Whether the growing parameters are plain factors of the term, each at most once."""
        growing = [factor for factor in term.factors if factor.parameters & set(self.query.growing)]
        return all(factor.op == "parameter" for factor in growing) and len(set(growing)) == len(growing)

    @cached_property
    def _property(self) -> Property:
        """Without what is known at time 0 of the quantities that depend on parameters."""
        property, matrix = self.query.property, self.query.property.quantities.matrix
        uncertain = set(matrix.row[matrix.is_uncertain].tolist())
        bad = tuple(
            tuple(replace(half, initial_excess=None) if half.quantity in uncertain else half for half in region)
            for region in property.bad
        )
        return replace(property, bad=bad)


def boundary(holds: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Two factors 0.01% apart, between which `holds` turns from true, as at `low`, to false, as at `high`."""
    while high > 1.0001 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def rounded_down(factor: float, digits: int = _DIGITS) -> float:
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(factor))))


def rounded_up(factor: float) -> float:
    return float(Context(_DIGITS, ROUND_CEILING).create_decimal(repr(float(factor))))
