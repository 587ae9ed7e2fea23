"""`verify stable`. The eigenvalues are those of the diagonal blocks, so each block is settled on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.sparse import csr_array, diags_array

from urdl.backends.falsify.instability import slowest, unstable_member
from urdl.backends.falsify.maximiser import Peak
from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain, subdomains
from urdl.backends.methods.enclosure.stability import lyapunov
from urdl.backends.methods.enclosure.stability.characteristic import characteristic
from urdl.backends.methods.enclosure.stability.check import shifted
from urdl.backends.methods.enclosure.stability.cover import Patch, Uncovered, cover
from urdl.backends.methods.enclosure.stability.value_set import excludes_zero
from urdl.numerics.graphs import strong_components
from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import TINY, widened_box
from urdl.problem.context import Context, NotApplicable
from urdl.problem.lifted import Lifted
from urdl.problem.queries import Verify
from urdl.problem.results import Guarantee, UnstableMember, VerifyAnswer
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope
from urdl.sets.shapes import Box

_BUDGET, _FOR_VALUE_SETS = 6e10, 0.6
_LARGEST = 1000
# With more blocks than this, dominance is tried on all of them at once.
_FEW_BLOCKS = 20


def verify(query: Verify, options: Mapping[str, float], context: Context) -> VerifyAnswer:
    if query.system.schedule:
        raise NotApplicable("A system that changes in time needs a time that ends.")
    system, budget = query.system, ProofBudget(_BUDGET * options["effort"], context)
    answer = VerifyAnswer(method="enclosure", guarantee=Guarantee("sound", "interval"), verdict="unknown")
    if member := search(system, context, ())[0]:
        return replace(answer, verdict="violated", counterexample=member)
    rounding: Literal["proved", "modelled"] = "proved"
    for states in _doubtful_blocks(system):
        if len(states) > _LARGEST:
            note = f"{len(states):,} states are coupled with no dominant diagonal. A proof takes up to {_LARGEST:,}."
            return replace(answer, notes=(note,))
        if by_value_sets(system, states, budget):
            continue
        A = system.dynamics.take(states, states)
        found = subdomains(_alone(A, system.discrete), system.domain)
        # A subdomain that overlaps may give way to simplices, whose corners are rounded.
        rounding = "modelled" if any(subdomain.is_rounded or subdomain.overlaps for subdomain in found) else rounding
        if gap := by_lyapunov_functions(found, budget):
            worst = slowest(A, system.domain.region, system.discrete, context, [gap.point])
            if member := unstable_member(system, states, worst):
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
    for states in (states for states in _doubtful_blocks(system) if len(states) <= _LARGEST):
        found = slowest(system.dynamics.take(states, states), system.domain.region, system.discrete, context, seeds)
        peak = Peak(0, found.point, 0.0, found.rate)
        if member := unstable_member(system, states, found):
            return member, peak
        best = best if best and best.height >= peak.height else peak
    return None, best


@lru_cache(maxsize=1)
def _doubtful_blocks(system: System) -> list[Indices]:
    """The strongly connected sets of states, smallest first, without those that dominance settles."""

    def dominant(states: Indices) -> bool:
        return _is_dominant(system.dynamics.take(states, states), box, system.discrete)

    everything, box = system.free, Box(*widened_box(*system.domain.region.bounding_box()))
    if not len(everything):
        return []
    A = system.dynamics.take(everything, everything)
    blocks = sorted(strong_components(A.row, A.column, len(everything)), key=len)
    if len(blocks) > _FEW_BLOCKS and dominant(everything):
        return []
    return [states for states in blocks if not dominant(states)]


def by_value_sets(system: System, states: Indices, budget: ProofBudget) -> bool:
    polynomial = characteristic(system.dynamics, tuple(states.tolist()), system.discrete)
    part = ProofBudget(_FOR_VALUE_SETS * budget.left, budget.context)
    proved = polynomial is not None and excludes_zero(polynomial, system.domain.region, part)
    budget.spent += part.spent
    return proved


def _alone(A: ParametricMatrix, discrete: bool) -> Lifted:
    """`x' = A x`, with nothing watched."""
    size = A.shape[0]
    G, H, F = (ParametricMatrix.of({}, shape) for shape in ((size, 0), (0, size), (0, 0)))
    return Lifted(A, G, H, F, csr_array((size, 1)), Polytope.cube(0), discrete)


def by_lyapunov_functions(found: Sequence[Subdomain], budget: ProofBudget) -> Uncovered | None:
    def fit(patch: Patch, coordinates: Floats | None) -> lyapunov.Attempt:
        discrete = patch.system.discrete
        return lyapunov.attempt(shifted(patch.series(patch.system.M), 0.0, discrete), discrete, budget, coordinates)

    covered = cover(found, fit, budget)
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
