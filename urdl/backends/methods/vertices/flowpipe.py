"""`vertices` for `verify`. A region is held against the hull of all the vertex sets, since it may lie between them."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from urdl.backends.checking.flowpipes import TIE, Doubt, FixedFlowpipe, covers_all_time
from urdl.backends.falsify.depth import by_columns, natural_units
from urdl.backends.falsify.regions import Region, facing
from urdl.backends.methods.vertices.reach import Extremes, extremes, group_of, vertex_groups
from urdl.flow.batch import Flow
from urdl.flow.impulse import ImpulseResponse
from urdl.flow.propagators import dense
from urdl.flow.windows import windows_over
from urdl.numerics.rounding import ZERO
from urdl.problem.context import Context, Unfinished
from urdl.problem.lifted import Lifted
from urdl.problem.properties import HalfSpace
from urdl.problem.queries import Verify
from urdl.problem.results import Guarantee, VerifyAnswer
from urdl.sets.arrays import Floats, Mask
from urdl.sets.polytope import Polytope


class VertexHull(FixedFlowpipe):
    # Each costs a pass over all the vertices and instants.
    most_directions = 300

    def __init__(self, query: Verify, options: Mapping[str, float], context: Context) -> None:
        super().__init__(query, options, context)
        self._groups = vertex_groups(query, query.property.quantities)

    @property
    def claim(self) -> VerifyAnswer:
        whole = covers_all_time(self.query, self.ends, self.ends)
        guarantee = Guarantee("exact", "interval" if whole and len(self.query.when.instants) > 1 else "instants")
        return VerifyAnswer(method="vertices", guarantee=guarantee, verdict="proved" if whole else "unknown")

    @cached_property
    def ends(self) -> Floats:
        instants = self.query.when.instants
        return windows_over(instants, discrete=True)[0] if self.query.system.discrete else instants

    def supports(self, half: HalfSpace) -> Floats:
        _, found, row = self._extremes[half.quantity]
        return found.outer[half.side, :, row]

    def beyond(self, half: HalfSpace, unsure: Mask) -> Doubt:
        (points, found, row), limit = self._extremes[half.quantity], half.sign * half.limit
        at = half.side, int(np.flatnonzero(unsure)[found.attained[half.side, unsure, row].argmax()]), row
        outer, size = self.supports(half)[unsure].max(), abs(limit) + np.abs(found.attained[..., row]).max()
        tie = bool(np.isfinite(outer) and outer - found.attained[at] <= TIE * size + ZERO)
        # A value that rounding swamps is not that of a run.
        reached = found.attained[at] if found.rounding[at] <= TIE * abs(found.attained[at]) else -np.inf
        point, time = points[found.vertex[at]], float(self.ends[at[1]])
        return Doubt(point, time, partial(_advice, outer), half, reached - limit, outer - limit, tie)

    def separating(self, region: Region, window: int) -> tuple[Floats, Floats, Doubt]:
        watching, limits = facing(self.query.system, self.query.property, region)
        group, time = group_of(self.query, watching, np.arange(len(region))), float(self.ends[window])
        system, points, visited = group.system, group.points, list[Floats]()

        def supports(system: Lifted) -> Floats:
            self.context.check_time()
            return Flow(dense(system), np.array([time])).supports(points, 1e-6)[:, :, 0]

        def furthest(weights: Floats) -> Floats:
            visited.append(points[np.nan_to_num(supports(system.along(weights[None]))[0, :, 0], nan=-np.inf).argmax()])
            impulse = ImpulseResponse.of(system, visited[-1], time)
            alpha = system.predicate.argmax(weights @ impulse.generators)
            return impulse.center + impulse.generators @ alpha + impulse.effect(impulse.worst_signals(weights))

        above, below = supports(system).max(axis=1)
        units = natural_units(np.maximum(above + below, 0) / 2, (above - below) / 2, limits)
        found = by_columns(-limits, furthest, np.zeros((len(region), 0)), Polytope.cube(0), units)
        weights, tie = (found[1], abs(found[0]) <= TIE) if found else (np.ones(len(region)), False)
        outer = extremes(system.along(weights[None]), points, self.ends, self.context).outer[0, :, 0]
        advice = "It meets the hull of the sets. Move the region slightly, or use `enclosure`."
        return weights, outer, Doubt(visited[-1], time, lambda: advice, tie=tie)

    @cached_property
    def _extremes(self) -> dict[int, tuple[Floats, Extremes, int]]:
        """For each quantity, its group's vertices and extremes, and its place in the group."""
        found = ((each, extremes(each.system, each.points, self.ends, self.context)) for each in self._groups)
        return {int(row): (group.points, own, place) for group, own in found for place, row in enumerate(group.rows)}


def _advice(outer: float) -> str:
    if not np.isfinite(outer):
        raise Unfinished("The bounds overflowed. Try an earlier time.")
    return "The gap is the allowance for rounding and for the inputs. Try an earlier time."
