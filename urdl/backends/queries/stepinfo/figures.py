"""`stepinfo`: for each figure a proved range, the range that members reach, and the worst member."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from urdl.backends.falsify.ascent import SearchSpace
from urdl.backends.methods.enclosure.budget import ProofBudget, whole_budget
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain, subdomains
from urdl.backends.methods.enclosure.tails.tails import NoTail, Tails, decays
from urdl.backends.queries.auto import ENCLOSURE
from urdl.backends.queries.stepinfo.answers import Reporter
from urdl.backends.queries.stepinfo.constant import has_pace
from urdl.backends.queries.stepinfo.members import Responses, Witnesses
from urdl.backends.queries.stepinfo.proof import Proof, Proved
from urdl.backends.queries.stepinfo.stages import Staging
from urdl.flow.propagators import MOST_WHOLE_STEPS
from urdl.numerics.rounding import ZERO
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.domain import Domain
from urdl.problem.events import unsteady_rows
from urdl.problem.lifted import Lifted, lift
from urdl.problem.methods import METHODS
from urdl.problem.queries import StepInfo
from urdl.problem.results import StepInfoAnswer
from urdl.problem.slicing import restrict, upstream
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

# With no parameter, and with up to so few, much closer bounds cost next to nothing.
_FINER = (0.01, 0.25, 0.25)
# Against the response's size, a smaller step may be rounding alone.
_NO_STEP = 1e-8
# Against the step, a larger swing at the very end is a ripple that lasts.
_NO_RIPPLE = 1e-6
# So many of the slowest time constants show the step's size.
_LIFETIMES = 30
_MOST_SIMPLICES = 8
# A proof that falls short for less than this work is tried again, so many times more closely.
_CHEAP, _AGAIN = 5e9, 4


def stepinfo(query: StepInfo, options: Mapping[str, float], context: Context) -> StepInfoAnswer:
    options, system = METHODS[ENCLOSURE.name].with_defaults(options), query.system
    lifted, effort = _one_run(query), options["effort"]
    space = SearchSpace.of(system.domain.region, lifted.parameters)
    tolerance = options["tolerance"] * (_FINER[len(space.moving)] if len(space.moving) < len(_FINER) else 1)
    _check_schedule(lifted, space)
    tails = _tails(query, effort, context)
    responses = _responses(query, lifted, space, tails)
    members, instants = _search(query, responses, tails, tolerance, context)
    covering = _covering(lifted, system.domain)
    reporter = Reporter(query, responses, members, instants, options["tolerance"], effort)

    def attempt(tolerance: float, earlier: Proved | None) -> tuple[Proved, float]:
        plan = Staging(members, query.within, tolerance, tails.lifetime, system.discrete)
        own = context.limited(math.inf)
        proof = Proof(plan, covering, tails, responses)
        stages = (
            [plan.single_stage(tails)] if system.schedule else plan.stages(tails, has_pace(covering[0], plan.quiet))
        )
        for stage in stages:
            context.offer(partial(reporter.answer, earlier or proof.so_far()))
            if not proof.carry_out(stage, ProofBudget(whole_budget(system, effort), own)):
                break
        return proof.so_far(), own.budget.spent

    proved, work = attempt(tolerance, None)
    answer = reporter.answer(proved)
    if answer.notes and not proved.obstacle and work < _CHEAP * effort:
        # A member that the search missed may need smaller errors than the plan allowed.
        again, _ = attempt(tolerance / _AGAIN, proved)
        levels = np.minimum(proved.levels, again.levels)
        answer = reporter.answer(replace(proved, levels=levels, points=proved.points + again.points))
    return answer


def _one_run(query: StepInfo) -> Lifted:
    """The part of the system that the quantity depends on, which must have one run for each member."""
    lifted = upstream(lift(query.system, query.quantities.matrix), np.arange(1))
    opening = f"`stepinfo` needs one run for each value of the parameters, but {query.quantities.names[0]} depends on"
    if lifted.links.value[lifted.links.column >= lifted.size].any() or lifted.F.value.any():
        raise NotApplicable(f"{opening} an input with a range. Give that one value, or make it a `param`.")
    if lifted.start[:, 1:].count_nonzero():
        raise NotApplicable(
            f"{opening} a start or a constant input with a range. Give that one value, or make it a `param`, as in "
            "`param x0 in [0, 1]` and `init x = x0`."
        )
    G, F = (each.select(each.value != 0) for each in (lifted.G, lifted.F))
    schedule = lifted.schedule and lifted.schedule.with_resets(lambda reset: reset.select(reset.value != 0))
    lifted = replace(lifted, G=G, F=F, schedule=schedule, start=lifted.start[:, :1], predicate=Polytope.cube(0))
    return restrict(lifted, np.arange(lifted.size))


def _check_schedule(lifted: Lifted, space: SearchSpace) -> None:
    if not (schedule := lifted.schedule):
        return
    moving, opening = set(space.moving.tolist()), "`stepinfo` needs one run for each value of the parameters, so it"
    if moving.intersection(schedule.varying):
        raise NotApplicable(f"{opening} cannot take parameters that vary in time. Try `reach` or `verify` to `inf`.")
    if schedule.has_jitter:
        raise NotApplicable(f"{opening} cannot take jitter. Try `reach` or `verify` to `inf`.")
    if moving & schedule.delays.parameters:
        raise NotApplicable("`stepinfo` cannot take a switch whose time is uncertain. Fix it, as in `with T = 1`.")


def _covering(lifted: Lifted, domain: Domain) -> list[Subdomain]:
    """Simplices wherever a few will do, since a figure outside the domain would widen its bounds."""
    found = subdomains(lifted, domain)
    for axis in (int(cut.columns[0]) for cut in found[0].region.cuts):
        parts = [part for each in found for part in each.simplices(each.lower, each.upper, axis) or [each]]
        found = parts if len(parts) <= _MOST_SIMPLICES else found
    return found


def _tails(query: StepInfo, effort: float, context: Context) -> Tails:
    try:
        return Tails.of(decays(query.system, query.quantities, np.arange(1), context), 1, effort, context)
    except NoTail as reason:
        why = str(reason).removesuffix(" Try a time that ends.")
        raise Unfinished(f"`stepinfo` needs a response that settles. {why}") from None


def _responses(query: StepInfo, lifted: Lifted, space: SearchSpace, tails: Tails) -> Responses:
    """The middle member gives the step's direction."""
    first = tails.horizon(0, _LIFETIMES * tails.lifetime)
    if first < tails.since + _LIFETIMES / 2 * tails.lifetime:
        raise Unfinished("The response takes more ticks and switches to settle than URDL can follow.")
    jumps = bool(unsteady_rows(query.system, query.quantities.matrix)[0])
    responses = Responses(lifted, space, first, query.origin, query.within, jumps)
    responses = replace(responses, far=max(first, _time_for(1e-10, responses, tails)))
    return replace(responses, sign=-1.0 if responses.middle_step() < 0 else 1.0)


