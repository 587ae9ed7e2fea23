"""Choose each axis's degree from the majorant on Bernstein ellipses, and sample the response at those nodes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import WORK_PER_BOUND, CellBound, Engine
from urdl.backends.methods.enclosure.engines.interpolation.nodes import HIGHEST_DEGREE, Ellipses, Nodes, node_count
from urdl.backends.methods.enclosure.engines.interpolation.sampled_response import (
    cost_to_follow,
    is_swept,
    member_cost,
    sample_response,
)
from urdl.backends.methods.enclosure.engines.interpolation.total_error import (
    FOR_INTERPOLATION,
    FOR_OVERSHOOT,
    FOR_TIME,
    cell_bound,
)
from urdl.flow.growth.majorant import Majorant
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

_ELLIPSES = np.array([1.03, 1.08, 1.2, 1.5, 2.2, 4, 8, 20, 80, 600, 2e4, 1e7])
_FOR_ROUNDING = 0.15
# A majorant whose logarithm is this far above the centre's is worth tightening by a split.
_LOOSE = 2.0
_MOST_NODES = 250_000
_LOW_DEGREE = 20
_CALL_COST = 2.5e7
# A full grid of nodes is exponential in the number of axes. These are the degrees of a rough look, for each number.
_ROUGH: tuple[list[int], ...] = ([], [16], [6] * 2, [3] * 3, [2] * 4)
# A grid that costs no more than this is quicker than any other engine. None other follows more radians than that.
_QUICK, _MOST_TURNS = WORK_PER_BOUND / 8, 2000


@dataclass(frozen=True, eq=False)
class GridPlan:
    """A plan with `blame` is not worth carrying out: the cell should be split instead.

    Where the system is `too_fast` to follow, the majorant is the envelope of its swings, and the only outer bound.
    """

    majorant: Majorant
    rounding: Floats
    nodes: Nodes
    work: float
    blame: Floats | None = None
    too_fast: bool = False


class Interpolation(Engine):
    @cached_property
    def cost(self) -> float:
        if (rank := len(self.cell.axes(self.system))) >= len(_ROUGH):
            return np.inf
        return node_count(_ROUGH[rank]) * self._node_cost + 6 * _case_cost(self.system)

    def beats(self, other_cost: float) -> bool:
        """Whether the plan is a better choice than an engine of that cost, which steps through every swing."""
        plan, halving = self.plan, 4 if is_swept(self.system, self.cell) else 1
        planned = node_count(plan.nodes.degrees) * self._node_cost * halving if plan.blame is None else np.inf
        return plan.too_fast or plan.majorant.turns(0.0) > _MOST_TURNS or planned <= max(_QUICK, 4 * other_cost)

    @cached_property
    def plan(self) -> GridPlan:
        system, cell, slack, work = self.system, self.cell, self.slack, self.work
        swept = is_swept(self.system, self.cell)
        # Rounding grows with the number of products behind a value, which doubling and halving keep near this.
        steps = len(cell.starts) + 100 * bool(system.signals or cell.ends[-1] > cell.starts[0])
        majorant = Majorant(system, cell.center, cell.radius, cell.starts, cell.ends, steps)
        rank, rounding = len(majorant.axes), majorant.rounding()
        nodes = Nodes(cell, majorant.axes, _ROUGH[rank], np.full((rank, *rounding.shape), np.inf))
        rough = GridPlan(majorant, rounding, nodes, _CALL_COST + 6 * _case_cost(system))
        if not rank or self.is_rough:
            return rough
        rough = replace(rough, work=rough.work + rank * len(_ELLIPSES) * _case_cost(system))
        if (2**rank * rounding > _FOR_ROUNDING * slack).any() and (blame := _inflation(majorant)).any():
            return replace(rough, blame=blame)
        if swept and cost_to_follow(system, cell, majorant.turns(cell.starts[0])) > max(work, 4 * WORK_PER_BOUND):
            return replace(rough, too_fast=True)
        # Accuracy far below the rounding allowance buys nothing.
        allowed = np.maximum(FOR_INTERPOLATION * slack.min(axis=0), np.nan_to_num(rounding, posinf=0) / 100)
        ellipses = Ellipses(_ELLIPSES, majorant.on_ellipses(_ELLIPSES))
        degrees = ellipses.degrees(allowed)
        # Splitting lowers a high degree, but at a low one it only adds nodes. Halving the steps will multiply the work.
        worth, count = work if max(degrees) <= _LOW_DEGREE else min(work, WORK_PER_BOUND), node_count(degrees)
        worth /= 8 if swept and max(degrees) > _LOW_DEGREE / 2 else 2
        if max(count, 3 * max(degrees)) > _MOST_NODES or count * self._node_cost > max(worth, self.cost):
            hopeless = min(degrees) >= HIGHEST_DEGREE
            return replace(rough, blame=_inflation(majorant) + 1e-6 if hopeless else np.array(degrees) - 0.99)
        return replace(rough, nodes=replace(nodes, degrees=degrees, errors=np.array(ellipses.errors(degrees))))

    def bound(self) -> CellBound:
        system, cell, slack, plan = self.system, self.cell, self.slack, self.plan
        majorant, nodes, blame = plan.majorant, plan.nodes, np.zeros(len(cell.lower))
        crude = majorant.real + plan.rounding
        if plan.blame is not None:
            blame[majorant.axes] = plan.blame
            return replace(CellBound.nothing(cell, system.watched, blame).within(crude), work=plan.work)
        points, for_time = nodes.points, FOR_TIME + FOR_OVERSHOOT * (not nodes.degrees)
        aim = None if self.is_rough or plan.too_fast else for_time * slack.min(axis=0)
        allowed = 4 * len(points) * self._node_cost + WORK_PER_BOUND / 10 if aim is None else self.work
        sampled = sample_response(system, points, nodes.lebesgue, cell, aim, majorant, allowed)
        found = cell_bound(system, nodes, sampled, plan.rounding, slack)
        found = found.within(crude, found.rounding)
        unmet = np.isfinite(slack) & np.isfinite(found.estimate) & ~(found.outer - found.reached <= slack)
        if nodes.degrees and unmet.any() and not found.blame.any():
            blame[majorant.axes] = _inflation(majorant, 0.002 if plan.too_fast else _LOOSE)
        return replace(found, blame=found.blame + blame, work=found.work + plan.work)

    @cached_property
    def _node_cost(self) -> float:
        return member_cost(self.system, self.cell)


def _case_cost(system: Lifted) -> float:
    return 20.0 * system.size**3 + 3000.0 * system.size**2


def _inflation(majorant: Majorant, loose: float = _LOOSE) -> Floats:
    """Each axis's part in a majorant that is loose enough for splitting to tighten it, or else zeros."""
    total, by_axis = majorant.inflation()
    return by_axis.clip(1e-6) * (total > loose)
