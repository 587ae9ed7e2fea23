"""From a flowpipe to a verdict: its claim, a replayed counterexample, or the doubt that remains."""

from dataclasses import replace

import numpy as np

from urdl.backends.checking import ties
from urdl.backends.checking.flowpipes import SEEDS, TIE, Doubt, Flowpipe
from urdl.backends.falsify import falsifier
from urdl.backends.falsify.regions import deepest
from urdl.problem.context import Context
from urdl.problem.queries import Verify, When
from urdl.problem.results import Counterexample, VerifyAnswer
from urdl.sets.arrays import Floats

_MOST_ATTEMPTS = 24


def verify(flowpipe: Flowpipe) -> VerifyAnswer:
    """Any claim but a proof also needs a search that finds nothing."""
    query, context, attempts = flowpipe.query, flowpipe.context, _Attempts(flowpipe.query)
    for doubts in flowpipe.doubts(ties.unsettled(query.system, query.property, query.when.end), attempts.stops_at):
        claim = flowpipe.claim
        if claim.verdict == "proved" and not doubts and not attempts.found:
            return claim
        seeds = [(doubt.point, doubt.time) for doubt in doubts[:SEEDS] if doubt.point is not None]
        if found := attempts.found or falsifier.search(query, context, seeds):
            return replace(claim, verdict="violated", counterexample=found, notes=())
        if not doubts or doubts[0].tie:
            break
    if doubts:
        doubt = _with_furthest_run(query, doubts[0], context)
        return replace(claim, verdict="unknown", tie=doubt.tie, notes=(*claim.notes, _explained(query, doubt, claim)))
    if claim.verdict == "unknown":
        gaps = f"It holds at the reported instants, but `{claim.method}` does not cover the time between."
        return replace(claim, notes=(*claim.notes, f"{gaps} Use `enclosure`."))
    return claim


class _Attempts:
    """Tries the places that a flowpipe suspects. Failed tries are capped, since a tie offers no end of them."""

    def __init__(self, query: Verify) -> None:
        self._query, self._tried = query, set[tuple[bytes, float]]()
        self.found: Counterexample | None = None

    def stops_at(self, point: Floats, time: float) -> bool:
        place, query = (point.tobytes(), time), self._query
        if place not in self._tried and len(self._tried) < _MOST_ATTEMPTS:
            self._tried.add(place)
            self.found = falsifier.attempt(query.system, query.property, point, time, query.when.window)
        return self.found is not None


def _with_furthest_run(query: Verify, doubt: Doubt, context: Context) -> Doubt:
    """Where the flowpipe knows of no run, a search finds one."""
    if doubt.point is not None or doubt.half is None:
        return doubt
    alone, when = replace(query.property, bad=((doubt.half,),)), When(np.array([doubt.time, query.when.end]))
    for peak in falsifier.Falsifier.of(replace(query, property=alone, when=when), context).maximiser.maxima()[:1]:
        # The search only estimates what signals add, so the figure comes from the run itself.
        excess = float(deepest(query.system, alone, alone.bad[0], peak.point, peak.time, hint=peak.run).excess[0])
        tie = abs(excess) <= TIE * (abs(doubt.half.limit) or TIE * doubt.bound)
        return replace(doubt, time=peak.time, reached=excess, tie=tie)
    return doubt


def _explained(query: Verify, doubt: Doubt, claim: VerifyAnswer) -> str:
    near, half = f"Near time {doubt.time:.6g}", doubt.half
    if half is None:
        if doubt.tie:
            return f"This is a tie. {near}, the reachable set just touches the region. Move it slightly to settle it."
        neither = "the reachable set is neither proved to miss the region nor found to meet it"
        return f"{near}, {neither}. {doubt.advice()}".rstrip()
    name, limit = query.property.quantities.names[half.quantity], f"the limit {half.limit:.12g}"
    if doubt.tie:
        return f"This is a tie. {near}, {name} is within rounding of {limit}. Move the limit slightly to settle it."
    reached, outer = (half.limit + half.sign * excess for excess in (doubt.reached, doubt.bound))
    known = f"{name} reaches {reached:.9g} and" if np.isfinite(reached) else name
    bounded = "has a sampled set that goes to" if claim.verdict == "likely" else "is only proved not to pass"
    return f"{near}, {known} {bounded} {outer:.9g}, against {limit}. {doubt.advice()}"