def _time_for(share: float, responses: Responses, tails: Tails) -> float:
    """When each response is within this share of the middle member's step, which may be zero, of its final value."""
    drift = np.fmax(share * abs(responses.middle_step()), 1e-30 * tails.drift(np.array([tails.since]))[0] + ZERO)
    return tails.horizon(0, max(tails.time_for(drift) - tails.since, tails.lifetime))


def _search(
    query: StepInfo, responses: Responses, tails: Tails, tolerance: float, context: Context
) -> tuple[Witnesses, Floats]:
    """Members with extreme figures, at instants that go on until all have surely settled."""
    end = _time_for(min(query.within, 0.002) / 2, responses, tails)
    if query.system.discrete and end > MOST_WHOLE_STEPS:
        raise Unfinished(f"The response may take more than {MOST_WHOLE_STEPS:,} steps to settle, which is too many.")
    instants = responses.grid(end, tolerance)
    members = responses.at(responses.samples(context, len(instants)), instants)
    _check_ripple(query, responses, members, tails.period)
    _check_steps(query, responses, members)
    members = responses.climbed(members, instants, context)
    _check_steps(query, responses, members)
    return members, instants


def _check_ripple(query: StepInfo, responses: Responses, members: Witnesses, period: float) -> None:
    if not period:
        return
    last = responses.last_period(members.points, period)
    swings = np.ptp(last, axis=1)
    if (swings > _NO_RIPPLE * np.abs(members.values).max(axis=1)).any():
        name = query.quantities.names[0]
        raise Unfinished(
            f"{name} has no final value: it keeps a ripple of up to about {swings.max():.3g} in each period of "
            f"{period:.6g}. Ask for a sampled copy of it, or bound it with `reach {name} during [0, inf]`."
        )


def _check_steps(query: StepInfo, responses: Responses, members: Witnesses) -> None:
    name, origin = query.quantities.names[0], query.origin
    if not (np.isfinite(members.values).all() and np.isfinite(members.steps).all()):
        raise Unfinished(f"The states overflow before {name} has settled, so it has no step figures.")
    noise = _NO_STEP * np.abs(members.values).max(axis=1) + 1e-5 * _NO_STEP * abs(origin)
    if (members.steps > noise).all():
        return
    finals = origin + responses.sign * np.where(np.abs(members.steps) > noise, members.steps, 0.0)
    low, high = (f"{each + 0.0:.6g}" for each in (finals.min(), finals.max()))
    found = f"is zero: it ends at {low}" if low == high else f"can be zero: members end from {low} to {high}"
    raise Unfinished(
        f"The step of {name} {found}, and it is measured from {origin:.6g}. The figures are shares of the step. "
        f"Give its start, as in `stepinfo {name} from 1`, or bound it with `reach {name} during [0, inf]`."
    )
