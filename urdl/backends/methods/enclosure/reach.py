"""`enclosure` for `reach`: an outer bound that is proved, and beside it an inner one that is reached."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from urdl.backends.checking.signs import known_bounds
from urdl.backends.methods.enclosure.branching.causes import NEAR, overflowed
from urdl.backends.methods.enclosure.branching.reached import real_values
from urdl.backends.methods.enclosure.branching.refinement import NO_WIDTH, Leaf, Refinement
from urdl.backends.methods.enclosure.budget import MOST_WORK, ProofBudget, whole_budget
from urdl.backends.methods.enclosure.covering.subdomains import subdomains
from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND
from urdl.backends.methods.enclosure.tails.tails import is_modelled, rescued
from urdl.flow.windows import windows_over
from urdl.numerics.rounding import ZERO
from urdl.problem.context import Context
from urdl.problem.domain import nominal
from urdl.problem.lifted import lift
from urdl.problem.queries import Reach
from urdl.problem.results import Guarantee, ReachAnswer, ReachSet
from urdl.problem.slicing import independent_groups, separate_blocks, upstream
from urdl.sets.arrays import Floats, Indices
from urdl.sets.shapes import Box

# Once the gap is small against each quantity's whole range, the sets that are narrow get what is left of this.
_POLISH = 2.5e9
_NARROWEST_SET = 0.01
_MOST_NOTES = 3
# What is kept back for the Lyapunov function, and for the quantities that are asked again by themselves.
_RESERVE = 0.25
# Neither helps so few quantities with gaps below about this many times their range, so the cells get most of it.
_FEW_ROWS, _WITHIN_SIGHT = 3, 3.0


def reach(query: Reach, options: Mapping[str, float], context: Context, rescue: bool = True) -> ReachAnswer:
    """If `rescue`, a Lyapunov function tightens what stays wide."""
    system, names, tolerance = query.system, query.quantities.names, options["tolerance"]
    lifted = lift(system, query.quantities.matrix)
    starts, ends = windows_over(query.when.instants, system.discrete)
    outer = known_bounds(system, query.quantities.matrix, ends)
    reached, point = np.full_like(outer, np.nan), nominal(system.domain)
    groups = [part for rows in independent_groups(lifted) for part in separate_blocks(lifted, rows)]
    effort, notes, modelled = options["effort"] * min(max(math.sqrt(0.01 / tolerance), 1), 10), [], list[bool]()
    left, usual = effort * MOST_WORK, whole_budget(system, effort)

    def offer(rows: Indices, leaves: list[Leaf]) -> None:
        context.offer(partial(_so_far, query, outer.copy(), reached.copy(), rows, leaves))

    def bound(rows: Indices, budget: ProofBudget, rescue: bool) -> Refinement:
        sliced, polish = upstream(lifted, rows), _POLISH * options["effort"] / len(groups)
        refinement = Refinement(subdomains(sliced, system.domain), starts, ends, tolerance, budget)
        refinement.refine(1.0, partial(offer, rows))
        if len(starts) > 1 and budget.spent < polish / 2:
            budget.total = min(polish, budget.total)
            refinement.refine(_NARROWEST_SET, partial(offer, rows))
        if budget.left <= 0 and len(rows) <= _FEW_ROWS and 1 < refinement.excess.max() < _WITHIN_SIGHT / tolerance:
            budget.total = min(usual, budget.spent + 0.85 * budget.context.budget.left)
            refinement.refine(1.0, partial(offer, rows))
        refinement.follow_peaks()
        modelled.append(refinement.modelled)
        found = refinement.outer
        if rescue and not system.schedule and (refinement.excess > 1).any():
            found = rescued(query, rows, (starts, ends), found, refinement.estimate, options["effort"], budget.context)
            modelled.append(is_modelled(system) and bool((found < refinement.outer).any()))
        outer[:, :, rows] = np.minimum(outer[:, :, rows], found)
        _check_finite(refinement, outer[:, :, rows], [names[row] for row in rows], system.domain.names)
        real = real_values(sliced, point, starts, outer[:, :, rows], refinement.inner)
        reached[:, :, rows] = np.fmax(reached[:, :, rows], real)
        return refinement

    for done, rows in enumerate(groups):
        share = max(left / math.sqrt(len(groups) - done), effort * MOST_WORK / len(groups) / 2)
        own = context.limited(share)
        budget = ProofBudget(min(usual, (1 - _RESERVE) * share), own)
        refinement = bound(rows, budget, rescue)
        # A quantity that is too wide is asked again by itself, until one shows that its company was not the cause.
        excess, is_spent = refinement.excess, budget.left <= 0
        worth_asking = (excess > 1) & (excess < np.inf) & (len(names) > 1)
        ranking = np.argsort(-excess, kind="stable")
        for index in ranking[worth_asking[ranking]]:
            alone = ProofBudget(usual, own)
            if alone.left < WORK_PER_BOUND * effort or bound(rows[[index]], alone, False).excess[0] > max(
                1, excess[index] / 2
            ):
                break
        left -= own.budget.spent
        if (excess > 1).any():
            notes += _widest_gap(query, options, refinement, rows, outer, reached, is_spent)
    worst = tuple(note for _, note in sorted(notes, reverse=True)[:_MOST_NOTES])
    return replace(_answer(query, outer, reached, any(modelled)), notes=worst)


def _so_far(query: Reach, outer: Floats, reached: Floats, rows: Indices, leaves: list[Leaf]) -> ReachAnswer | None:
    """With what these leaves prove of these quantities. None if no quantity is bounded throughout."""
    outer[:, :, rows] = np.minimum(outer[:, :, rows], np.max([leaf.outer for leaf in leaves], axis=0))
    return _answer(query, outer, reached, modelled=True) if np.isfinite(outer).all(axis=(0, 1)).any() else None


def _answer(query: Reach, outer: Floats, reached: Floats, modelled: bool) -> ReachAnswer:
    starts, ends = windows_over(query.when.instants, query.system.discrete)
    guarantee = Guarantee("sound", "instants" if len(starts) == len(query.when.instants) else "interval")
    sets = list(_sets(query.when.instants, starts, ends, outer, reached))
    guarantee = guarantee if modelled else replace(guarantee, rounding="proved")
    return ReachAnswer(method="enclosure", guarantee=guarantee, names=query.quantities.names, sets=sets)


def _check_finite(refinement: Refinement, outer: Floats, names: Sequence[str], parameters: Sequence[str]) -> None:
    if np.isposinf(refinement.estimate).any():
        raise overflowed(names[np.argwhere(np.isposinf(refinement.estimate))[0, 2]])
    if np.isposinf(outer).any():
        entry = tuple(np.argwhere(np.isposinf(outer))[0])
        raise refinement.cause(entry).unbounded(names[entry[2]], parameters)


def _widest_gap(
    query: Reach,
    options: Mapping[str, float],
    refinement: Refinement,
    rows: Indices,
    outer: Floats,
    reached: Floats,
    is_spent: bool,
) -> list[tuple[float, str]]:
    """The widest gap beyond the tolerance, if any, in units of that, with a sentence on it."""
    outer, reached = outer[:, :, rows], reached[:, :, rows]
    # Where no run's value is known, a bound is off by no more than the set is wide.
    gaps = np.fmin(outer - np.fmax(reached, refinement.inner), outer.sum(axis=0))
    widths = np.nan_to_num(np.fmax.reduce(reached, axis=1).sum(axis=0))
    sizes = np.nan_to_num(np.abs(refinement.estimate).max(axis=(0, 1)), posinf=0.0)
    # A gap at the level of rounding is not worth a note, even where the quantity happens to be zero.
    allowed = np.maximum(options["tolerance"] * widths, NO_WIDTH * (10 * sizes + sizes.max() / 100 * (widths <= 0)))
    excess = np.minimum(gaps.sum(axis=0), outer.sum(axis=0)) / allowed.clip(ZERO)
    window, quantity = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() <= 1:
        return []
    entry = (int(gaps[:, window, quantity].argmax()), int(window), int(quantity))
    start, end = (each[window] for each in windows_over(query.when.instants, query.system.discrete))
    when = f"at time {start:.6g}" if start == end else f"from time {start:.6g} to {end:.6g}"
    name, sign = query.quantities.names[rows[entry[2]]], 1 - 2 * entry[0]
    bound = f"the {('upper', 'lower')[entry[0]]} bound on {name} is {sign * outer[entry] + 0.0:.4g}"
    if np.isnan(reached[entry]):
        found = "no run's value is known that closely"
    else:
        share = gaps[entry] / widths[quantity] if widths[quantity] > 0 else math.inf
        found = f"the runs found get to {sign * reached[entry] + 0.0:.4g}"
        found += f", a gap of {100 * share:.2g}% of the range that they reach" if share < 0.995 else ""
    cause = refinement.cause(entry).sentence(
        query.system.domain.names, options["effort"], is_spent and excess.max() < NEAR
    )
    return [(float(excess.max()), f"The bounds hold, but may be too wide: {when} {bound}, and {found}. {cause}")]


def _sets(instants: Floats, starts: Floats, ends: Floats, outer: Floats, reached: Floats) -> Iterator[ReachSet]:
    """One set for each instant, if those are the windows, and else one for each two neighbouring instants."""
    since, until = (instants, instants) if len(starts) == len(instants) else (instants[:-1], instants[1:])
    spans = zip(since, until, np.searchsorted(starts, since), np.searchsorted(ends, until, side="right"), strict=True)
    for start, end, first, last in spans:
        high, below = np.fmax.reduce(reached[:, first:last], axis=1)
        known = None if np.isnan(high).all() else Box(0.0 - below, high + 0.0)
        yield set_of((float(start), float(end)), outer[:, first:last].max(axis=1), known)


def set_of(time: tuple[float, float], outer: Floats, reached: Box | None) -> ReachSet:
    """From bounds on `+y` and `-y`."""
    box = Box(0.0 - outer[1], outer[0])
    return ReachSet(time, box.lower, box.upper, box, reached)
