"""`verify`: hold a method's flowpipe against the property. Any method's answer to `reach` makes one."""

from collections.abc import Mapping
from functools import cached_property
from pkgutil import resolve_name

import numpy as np

from urdl.backends.checking import verifier
from urdl.backends.checking.flowpipes import Doubt, FixedFlowpipe, Flowpipe, covers_all_time
from urdl.backends.falsify.depth import deepest_mixture, natural_units
from urdl.backends.falsify.regions import Region, half_spaces
from urdl.backends.queries import dispatch
from urdl.flow.windows import windows_over
from urdl.numerics.rounding import gamma
from urdl.problem.context import Context
from urdl.problem.methods import METHODS
from urdl.problem.properties import HalfSpace
from urdl.problem.queries import Verify, When
from urdl.problem.results import PROOFS, ReachAnswer, Verdict, VerifyAnswer
from urdl.sets.arrays import Floats, Mask
from urdl.sets.shapes import as_star


def verify(query: Verify, options: Mapping[str, float], context: Context) -> VerifyAnswer:
    return verifier.verify(flowpipe_of(query, options, context))


def flowpipe_of(query: Verify, options: Mapping[str, float], context: Context) -> Flowpipe:
    return resolve_name(METHODS[query.method.name].flowpipe)(query, options, context)


class MethodSets(FixedFlowpipe):
    @property
    def claim(self) -> VerifyAnswer:
        found, whole = self._answer, covers_all_time(self.query, *self._windows)
        verdict: Verdict = "likely" if found.guarantee.kind not in PROOFS else "proved" if whole else "unknown"
        return VerifyAnswer(method=found.method, guarantee=found.guarantee, verdict=verdict, notes=found.notes)

    @property
    def ends(self) -> Floats:
        return self._windows[1]

    def supports(self, half: HalfSpace) -> Floats:
        return np.array([half.sign * (each.upper, each.lower)[half.side][half.quantity] for each in self._answer.sets])

    def beyond(self, half: HalfSpace, unsure: Mask) -> Doubt:
        excess = self.supports(half)[unsure].max() - half.sign * half.limit
        return Doubt(None, float(self._windows[0, unsure.argmax()]), self._advice, half, bound=excess)

    def separating(self, region: Region, window: int) -> tuple[Floats, Floats, Doubt]:
        chosen, supports = self._answer.sets[window], np.full(len(self.ends), np.inf)
        (rows, limits), (center, generators, predicate) = half_spaces(region, len(chosen.lower)), as_star(chosen.shape)
        units = natural_units(abs(rows) @ (chosen.upper - chosen.lower) / 2, rows @ center, limits)
        solved = deepest_mixture((rows @ center - limits)[:, None], rows @ generators, predicate, units)
        weights = np.ones(len(region)) if solved is None else solved[2]
        # The support is a sum over the half-spaces, the quantities and the generators.
        sizes = weights @ abs(rows) @ np.maximum(np.abs(chosen.lower), np.abs(chosen.upper))
        supports[window] = chosen.shape.support(weights @ rows) + gamma(len(region) + sum(generators.shape)) * sizes
        return weights, supports, Doubt(None, chosen.time[0], self._advice)

    def _advice(self) -> str:
        kind = "The" if self._answer.guarantee.kind in PROOFS else "A sampled"
        return f"{kind} set is wider than the truth: use `enclosure` to settle it."

    @cached_property
    def _answer(self) -> ReachAnswer:
        """A proof in discrete time needs every step."""
        query, when = self.query, self.query.when
        if query.system.discrete and METHODS[query.method.name].guarantee in PROOFS:
            when = When(windows_over(when.instants, discrete=True)[0])
        return dispatch.answer(query.as_reach(query.property.quantities, when), self.context)

    @cached_property
    def _windows(self) -> Floats:
        return np.array([each.time for each in self._answer.sets]).T
