"""`verify` with no end. It holds if it does up to some time, and at that time with room for all later drift."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from urdl.backends.checking import ties, verifier
from urdl.backends.checking.flowpipes import surely_below
from urdl.backends.falsify import falsifier
from urdl.backends.falsify.maximiser import Peak, Seeds
from urdl.backends.methods.enclosure.endless import sinusoids
from urdl.backends.methods.enclosure.flowpipe import Enclosure
from urdl.backends.methods.enclosure.tails.tails import TOO_SLOW, NoTail, Tails, decays, horizon, is_modelled
from urdl.numerics.rounding import FLOOR, widened
from urdl.problem.context import Context, Unfinished
from urdl.problem.cycles import Cycle
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.queries import Verify, When
from urdl.problem.results import Counterexample, Guarantee, VerifyAnswer
from urdl.sets.arrays import Floats

# The drift may take this share of the room that sampled runs leave. Each further try allows so many times less.
_ROOM, _SHRINK, _TRIES = 0.25, 10, 6
# In units of the slowest time constant.
_SHORTEST, _SETTLED = 0.1, 8
# Where runs do not settle, the search looks this many times as far in each round, up to so many radians.
_STRIDE, _MOST_RADIANS = 16, 1e13


def verify(query: Verify, options: Mapping[str, float], context: Context) -> VerifyAnswer:
    if not sinusoids.are_seen(query.system, query.property.quantities):
        return _verify(query, options, context)
    property = sinusoids.covered_property(query.system, query.property)
    wider = replace(query, system=sinusoids.covering(query.system), property=property)
    covered = _verify(wider, options, replace(context, offer=lambda make: None))
    if covered.verdict == "proved":
        return covered
    answer = _verify(query, options, context)
    return replace(answer, notes=(*answer.notes, sinusoids.NOTE)) if answer.verdict == "unknown" else answer


def _verify(query: Verify, options: Mapping[str, float], context: Context) -> VerifyAnswer:
    query = replace(query, property=ties.unsettled(query.system, query.property, np.inf))
    system, start, rows = query.system, query.when.start, query.property.rows
    unknown = VerifyAnswer(method="enclosure", guarantee=Guarantee("sound", "interval"), verdict="unknown")

    def finite(claim: Property, *instants: float) -> VerifyAnswer:
        asked = replace(query, when=When(np.array(instants)), property=claim)
        return verifier.verify(Enclosure(asked, options, context))

    if not len(rows):
        return replace(unknown, verdict="proved")
    try:
        quantities = query.property.quantities
        tails = Tails.of(decays(system, quantities, rows, context), len(quantities.names), options["effort"], context)
    except NoTail as reason:
        if found := _escape(query, reason, context, 1.0, ())[0]:
            return replace(unknown, verdict="violated", counterexample=found)
        return replace(unknown, notes=(str(reason),))
    if not _left(query.property, tails, start).bad:
        return replace(unknown, verdict="proved")

    end = start
    for end in _horizons(query, tails, _clear_from(query, tails)):
        left = _left(query.property, tails, end)
        try:
            last = sorted({end - tails.period, end})
            tail = finite(_tightened(left, tails.drift(np.array([end]))[0]), *last) if left.bad else None
        except Unfinished as error:
            context.check_time()
            tail = replace(unknown, notes=(str(error),))
        if tail is None or tail.verdict == "proved":
            head = finite(query.property, start, end)
            modelled = is_modelled(system) or (tail is not None and tail.guarantee.rounding != "proved")
            return replace(head, guarantee=unknown.guarantee) if modelled else head
        if found := falsifier.search(replace(query, when=When(np.array([start, end]))), context):
            return replace(unknown, verdict="violated", counterexample=found)
        if tail.verdict == "unknown" and not tail.tie:
            lead = f"For all later time to be safe, the property must hold with some room at time {end:.6g}."
            return replace(unknown, notes=(" ".join((lead, *tail.notes)),))
    if end - max(start, tails.since) > 0.9 * tails.furthest:
        return replace(unknown, notes=(TOO_SLOW,))
    note = "This is a tie. The runs settle at the limit, or very near it. Move the limit slightly to settle it."
    return replace(unknown, tie=True, notes=(note,))


def search(query: Verify, context: Context, effort: float, seeds: Seeds) -> tuple[Counterexample | None, Peak | None]:
    """A counterexample if one is found, and the highest place seen. It looks until the runs have settled."""
    try:
        found = decays(query.system, query.property.quantities, query.property.rows, context)
    except NoTail as reason:
        return _escape(query, reason, context, effort, seeds)
    settled = _SETTLED / min(each.rate for each in found)
    return _search_until(query, [settled / _STRIDE, settled], context, effort, seeds)


def _clear_from(query: Verify, tails: Tails) -> float:
    """About the first time from which the envelope alone misses every region. It may be infinite."""
    start = query.when.start
    lengths = np.geomspace(_SHORTEST * tails.lifetime, tails.longest, 100)
    ends = (tails.horizon(start, length) for length in lengths)
    return next((end for end in ends if not _left(query.property, tails, end).bad), np.inf)


def _horizons(query: Verify, tails: Tails, enough: float) -> Iterator[float]:
    """Each region is best missed by the half-space that sampled runs, once settled, stay furthest from."""
    start, lifetime = query.when.start, tails.lifetime
    late, origin = tails.horizon(start, _SETTLED * lifetime), max(start, tails.since)
    settled, scales = tails.sampled(late, late + lifetime), tails.drift(np.array([origin]))[0]

    def room(half: HalfSpace) -> float:
        return half.sign * half.limit - settled[half.side, half.quantity]

    drift, last = np.full(tails.count, np.inf), start
    for region in query.property.bad:
        best = max(region, key=lambda half: room(half) / (scales[half.quantity] + FLOOR))
        for half in [best] if room(best) > 0 else region:
            drift[half.quantity] = min(drift[half.quantity], _ROOM * abs(room(half)) + 1e-9 * scales[half.quantity])
    for shrunk in range(_TRIES):
        length = np.clip(tails.time_for(drift / _SHRINK**shrunk) - origin, _SHORTEST * lifetime, tails.longest)
        if (end := min(tails.horizon(start, float(length)), enough)) > last:
            yield (last := end)


def _left(property: Property, tails: Tails, time: float) -> Property:
    """Without the regions that the envelope alone misses from this time on."""
    outer = tails.outer(np.array([time]), np.array([np.inf]))[:, 0]

    def missed(half: HalfSpace) -> bool:
        return bool(outer[half.side, half.quantity] < surely_below(half.sign * half.limit))

    return replace(property, bad=tuple(region for region in property.bad if not any(map(missed, region))))


def _tightened(property: Property, drift: Floats) -> Property:
    def moved(half: HalfSpace) -> HalfSpace:
        limit = widened(np.nextafter([-half.sign * half.limit], np.inf), drift[half.quantity]).clip(max=1e300)
        return HalfSpace(half.quantity, half.sign, float(-half.sign * limit[0]), strict=False)

    return replace(property, bad=tuple(tuple(map(moved, region)) for region in property.bad))


def _escape(
    query: Verify, reason: NoTail, context: Context, effort: float, seeds: Seeds
) -> tuple[Counterexample | None, Peak | None]:
    """Ever longer searches, until the worst member overflows or rounding would swamp its run."""
    worst = reason.slowest
    if worst is None:
        return _search_until(query, [1.0, _STRIDE, _STRIDE**2], context, effort, seeds)
    first = 10 / worst.speed if worst.speed > 0 else 1.0
    last = 600 / abs(worst.rate) if abs(worst.rate) * first * _MOST_RADIANS > 600 else first * _MOST_RADIANS
    lengths = np.geomspace(min(first, last), last, 2 + int(np.log(max(last / first, 1)) / np.log(_STRIDE)))
    return _search_until(query, lengths.tolist(), context, effort, [*seeds, (worst.point, np.inf)])


def _search_until(
    query: Verify, lengths: Sequence[float], context: Context, effort: float, seeds: Seeds
) -> tuple[Counterexample | None, Peak | None]:
    start, best = query.when.start, None
    cycle = Cycle.seen_by(query.system, query.property.quantities.matrix, query.property.rows)
    for length in dict.fromkeys(min(length, cycle.furthest) for length in lengths):
        when = When(np.array([start, horizon(max(start, float(cycle.since)), length, query.system.discrete)]))
        found, peak = falsifier.falsify(replace(query, when=when), context, effort, seeds)
        if found:
            return found, peak
        best = peak if best is None or (peak and peak.height > best.height) else best
    return None, best
