"""`auto`: the best guarantee that it can afford. Each answer says what was taken, and why."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from urdl.backends.falsify.maximiser import typical_points
from urdl.backends.falsify.objective import Objective
from urdl.backends.methods.vertices.reach import at_start_only, vertex_groups
from urdl.backends.queries import dispatch
from urdl.numerics.rounding import ZERO
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.domain import nominal
from urdl.problem.lifted import Lifted, lift
from urdl.problem.methods import METHODS
from urdl.problem.queries import MethodChoice, Reach, TimedQuery, Verify
from urdl.problem.results import ReachAnswer, VerifyAnswer, reached_range
from urdl.problem.sizes import natural_sizes
from urdl.problem.slicing import upstream
from urdl.problem.system import Quantities

Found = TypeVar("Found", ReachAnswer, VerifyAnswer)

VERTICES, ENCLOSURE, SAMPLING = map(MethodChoice, METHODS[MethodChoice().name].hands_to)

# In flops, not seconds, so that answers repeat.
_VERTEX_BUDGET = 5e9
_SAMPLING_BUDGET = 2e11
_MOST_VERTICES = 4096
_MOST_STATES = 300
_SAMPLES = 2000
# A bound this many times as wide as what is reached says next to nothing.
_USELESS = 10


def reach(query: Reach, options: Mapping[str, float], context: Context) -> ReachAnswer:
    if _has_no_choice(query):
        return dispatch.answer(replace(query, method=ENCLOSURE), context)

    obstacle = why_not_vertices(query, query.quantities, len(query.when.instants))
    if obstacle is None:
        exact = _tried(VERTICES, query, context)
        if isinstance(exact, ReachAnswer):
            is_exact = exact.guarantee.kind == "exact"
            return _took(exact, "it is exact here" if is_exact else "the extremes lie at the domain's vertices")
        obstacle = "`vertices` gave no finite bound"
    sound = _tried(ENCLOSURE, query, context)
    shortfall = _too_wide(query, sound) if isinstance(sound, ReachAnswer) else f"`enclosure` gave no bound. {sound}"
    if shortfall and _worth_sampling(query, query.quantities):
        sampled = _tried(SAMPLING, query, context)
        if isinstance(sampled, ReachAnswer):
            return _took(sampled, shortfall.rstrip("."))
        if isinstance(sampled, Unfinished) and isinstance(sound, Exception):
            # A run that overflows is the better explanation of a bound that does.
            raise sampled
    if isinstance(sound, Exception):
        raise sound
    return _took(sound, obstacle)


def verify(query: Verify, options: Mapping[str, float], context: Context) -> VerifyAnswer:
    proof = prove(query, context)
    if isinstance(proof, VerifyAnswer) and (proof.verdict != "unknown" or proof.tie):
        return proof
    if not _has_no_choice(query) and _worth_sampling(query, query.property.quantities):
        sampled = _tried(SAMPLING, query, context)
        if isinstance(sampled, VerifyAnswer) and (sampled.verdict != "unknown" or isinstance(proof, Exception)):
            why = proof.notes[1:] if isinstance(proof, VerifyAnswer) else (str(proof),)
            return _took(replace(sampled, notes=why + sampled.notes), "`enclosure` found no proof within its budget")
    if isinstance(proof, Exception):
        raise proof
    return proof


def prove(query: Verify, context: Context) -> VerifyAnswer | Exception:
    """The verdict of the best method that can give a proof, or why it could not finish."""

    if _has_no_choice(query):
        return _tried(ENCLOSURE, query, context)
    steps = round(query.when.end - query.when.start) + 1
    obstacle = why_not_vertices(query, query.property.quantities, steps)
    if obstacle is None:
        exact = _tried(VERTICES, query, context)
        if isinstance(exact, VerifyAnswer) and (exact.verdict != "unknown" or exact.tie):
            return _took(exact, "it is exact here")
        obstacle = "the hull of the sets at the vertices did not settle it"
    sound = _tried(ENCLOSURE, query, context)
    return sound if isinstance(sound, Exception) else _took(sound, obstacle)


def why_not_vertices(query: TimedQuery, quantities: Quantities, instants: int) -> str | None:
    """None if `vertices` is exact, covers the query's time, and can afford this many instants."""
    if not _takes(VERTICES, query):
        return "the system changes in time"
    if not (query.structure.vertex_exact or at_start_only(query, quantities.matrix)):
        return "the domain's vertices may not give the extremes"
    if len(query.when.instants) > 1 and not query.system.discrete:
        return "it also covers the time between the instants"
    try:
        groups = vertex_groups(query, quantities, _MOST_VERTICES)
    except NotApplicable:
        return "`vertices` would take too much work"
    small = all(part.system.size <= _MOST_STATES for part in groups)
    # A rounding allowance costs about as much as fifty exponentials.
    costs = ((len(part.points) + 50) * _cost(query, part.system, instants) for part in groups)
    return None if small and sum(costs) <= _VERTEX_BUDGET else "`vertices` would take too much work"


def _cost(query: TimedQuery, system: Lifted, instants: int) -> float:
    return Objective.of(system, (), query.when.window, typical_points(query.system.domain.region)[:1]).cost(instants)


def _worth_sampling(query: TimedQuery, quantities: Quantities) -> bool:
    """With no parameter there is nothing to sample, and a sampled set would only hide its rounding."""
    lifted = lift(query.system, quantities.matrix)
    system = upstream(lifted, np.arange(lifted.watched))
    return bool(system.parameters) and _SAMPLES * _cost(query, system, len(query.when.instants)) <= _SAMPLING_BUDGET


def _too_wide(query: Reach, answer: ReachAnswer) -> str | None:
    """Only a bound that fell short of its tolerance, and so has a note, can be useless."""
    if not answer.notes:
        return None
    reached = reached_range(answer.sets)
    width = np.max([each.upper for each in answer.sets], axis=0) - np.min([each.lower for each in answer.sets], axis=0)
    lower, upper = np.nan_to_num([reached.lower, reached.upper])
    size = np.maximum(np.abs(lower), np.abs(upper))
    lifted, point = lift(query.system, query.quantities.matrix), nominal(query.system.domain)
    natural = natural_sizes(lifted, point, query.when.end)
    ratios = width / np.maximum(upper - lower, 1e-3 * size + 1e-9 * natural + ZERO)
    if ratios.max() < _USELESS:
        return None
    worst = int(ratios.argmax())
    bound = f"the bound that `enclosure` proved on {answer.names[worst]}"
    if np.isnan(reached.lower[worst]):
        return f"no run is known to come near {bound}"
    return f"{bound} is {ratios[worst]:.3g} times as wide as what is reached"


def _has_no_choice(query: TimedQuery) -> bool:
    return not (_takes(VERTICES, query) or _takes(SAMPLING, query))


def _takes(method: MethodChoice, query: TimedQuery) -> bool:
    return query.features <= METHODS[method.name].accepts


def _tried(method: MethodChoice, query: TimedQuery, context: Context) -> Any:
    """The answer, or the exception that says why there is none."""
    try:
        return dispatch.answer(replace(query, method=method), context)
    except (Unfinished, NotApplicable) as error:
        # Running out of time ends the query, and no other method should start.
        context.check_time()
        return error


def _took(answer: Found, reason: str) -> Found:
    return replace(answer, notes=(f"`auto` took `{answer.method}`, since {reason}.", *answer.notes))
