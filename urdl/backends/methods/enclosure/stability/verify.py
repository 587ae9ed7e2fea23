"""`verify stable`. The eigenvalues are those of the diagonal blocks, so each block is settled on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.sparse import diags_array

from urdl.backends.falsify.maximiser import Peak
from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain, subdomains
from urdl.backends.methods.enclosure.stability import lyapunov
from urdl.backends.methods.enclosure.stability.blocks import Component
from urdl.backends.methods.enclosure.stability.characteristic import characteristic
from urdl.backends.methods.enclosure.stability.check import shifted
from urdl.backends.methods.enclosure.stability.cover import Patch, Patching, Uncovered, cover
from urdl.backends.methods.enclosure.stability.periods import patching
from urdl.backends.methods.enclosure.stability.value_set import excludes_zero
from urdl.numerics.graphs import strong_components
from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import TINY, widened_box
from urdl.problem.context import Context
from urdl.problem.cycles import Cycle, free_part
from urdl.problem.queries import Verify
from urdl.problem.results import Guarantee, UnstableMember, VerifyAnswer
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices
from urdl.sets.shapes import Box

_BUDGET, _FOR_VALUE_SETS = 6e10, 0.6

# With more blocks than this, dominance is tried on all of them at once.
_FEW_BLOCKS = 20


def verify(query: Verify, options: Mapping[str, float], context: Context) -> VerifyAnswer:
    system, budget = query.system, ProofBudget(_BUDGET * options["effort"], context)
    answer = VerifyAnswer(method="enclosure", guarantee=Guarantee("sound", "interval"), verdict="unknown")
    blocks = [Component(*each, context) for each in _doubtful_blocks(system)]
    for block in blocks:
        if not block.is_too_large and (member := block.search((), pumping=False)[0]):
            return replace(answer, verdict="violated", counterexample=member)
    rounding: Literal["proved", "modelled"] = "proved"
    for block in blocks:
        part, states = block.cycle.system, block.states
        if block.is_too_large:
            note = f"{len(states):,} states are coupled with no dominant diagonal. A proof takes up to {block.most:,}."
            return replace(answer, notes=(note,))
        if not part.schedule and by_value_sets(part, states, budget):
            continue
        found = subdomains(free_part(part, states), system.domain)
        # A subdomain that overlaps may give way to simplices, whose corners are rounded.
        is_modelled = block.cycle.period or any(subdomain.is_rounded or subdomain.overlaps for subdomain in found)
        rounding = "modelled" if is_modelled else rounding
        if gap := by_lyapunov_functions(found, patching(block.cycle.period, -block.worst.rate, budget), budget):
            member, worst = block.search([gap.point], pumping=True)
            if member:
                return replace(answer, verdict="violated", counterexample=member)
            return replace(answer, tie=not worst.decays, notes=(_explained(system, gap, worst.rate, worst.decays),))
    return replace(answer, verdict="proved", guarantee=replace(answer.guarantee, rounding=rounding))


def _explained(system: System, gap: Uncovered, rate: float, decays: bool) -> str:
    if not decays:
        return "This is a tie. A member has an eigenvalue within rounding of the boundary of stability."
    return f"The slowest member that was found decays at the rate {-rate:.3g}. {gap.explained(system.domain.names)}"


def search(system: System, context: Context, seeds: Sequence[Floats]) -> tuple[UnstableMember | None, Peak | None]:
    """A counterexample if one is found, and the slowest member seen, with its rate of growth as the height."""
    best = None
    for block in (Component(*each, context) for each in _doubtful_blocks(system)):
        if not block.is_too_large:
            member, found = block.search(seeds, pumping=True)
            peak = Peak(0, found.point, 0.0, found.rate)
            if member:
                return member, peak
            best = best if best and best.height >= peak.height else peak
    return None, best


@lru_cache(maxsize=1)
def _doubtful_blocks(system: System) -> list[tuple[Cycle, Indices]]:
    """The strongly connected sets of states, smallest first, without those that dominance settles.

    Each comes with the whole free response's cycle.
    """
    everything, box = system.free, Box(*widened_box(*system.domain.region.bounding_box()))
    if not len(everything):
        return []
    whole = Cycle.of(system, ParametricMatrix.of({}, (0, system.dynamics.shape[1])), everything)
    whole.check()

    def dominant(states: Indices) -> bool:
        part = whole.on(states)
        return not part.frequency and _is_dominant(part.late.dynamics.take(states, states), box, system.discrete)

    links = free_part(whole.late, everything).links
    blocks = sorted(strong_components(links.row, links.column, len(everything)), key=len)
    if len(blocks) > _FEW_BLOCKS and dominant(everything):
        return []
    return [(whole, states) for states in blocks if not dominant(states)]


def by_value_sets(system: System, states: Indices, budget: ProofBudget) -> bool:
    polynomial = characteristic(system.dynamics, tuple(states.tolist()), system.discrete)
    part = ProofBudget(_FOR_VALUE_SETS * budget.left, budget.context)
    proved = polynomial is not None and excludes_zero(polynomial, system.domain.region, part)
    budget.spent += part.spent
    return proved


def by_lyapunov_functions(found: Sequence[Subdomain], patches: Patching, budget: ProofBudget) -> Uncovered | None:
    def fit(patch: Patch, coordinates: Floats | None) -> lyapunov.Attempt:
        D = shifted(patch.M, 0.0, patch.discrete)
        return lyapunov.attempt(D, patch.fixed, patch.discrete, budget, coordinates)

    covered = cover(found, patches, fit, budget)
    return covered if isinstance(covered, Uncovered) else None


def _is_dominant(A: ParametricMatrix, box: Box, discrete: bool) -> bool:
    """By Gershgorin's theorem on `diag(d)^-1 A diag(d)`, with no dense matrix. It suits networks of heat or stock.

    It tries equal weights `d`, and then those that give the middle member the same room in every row.
    """
    from scipy.sparse.linalg import splu

    intervals, ones = IntervalMatrix.of(A, box), np.ones(A.shape[0])

    def holds(weights: Floats) -> bool:
        rates = intervals.rates(weights[:, None], signed=not discrete)[:, 0]
        return bool((weights > 0).all() and (rates + TINY / weights < discrete).all())

    if (is_evenly := holds(ones)) or not np.isfinite(intervals.radius).all():
        return is_evenly
    center = intervals.center
    comparison = abs(center) + diags_array(-ones if discrete else 2 * center.diagonal().clip(max=0))
    try:
        return holds(splu(-comparison.tocsc()).solve(ones))
    except RuntimeError:
        return False
