"""`reach` with no end: windows until the runs have settled, and one more for all the rest."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from urdl.backends.checking.signs import known_bounds
from urdl.backends.methods.enclosure import reach as enclosure
from urdl.backends.methods.enclosure.endless import sinusoids
from urdl.backends.methods.enclosure.reach import set_of
from urdl.backends.methods.enclosure.tails.tails import TOO_SLOW, NoTail, Tails, decays, is_modelled, rescued
from urdl.numerics.rounding import SQUARABLE, ZERO
from urdl.problem.context import Context, Unfinished
from urdl.problem.features import Feature
from urdl.problem.queries import Reach, When
from urdl.problem.results import Answer, Guarantee, ReachAnswer, ReachSet, reached_range
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box

_WINDOWS = 100
# In units of the slowest time constant.
_SHORTEST = 3
# The share of the tolerance that is left to the time after the last window.
_FOR_THE_TAIL = 0.25
# Where an enclosure falls short, one of fewer windows may not. Each try has its share of the windows and of the effort.
_TRIES = ((1.0, 0.6), (0.35, 0.4), (0.1, 0.3))
# In units of the tolerance.
_LOST = 4


def reach(query: Reach, options: Mapping[str, float], context: Context) -> ReachAnswer:
    try:
        return _reach(query, options, context)
    except NoTail as reason:
        if not sinusoids.are_seen(query.system, query.quantities):
            raise
        quantities = sinusoids.covered(query.system, query.quantities)
        wider = replace(query, system=sinusoids.covering(query.system), quantities=quantities)
        try:
            answer = _reach(wider, options, replace(context, offer=lambda make: None))
        except NoTail:
            raise reason from None
    return replace(answer, sets=[replace(each, reached=None) for each in answer.sets], notes=(sinusoids.NOTE,))


def _reach(query: Reach, options: Mapping[str, float], context: Context) -> ReachAnswer:
    rows, effort = np.arange(len(query.quantities.names)), options["effort"]
    tails = Tails.of(decays(query.system, query.quantities, rows, context), len(rows), effort, context)
    start = query.when.start
    sampled = tails.sampled(start, max(start, tails.since) + _SHORTEST * tails.lifetime)
    instants, found = _instants(query, tails, sampled, options["tolerance"]), list[Answer | None]()

    def offer(make: Callable[[], Answer | None]) -> None:
        context.offer(partial(lambda earlier: _extended(query, tails, instants, [*earlier, make()]), tuple(found)))

    offer(lambda: None)
    # With ticks or switches a long try that fails is dear, so the tries grow while they succeed.
    grows, failure = tails.period and not tails.wanders and Feature.SIGNALS not in query.system.features, None
    for share, work in _TRIES[::-1] if grows else _TRIES:
        finite = replace(query, when=When(instants[: 1 + math.ceil(share * (len(instants) - 1))]))
        try:
            part = enclosure.reach(finite, {**options, "effort": work * effort}, replace(context, offer=offer), False)
        except Unfinished as error:
            context.check_time()
            failure = failure or error
            continue
        found.append(part)
        # Fewer windows do nothing for a gap that comes from varying parameters or jitter.
        if _has_lost_track(part, tails, options["tolerance"]) if grows else not part.notes or tails.wanders:
            break

    answer = _extended(query, tails, instants, found)
    if failure and tails.since and not np.isfinite(_outer(answer.sets)).all():
        raise failure
    if not any(_notes(answer, tails, sampled, options["tolerance"])):
        return answer
    outer, windows = _outer(answer.sets), np.array([each.time for each in answer.sets]).T
    whole = np.broadcast_to(_whole(answer, sampled)[:, None], outer.shape)
    answer = _with_bounds(answer, rescued(query, rows, (windows[0], windows[1]), outer, whole, effort, context))
    return replace(answer, notes=tuple(_notes(answer, tails, sampled, options["tolerance"])))


def _has_lost_track(part: ReachAnswer, tails: Tails, tolerance: float) -> bool:
    """Whether its last window is already too wide, at a time from which the envelope can take over."""
    if not part.notes or (last := part.sets[-1]).time[1] < tails.since or last.reached is None:
        return False
    reached = reached_range(part.sets)
    gaps = (last.upper - last.lower) - (last.reached.upper - last.reached.lower)
    return bool((gaps > _LOST * tolerance * (reached.upper - reached.lower)).any())


def _instants(query: Reach, tails: Tails, sampled: Floats, tolerance: float) -> Floats:
    start, discrete = query.when.start, query.system.discrete
    widths = np.maximum(sampled.sum(axis=0), 1e-3 * np.abs(sampled).max(axis=0))
    widths, drift = np.nan_to_num(widths, posinf=0), tails.drift(np.array([max(start, tails.since)]))[0]
    # Under high gains the envelope starts far too wide, so it sets the scale only where a quantity seems to be zero.
    widths = np.where(widths > 1e-14 * drift, widths, 1e-6 * drift + ZERO)
    length = tails.time_for(_FOR_THE_TAIL * tolerance * widths) - max(start, tails.since)
    end = tails.horizon(start, float(np.clip(length, _SHORTEST * tails.lifetime, tails.longest)))
    # A window that is to stand for all later time holds a whole period.
    if discrete:
        stride = max(math.ceil((end - start) / _WINDOWS), tails.period and tails.period + 1)
        count = math.ceil((end - start) / stride) if tails.period else min(_WINDOWS, end - start)
        return start + stride * np.arange(count + 1.0)
    count = max(int((end - start) / max((end - start) / _WINDOWS / 1.001, 1.001 * tails.period)), 1)
    return np.unique([start, *(float(f"{time:.14g}") for time in np.linspace(start, end, count + 1)[1:])])


def _extended(query: Reach, tails: Tails, instants: Floats, found: Sequence[Answer | None]) -> ReachAnswer:
    """The best of the envelope and the enclosures, each of the first so many windows. The last has no end."""
    steps = query.system.discrete and instants[1] - instants[0] == 1
    times = [(time, time) for time in instants.tolist()] if steps else list(pairwise(instants.tolist()))
    finite = [each for each in found if isinstance(each, ReachAnswer)]
    outer, reached = np.full((2, len(times), tails.count), np.inf), list[Box | None]([None] * len(times))
    for each in finite:
        count = len(each.sets)
        outer[:, :count] = np.minimum(outer[:, :count], _outer(each.sets))
        reached[:count] = [new.reached or old for new, old in zip(each.sets, reached, strict=False)]
    starts, ends = np.array(times).T
    outer[:, -1], ends[-1] = tails.lasting(outer, starts, ends)[:, -1], np.inf
    outer = np.minimum(tails.tightened(outer, starts, ends), known_bounds(query.system, query.quantities.matrix, ends))

    proved = {each.guarantee.rounding for each in finite} == {"proved"} and not is_modelled(query.system)
    guarantee = Guarantee("sound", "interval", rounding="proved" if proved else "modelled")
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    sets = [set_of(time, outer[:, index], reached[index]) for index, time in enumerate(spans)]
    return ReachAnswer(method="enclosure", guarantee=guarantee, names=query.quantities.names, sets=sets)


def _outer(sets: Sequence[ReachSet]) -> Floats:
    return np.array([[each.upper for each in sets], [-each.lower for each in sets]])


def _with_bounds(answer: ReachAnswer, outer: Floats) -> ReachAnswer:
    return replace(answer, sets=[set_of(each.time, outer[:, at], each.reached) for at, each in enumerate(answer.sets)])


def _whole(answer: ReachAnswer, sampled: Floats) -> Floats:
    """About how far `+y` and `-y` get at any time."""
    reached = reached_range(answer.sets)
    return np.fmax(sampled, [reached.upper, -reached.lower])


def _notes(answer: ReachAnswer, tails: Tails, sampled: Floats, tolerance: float) -> Iterator[str]:
    """On the widest gap. Where no run's value is known, a bound may be off by all its width."""
    whole, widths = _whole(answer, sampled), _outer(answer.sets).sum(axis=0)
    known = [each.reached.upper - each.reached.lower if each.reached else 0 * each.lower for each in answer.sets]
    gaps, ranges = widths - np.nan_to_num(known), np.maximum(whole.sum(axis=0), 1e-3 * np.abs(whole).max(axis=0))
    shares = np.nan_to_num(gaps / ranges * (gaps > SQUARABLE), nan=0.0, posinf=0.0)
    window, row = np.unravel_index(shares.argmax(), shares.shape)
    if shares[window, row] > 2 * tolerance:
        worst = answer.sets[window]
        yield (
            f"The bounds hold, but may be too wide: from time {worst.time[0]:.6g} those on {answer.names[row]} are "
            f"{worst.lower[row]:.4g} and {worst.upper[row]:.4g}. {_cause(tails, answer.sets[-1].time[0])}"
        )


def _cause(tails: Tails, last: float) -> str:
    if last > 0.9 * tails.furthest:
        return TOO_SLOW
    if tails.wanders:
        return "Parameters that vary and ticks that jitter leave a gap, which more work does not close."
    return (
        "The runs take so long to settle that the budget of work ended first, and a Lyapunov function bounds them "
        "only roughly. Try a larger `effort`, as in `using enclosure(effort = 10)`, narrower ranges, or a time that "
        "ends."
    )
