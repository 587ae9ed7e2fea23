"""`vertices`: where the sets at the domain's vertices span all the others, their hull is exact."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from urdl.backends.checking.signs import known_bounds
from urdl.backends.methods.vertices.allowance import checked_allowance
from urdl.flow.batch import Flow
from urdl.flow.growth.majorant import rounding_allowance
from urdl.flow.propagators import dense
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import ZERO
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.lifted import Lifted, lift
from urdl.problem.queries import Reach, TimedQuery
from urdl.problem.results import Guarantee, ReachAnswer, ReachSet
from urdl.problem.sizes import natural_sizes
from urdl.problem.slicing import independent_groups, upstream
from urdl.problem.system import Quantities
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope
from urdl.sets.shapes import Box, Shape, Zonotope, bloated
from urdl.sets.star import Star

MOST_VERTICES = 2**16
# The rounding allowance needs dense matrices.
_MOST_STATES = 1500
_CHUNK_ENTRIES = 1_000_000
_LARGEST_SHAPES = 2_000_000
# A bound that is further than this from what is attained, as a share of its size, is worth a word.
_NOTICEABLE = 1e-6
# An allowance below this share of the numbers behind a quantity is plain rounding, even if it cancels to zero.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class VertexGroup:
    """Some watched `rows`, the slice of the system behind them, and the vertices in the parameters that it uses."""

    rows: Indices
    system: Lifted
    points: Floats


@dataclass(frozen=True, eq=False)
class Extremes:
    """The largest `+y` (side 0) and `-y` (side 1), as `(side, instant, quantity)`.

    The truth is between `attained - rounding` and `outer`, which includes the allowance `rounding`. The two differ by
    more than that only where the signals' integral fell short. `vertex` is the index of the point that attains it.
    Unless the allowance `holds_for_sets`, it holds only for these supports.
    """

    outer: Floats
    attained: Floats
    rounding: Floats
    vertex: Indices
    holds_for_sets: bool


def reach(query: Reach, options: Mapping[str, float], context: Context) -> ReachAnswer:
    instants, names = query.when.instants, query.quantities.names
    pieces = vertex_groups(query, query.quantities)
    outer, attained, rounding = np.empty((3, 2, len(instants), len(names)))
    natural, holds_for_sets = np.empty(len(names)), True
    for part in pieces:
        found = extremes(part.system, part.points, instants, context)
        outer[..., part.rows], attained[..., part.rows] = found.outer, found.attained
        rounding[..., part.rows] = found.rounding
        holds_for_sets &= found.holds_for_sets
        natural[part.rows] = natural_sizes(part.system, part.points[0], float(instants[-1]))
    if not np.isfinite(outer).all():
        row = int(np.argmax(~np.isfinite(outer).all(axis=(0, 1))))
        if np.abs(attained[..., row]).max() < 1e200:
            raise Unfinished(
                f"The rounding error in {names[row]} has no finite bound: the dynamics are too fast for so long a "
                "time. Try an earlier time, or `enclosure`."
            )
        raise Unfinished(f"The bound on {names[row]} overflowed. Try an earlier time.")

    size, negligible = np.abs(attained).max(axis=(0, 1)) + ZERO, _NEGLIGIBLE * natural
    short = (outer - rounding - attained > _NOTICEABLE * (size + negligible)).any(axis=(0, 1))
    swamped = (rounding > 1000 * _NOTICEABLE * size + negligible).any(axis=(0, 1))
    notes = [f"The inputs' effect on {names[i]} is bounded, but not found exactly." for i in np.flatnonzero(short)[:1]]
    notes += [f"Rounding may move {names[i]} by {rounding[..., i].max():.2g}." for i in np.flatnonzero(swamped)[:1]]

    upper, lower = np.minimum(outer, known_bounds(query.system, query.quantities.matrix, instants))
    lower = 0.0 - lower
    padding = np.where(rounding[0] > _NEGLIGIBLE * size, rounding[0], 0.0)
    shapes = _true_shapes(pieces, instants, padding) if holds_for_sets else []
    shapes = shapes or [Box(*ends) for ends in zip(lower, upper, strict=True)]
    sets = [ReachSet((time, time), lower[i], upper[i], shapes[i]) for i, time in enumerate(instants.tolist())]
    loose = short.any() or swamped.any()
    guarantee = Guarantee("sound" if loose else "exact", "instants")
    return ReachAnswer(method="vertices", guarantee=guarantee, names=names, sets=sets, notes=tuple(notes))


def vertex_groups(query: TimedQuery, quantities: Quantities, most: int = MOST_VERTICES) -> list[VertexGroup]:
    """The quantities in groups that each use few parameters. Raises `NotApplicable` where `vertices` cannot answer."""
    lifted = lift(query.system, quantities.matrix)
    return [group_of(query, lifted, rows, most) for rows in independent_groups(lifted)]


def group_of(query: TimedQuery, lifted: Lifted, rows: Indices, most: int = MOST_VERTICES) -> VertexGroup:
    if at_start_only(query, lifted.H):
        lifted = replace(lifted, M=ParametricMatrix.of({}, lifted.M.shape), G=ParametricMatrix.of({}, lifted.G.shape))
    elif not query.structure.vertex_exact:
        reason = query.structure.why_not.rstrip(".") or "the extremes may lie between the domain's vertices"
        raise NotApplicable(f"`vertices` is not exact here: {reason}. Use `enclosure` for a proof.")
    system = upstream(lifted, rows)
    if system.size > _MOST_STATES:
        raise NotApplicable(f"`vertices` takes up to {_MOST_STATES:,} states, and this needs more. Use `enclosure`.")
    points = _relevant(query.system.domain.region, system.parameters).vertices(most)
    if points is None:
        raise NotApplicable(
            f"The {len(system.parameters):,} parameters that matter here give the domain more than {most:,} vertices. "
            "Use `enclosure`."
        )
    return VertexGroup(rows, system, points)


def at_start_only(query: TimedQuery, watched: ParametricMatrix) -> bool:
    """Whether the query is about time 0 alone, where no parameter has acted yet."""
    return query.when.end == 0 and not watched.parameters


def extremes(system: Lifted, points: Floats, instants: Floats, context: Context) -> Extremes:
    """Over these points. An overflow gives an infinite `outer`."""
    # The allowance is for the dense kernel.
    flow = replace(Flow.of(system, instants, points[0]), propagator=dense(system))
    shape = (2, len(instants), system.watched)
    outer, attained, where = np.full(shape, -np.inf), np.full(shape, -np.inf), np.zeros(shape, dtype=np.intp)
    rounding, step = np.zeros(shape), max(1, _CHUNK_ENTRIES // outer.size)
    holds_for_sets = True
    for top in range(0, len(points), step):
        context.check_time()
        chunk = points[top : top + step]
        free, (least, most) = flow.free_supports(chunk), flow.signals(chunk)
        modelled = rounding_allowance(system, chunk, instants)
        allowance = checked_allowance(system, chunk, instants, (free + least, free + most), modelled, context)
        holds_for_sets &= np.array_equal(allowance, modelled)
        bounds, values = free + most + allowance, np.nan_to_num(free + least, nan=-np.inf, posinf=-np.inf)
        outer = np.maximum(outer, np.where(np.isfinite(bounds), bounds, np.inf).max(axis=1))
        where = np.where(values.max(axis=1) > attained, top + values.argmax(axis=1), where)
        attained, rounding = np.maximum(attained, values.max(axis=1)), np.maximum(rounding, allowance.max(axis=0))
        context.progress("vertices", top + len(chunk), len(points))
    return Extremes(outer, attained, rounding, where, holds_for_sets)


def _relevant(region: Polytope, used: list[int]) -> Polytope:
    """The region with every parameter pinned that is neither used nor tied to one that is."""
    moving, center = region.tied_to(used), region.interior_point()
    lower, upper = np.where(moving, region.lower, center), np.where(moving, region.upper, center)
    return replace(region.without(np.flatnonzero(~moving)), lower=lower, upper=upper)


def _true_shapes(pieces: list[VertexGroup], instants: Floats, padding: Floats) -> list[Shape]:
    """The image of the initial set, where no parameter and no signal plays a part. Otherwise nothing.

    Where rounding may have moved it, it is padded by a box.
    """
    system, points = pieces[0].system, pieces[0].points
    columns = system.start.shape[1] + padding.any(axis=0).sum()
    too_large = len(instants) * system.watched * columns > _LARGEST_SHAPES
    if len(pieces) > 1 or len(points) > 1 or system.signals or too_large:
        return []
    images = Flow(dense(system), instants).responses(points)[0]
    if padding.any():
        pairs = zip(images, padding, strict=True)
        return [bloated(image[:, 0], [(image[:, 1:], system.predicate)], radius) for image, radius in pairs]
    if system.predicate.is_box:
        return [Zonotope(image[:, 0], image[:, 1:]) for image in images]
    return [Star(image[:, 0], csr_array(image[:, 1:]), system.predicate) for image in images]
