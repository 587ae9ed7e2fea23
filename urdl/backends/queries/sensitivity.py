"""`sensitivity`: the share of a quantity's range, over all the query's time, that goes when one parameter is fixed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from urdl.backends.falsify.maximiser import Maximiser, Peak, typical_points
from urdl.backends.falsify.objective import Goal, Objective
from urdl.backends.queries import auto, dispatch
from urdl.numerics.rounding import ZERO
from urdl.problem.context import Budget, Context, NotApplicable, Unfinished
from urdl.problem.domain import Domain, nominal
from urdl.problem.lifted import Lifted, lift
from urdl.problem.methods import METHODS
from urdl.problem.queries import MethodChoice, Reach, Sensitivity, When
from urdl.problem.results import PROOFS, ReachAnswer, SensitivityAnswer, Share, reached_range
from urdl.problem.slicing import upstream
from urdl.sets.polytope import Polytope

# Up to the first number of parameters `auto` proves a range for each, and up to the second if that is quick.
_FEW, _MANY, _SMALL = 4, 24, 50
# The work that the proofs share, and what counts as quick.
_WHOLE, _QUICK = 9e10, 3.5e10
_TOLERANCE = 0.005
# A proved range counts only if it is known to this share of the whole.
_SHARP = 0.02
# A range this small against the quantity's size is only rounding.
_NO_WIDTH = 1e-9

Pins = Mapping[int, float]


def sensitivity(query: Sensitivity, options: Mapping[str, float], context: Context) -> SensitivityAnswer:
    if len(query.quantities.names) != 1:
        raise NotApplicable("`sensitivity` takes one quantity. Name one entry, as in `sensitivity x[1] at 1`.")
    domain, system = query.system.domain, upstream(lift(query.system, query.quantities.matrix), np.arange(1))
    pins, notes = _pins(domain, system.parameters), list[str]()
    method = _proving_method(query, len(pins))
    ranges = _proved_ranges(query, method, pins, context, notes.append) if method else None
    whole, *rest = ranges or _searched_ranges(query, system, pins, context)

    width = whole[1] - whole[0]
    shares = np.zeros(len(domain.names))
    if width > _NO_WIDTH * max(map(abs, whole)) + ZERO:
        shares[list(pins)] = [np.clip(1 - (upper - lower) / width, 0, 1) for lower, upper in rest]
    elif domain.names:
        notes.append(f"{query.quantities.names[0]} has no range, so no parameter has a share of it.")
    # Beyond four places a share is noise, which would only shuffle parameters that are alike.
    shares = np.round(shares, 4)
    return SensitivityAnswer(
        ranking=[Share(domain.names[index], float(shares[index])) for index in np.argsort(-shares, kind="stable")],
        basis="proofs" if ranges else "samples",
        notes=(*notes, *_moved(domain, pins)),
    )


def _pins(domain: Domain, used: list[int]) -> Pins:
    """Where to fix each parameter that can matter: its midpoint, unless the domain has no point there."""
    region, moving = domain.region, np.flatnonzero(domain.region.tied_to(used)).tolist()
    middle, (lower, upper), inner = region.lower / 2 + region.upper / 2, region.bounding_box(), nominal(domain)
    possible = (lower <= middle) & (middle <= upper)
    for index in np.setdiff1d(moving, region.uncut).astype(np.intp):
        possible[index] &= not _pinned(region, index, middle[index]).is_empty
    return {index: float(middle[index] if possible[index] else inner[index]) for index in moving}


def _moved(domain: Domain, pins: Pins) -> Iterator[str]:
    middle = domain.region.lower / 2 + domain.region.upper / 2
    if moved := [f"{domain.names[index]} = {value:.6g}" for index, value in pins.items() if value != middle[index]]:
        yield f"The domain excludes some midpoints, so these were fixed well inside it: {', '.join(moved)}."


def _pinned(region: Polytope, index: int, value: float) -> Polytope:
    chosen = np.arange(len(region.lower)) == index
    return replace(region, lower=np.where(chosen, value, region.lower), upper=np.where(chosen, value, region.upper))


def _proving_method(query: Sensitivity, count: int) -> MethodChoice | None:
    """None where the shares are to rest on samples."""
    if not query.method.is_auto:
        method = METHODS[query.method.name]
        proves = method.guarantee in PROOFS
        sharper = {option.name: _TOLERANCE for option in method.options if option.name == "tolerance"}
        return replace(query.method, options={**sharper, **query.method.options}) if proves else None
    steps = round(query.when.end - query.when.start) + 1
    if auto.why_not_vertices(query, query.quantities, steps * (count + 1)) is None:
        return auto.VERTICES
    worth_a_try = count <= _FEW or (count <= _MANY and len(query.system.states) <= _SMALL)
    return replace(auto.ENCLOSURE, options={"tolerance": _TOLERANCE}) if worth_a_try else None


def _proved_ranges(
    query: Sensitivity, method: MethodChoice, pins: Pins, context: Context, note: Callable[[str], None]
) -> list[tuple[float, float]] | None:
    """The whole range, then one for each pin. None if `auto` chose the method and it falls short."""
    first, last = query.when.instants[[0, -1]]
    instants = np.unique([first, last])
    if METHODS[method.name].covers == "instants":
        instants = np.arange(first, last + 1) if query.system.discrete else query.when.instants
        if len(instants) > 1 and not query.system.discrete:
            note("The ranges are those at the reported instants.")
    whole = replace(query, method=method).as_reach(query.quantities, When(instants))
    ranges: list[tuple[float, float]] = []
    looseness, ran_out, effort = 0.0, False, method.options.get("effort", 1)
    left = _QUICK if query.method.is_auto and len(pins) > _FEW else _WHOLE * effort
    for asked in (whole, *(_fixed(whole, index, value) for index, value in pins.items())):
        budget = Budget(max(left, _QUICK / _MANY) / (len(pins) + 1 - len(ranges)))
        try:
            lower, upper, gap = _range(dispatch.answer(asked, replace(context, budget=budget)))
        except Unfinished as error:
            context.check_time()
            if query.method.is_auto:
                return None
            raise Unfinished(f"{error} {_more(effort)}") if budget.left <= 0 else error from None
        left, ran_out = left - budget.spent, ran_out or budget.left <= 0
        ranges.append((lower, upper))
        looseness = max(looseness, gap / max(ranges[0][1] - ranges[0][0], 1e-6 * max(map(abs, ranges[0])), ZERO))
        if looseness > _SHARP and query.method.is_auto:
            return None
        context.progress("sensitivity", len(ranges), len(pins) + 1)
    if looseness > _SHARP:
        note(f"The proved ranges are known only to {looseness:.0%} of the whole, and the shares no better.")
        if ran_out:
            note(_more(effort))
    return ranges


def _more(effort: float) -> str:
    return f"The proofs share one budget of work. For more, try `using enclosure(effort = {10 * effort:g})`."


def _range(answer: ReachAnswer) -> tuple[float, float, float]:
    """The reached range, and how much wider the proved one is. With nothing reached, all its width is in doubt."""
    lower = float(min(each.lower[0] for each in answer.sets))
    upper = float(max(each.upper[0] for each in answer.sets))
    reached = reached_range(answer.sets)
    if np.isnan(reached.lower[0]):
        return lower, upper, (upper - lower) * (METHODS[answer.method].reports_reached)
    low, high = float(reached.lower[0]), float(reached.upper[0])
    return low, high, (upper - lower) - (high - low)


def _fixed(query: Reach, index: int, value: float) -> Reach:
    domain = replace(query.system.domain, region=_pinned(query.system.domain.region, index, value))
    return replace(query, system=replace(query.system, domain=domain))


def _searched_ranges(query: Sensitivity, system: Lifted, pins: Pins, context: Context) -> list[tuple[float, float]]:
    """As `_proved_ranges`, from the extremes that a search finds. Each pin's search starts from those of the whole."""
    region, window = query.system.domain.region, query.when.window
    typical = typical_points(region)
    objective = Objective.of(system, [Goal.single(0, 1), Goal.single(0, -1)], window, typical)
    # A climb stops by its gain against its height, so heights are taken from the middle of the range.
    center = float(np.nan_to_num(np.subtract(*objective.over(typical[:1], np.array(window[1:]))[0, 0]) / 2))
    ends = []
    for sign in (-1, 1):
        maximiser = Maximiser(replace(objective, goals=[Goal.single(0, sign, sign * center)]), region, context)
        ends.append(center + sign * np.array(list(_heights(maximiser, pins))))
    if not np.isfinite(ends).all():
        raise Unfinished(f"The range of {query.quantities.names[0]} overflowed. Try an earlier time.")
    # A pinned search may get further than the whole one did, and what it found belongs to the whole too.
    return [(float(ends[0].min()), float(ends[1].max())), *zip(ends[0][1:].tolist(), ends[1][1:].tolist(), strict=True)]


def _heights(maximiser: Maximiser, pins: Pins) -> Iterator[float]:
    peaks = maximiser.maxima()
    yield _highest(peaks)
    seeds, effort = [(peak.point, peak.time) for peak in peaks[:2]], min(1.0, _FEW / max(len(pins), 1))
    for done, (index, value) in enumerate(pins.items()):
        pinned = replace(maximiser, region=_pinned(maximiser.region, index, value), effort=effort)
        yield _highest(pinned.maxima(seeds))
        maximiser.context.progress("sensitivity", done + 1, len(pins))


def _highest(peaks: list[Peak]) -> float:
    return peaks[0].height if peaks else np.nan
