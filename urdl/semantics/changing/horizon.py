"""Whether the coefficients that hold the time are defined for as long as a query looks."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

import numpy as np
from sympy import Expr, Symbol

from urdl.numerics import terms as numeric
from urdl.numerics.intervals import enclose
from urdl.numerics.singularities import Need, find_breach
from urdl.problem.domain import Domain
from urdl.semantics import errors, terms
from urdl.semantics.scope import Condition, Scope
from urdl.semantics.windows import Case, Edge

# A bisection resolves about fifty bits, so a long time is cut at these. The last stands for infinity.
_CUTS = (2.0**20, 2.0**50, 2.0**80, 2.0**110)


class Horizon:
    """The times from 0 to `end`."""

    def __init__(self, scope: Scope, domain: Domain, positions: Mapping[Symbol, int], end: float) -> None:
        self._scope, self._domain, self._positions, self._end = scope, domain, positions, end

    def check(self, conditions: Iterable[Condition]) -> None:
        """Reports the first that fails."""
        for condition in conditions:
            for term, time, low, high in self._stretches(condition):
                breach = find_breach(
                    term, condition.need, self._domain.region.times_box(np.array([low]), np.array([high]))
                )
                if breach is None:
                    continue
                point = None if breach.point is None else self._written(breach.point, time)
                text, subject = condition.span.text, condition.subject
                mistake = (
                    subject(point)
                    if callable(subject)
                    else errors.undefined_in_time(text, subject, condition.need, point)
                )
                raise self._scope.fail(mistake, condition.span)

    def needs(self, conditions: Iterable[Condition]) -> Iterator[tuple[numeric.Term, Need]]:
        """The same conditions, where the time runs through its range as one more parameter goes from 0 to 1."""
        size = len(self._domain.names)
        for condition in conditions:
            for term, _, low, high in self._stretches(condition):
                share = numeric.product([numeric.number(high - low), numeric.parameter(size)])
                yield term.substitute({size: numeric.total([numeric.number(low), share])}), condition.need

    def _stretches(self, condition: Condition) -> Iterator[tuple[numeric.Term, numeric.Term, float, float]]:
        """Its term and the time, with one more coordinate for the time since some origin, and that one's range."""
        return (found for case in condition.during for found in self._during(condition, case))

    def _during(self, condition: Condition, case: Case) -> Iterator[tuple[numeric.Term, numeric.Term, float, float]]:
        size = len(self._domain.names)
        starts = [each.start for each in case if each.start and not each.period]
        ends = [each.end for each in case if each.end and not each.period]
        first = max([0.0, *(self._bounds(edge, is_start=True)[0] for edge in starts)])
        last = min([self._end, *(self._bounds(edge, is_start=False)[1] for edge in ends)])
        if first > last or any(self._is_over(edge) for edge in ends):
            return
        origin: Expr = terms.symbolic(0)
        for edge in starts:
            # Measured from an uncertain start, `sqrt(t - T)` is plainly defined.
            if edge.time.is_uncertain and (least := self._bounds(edge, is_start=True)[0]) == first:
                origin, first, last = edge.time.expression(), 0.0, last - least
                break
        expression = terms.substituted(condition.expression, {terms.CLOCK: origin + terms.CLOCK} if origin != 0 else {})
        term, time = (
            terms.lower(each, self._positions).frozen(numeric.parameter(size), numeric.parameter)
            for each in (expression, origin + terms.CLOCK)
        )
        cuts = [first, *(cut for cut in _CUTS if first < cut < last), *[last] * (last < math.inf)]
        for low, high in pairwise(cuts):
            yield term, time, low, high

    def _bounds(self, edge: Edge, is_start: bool) -> tuple[float, float]:
        """Of the first time from this edge on, or of the last one before it."""
        region = self._domain.region
        if edge.time.is_uncertain:
            return enclose(terms.lower(edge.time.expression(), self._positions), region.lower, region.upper)
        time = edge.time.approximately()
        if self._scope.discrete:
            time = (math.floor(time) + 1 if edge.strict else math.ceil(time)) - (not is_start)
        return (float(max(min(time, _CUTS[-1]), -1)),) * 2

    def _is_over(self, end: Edge) -> bool:
        return not self._scope.discrete and self._bounds(end, is_start=False)[1] <= 0

    def _written(self, point: Mapping[int, float], time: numeric.Term) -> str:
        names, region = self._domain.names, self._domain.region
        whole = np.append(region.lower, 0.0)
        whole[list(point)] = list(point.values())
        values = [(names[index], value) for index, value in point.items() if index < len(names)][:5]
        moment = round(float(time.at(whole[None])[0]), 9)
        return ", ".join(f"{name} = {value:.6g}" for name, value in [("t", moment), *values])
