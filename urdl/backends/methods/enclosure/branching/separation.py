"""Show that the reachable set misses some bad regions, refining only where it comes close."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.checking.flowpipes import Doubt, Suspect
from urdl.backends.falsify.regions import deepest
from urdl.backends.methods.enclosure.branching.causes import NEAR, Cause, overflowed
from urdl.backends.methods.enclosure.branching.reached import ROUNDING
from urdl.backends.methods.enclosure.branching.separation_test import Mixture, SeparationTest, Thresholds
from urdl.backends.methods.enclosure.budget import PATIENCE, ProofBudget
from urdl.backends.methods.enclosure.covering.cells import bound_cell, split
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain, subdomains
from urdl.backends.methods.enclosure.engines.engine import CellBound
from urdl.flow.windows import Cell, windows_over
from urdl.numerics.queues import PriorityQueue
from urdl.numerics.rounding import FLOOR
from urdl.problem.lifted import lift
from urdl.problem.properties import Property
from urdl.problem.slicing import upstream
from urdl.problem.system import System
from urdl.sets.arrays import Floats, Mask

_WINDOWS = 48
_MOST_STRETCHES = 3
_MOST_MIXTURES = 8
_PROGRAM_COST = 2e7


@dataclass(frozen=True, eq=False)
class _Task:
    """`open[region, window]` is what is left to show. `slack` is for the quantities, then the mixtures."""

    subdomain: Subdomain
    cell: Cell
    open: Mask
    slack: Floats
    mixtures: tuple[Mixture, ...] = ()
    doubt: Doubt | None = None


def _look(job: tuple[_Task, Thresholds, float]) -> tuple[CellBound, SeparationTest]:
    task, tests, work = job
    system = task.subdomain.system.along(tests.directions) if task.mixtures else task.subdomain.system
    cell = replace(task.cell, enough=tests.enough(task.open))
    found = bound_cell(task.subdomain, system, cell, task.slack, work)
    return replace(found, tiles=None), SeparationTest(tests, found, task.open, system.signals > 0)


class Separation:
    """A proof in progress, over a window of time. The cells that come closest to a limit go first.

    It is `modelled` once it rests on a bound whose rounding is.
    """

    def __init__(
        self,
        system: System,
        property: Property,
        window: tuple[float, float],
        budget: ProofBudget,
        effort: float,
        after_ticks: bool = False,
    ) -> None:
        """If `after_ticks`, the values before a tick at the window's start do not count."""
        self._system, self._property, self._budget, self._effort = system, property, budget, effort
        self.modelled = self._is_bounded = False
        self._rows, (start, end) = property.rows, window
        self._span, self._stuck = end - start, list[Doubt]()
        # A region of several half-spaces needs windows so short that one direction serves each.
        self._windows = _WINDOWS * (1 if all(len(region) == 1 for region in property.bad) else 3)
        instants = np.array([start, end]) if system.discrete else np.unique(np.linspace(start, end, self._windows + 1))
        starts, ends = windows_over(instants, system.discrete)
        everything = np.ones((len(property.bad), len(starts)), dtype=bool)
        anything = np.full((2, len(starts), len(self._rows)), np.inf)
        sliced = upstream(lift(system, property.quantities.matrix), self._rows)
        tasks = (
            _Task(each, replace(each.cell(starts, ends), after=start if after_ticks else None), everything, anything)
            for each in subdomains(sliced, system.domain)
        )
        self._queue = PriorityQueue(tasks)

    @property
    def doubts(self) -> list[Doubt]:
        """What is not proved, the most doubtful first. There is none only once all is."""
        waiting = [task.doubt or Doubt(None, task.cell.starts[0]) for task in self._queue.first(len(self._queue))]
        return sorted(self._stuck, key=lambda doubt: not doubt.tie) + waiting

    def run(self, share: float, suspect: Suspect) -> bool:
        """Go on until all is settled, this share of the budget is spent, or `suspect` says to stop. True if it did."""
        budget = self._budget
        while self._queue and (budget.spent < share * budget.total or self._queue.first(1)[0].doubt is None):
            if not self._is_bounded and budget.spent > PATIENCE * budget.total and self._queue.first(1)[0].doubt:
                break
            budget.context.budget.check()
            batch = self._queue.first(budget.batch())
            work, successors = budget.left / len(batch), []
            # A doubt's advice cannot travel to a worker.
            jobs = [(replace(task, doubt=None), self._thresholds(task.mixtures), work) for task in batch]
            for task, (_, tests, _), (found, separation) in zip(batch, jobs, budget.map(_look, jobs), strict=True):
                budget.spend(found.work + (separation.tiles.work if separation.tiles else 0.0))
                self._is_bounded |= bool(np.isfinite(found.outer).any())
                self.modelled |= found.modelled and bool(separation.tiles or (task.open != separation.open).any())
                if (followers := self._follow_up(task, tests, found, separation, suspect)) is None:
                    return True
                successors += followers
            for _ in batch:
                self._queue.pop()
            for urgency, task in successors:
                self._queue.push(urgency, task)
        return False

    def _follow_up(
        self, task: _Task, tests: Thresholds, found: CellBound, separation: SeparationTest, suspect: Suspect
    ) -> list[tuple[float, _Task]] | None:
        """What is left to do in the task's cell, or None to stop."""

        def doubt(among: Mask) -> Doubt:
            return self._doubt(task, found, tests, separation, among)

        if separation.crossed.any():
            # The earliest place is tried too, in case the worst is too far gone to replay.
            earliest = separation.crossed & (separation.crossed.any(axis=0).cumsum() == 1)
            places = (separation.closest(among) for among in (separation.crossed, earliest))
            if any(suspect(task.subdomain.parameters_at(found.points[at]), found.times[at].item()) for _, at in places):
                return None
        mixtures = self._new_mixtures(task, tests, separation, suspect)
        if mixtures is None:
            return None
        if separation.exhausted.any():
            self._stuck.append(doubt(separation.exhausted))
        if not separation.chosen.any():
            return []

        successor = replace(
            task, open=separation.open, slack=separation.slack(task.slack), doubt=doubt(separation.chosen)
        )
        if separation.blocked.any():
            followers = self._unblocked(self._with_mixtures(successor, mixtures), found, separation, task.slack)
        elif separation.is_limited(task.slack):
            followers = self._split(successor, found.blame) or self._zoomed(successor, found)
        else:
            followers = [successor]
        if not followers:
            self._stuck.append(doubt(separation.chosen))
        urgency = float(separation.relative[separation.chosen].min())
        return [(urgency, part) for follower in followers for part in self._in_stretches(follower)]

    def _thresholds(self, mixtures: Sequence[Mixture]) -> Thresholds:
        return Thresholds.of(self._property.bad, self._rows, mixtures)

    def _with_mixtures(self, task: _Task, mixtures: list[Mixture]) -> _Task:
        """The newest few mixtures are kept. Each gets the slack that its quantities have between them."""
        kept, slack = (*task.mixtures, *mixtures)[-_MOST_MIXTURES:], task.slack[..., : len(self._rows)]
        sizes = abs(self._thresholds(kept).directions[len(self._rows) :])
        mixed = np.broadcast_to(slack.min(axis=0) @ sizes.T, (*slack.shape[:2], len(kept)))
        return replace(task, mixtures=kept, slack=np.dstack([slack, mixed]))

    def _unblocked(self, task: _Task, found: CellBound, separation: SeparationTest, asked: Floats) -> list[_Task]:
        """For when no one direction serves the whole cell: crop it, and cut it where the pieces are coarsest."""
        cell, subdomain, tiles = task.cell, task.subdomain, separation.tiles
        if not np.isfinite(asked).any():
            return [task]
        if found.blame.any():
            return self._split(task, found.blame)
        piece = cell.upper - cell.lower
        if tiles is not None:
            doubtful = ((separation.depths >= 0) & task.open).any(axis=(1, 2))
            piece = (tiles.upper - tiles.lower)[doubtful].max(axis=0)
            # The tiles' corners are rounded, so the cropped cell keeps a margin.
            lower = np.maximum(tiles.lower[doubtful].min(axis=0) - piece / 100, cell.lower)
            upper = np.minimum(tiles.upper[doubtful].max(axis=0) + piece / 100, cell.upper)
            task = replace(task, cell=replace(cell, lower=lower, upper=upper))
        widths, window = piece / (subdomain.upper - subdomain.lower).clip(FLOOR), cell.ends[0] - cell.starts[0]
        if window > self._span * max(widths.max(initial=0.0), 1e-10):
            return self._halved_in_time(task)
        has_new_directions = task.slack.shape[2] > asked.shape[2]
        if halves := self._split(task, widths):
            return halves
        return self._halved_in_time(task) if task.open.any(axis=0).sum() > 1 else [task] * has_new_directions

    def _split(self, task: _Task, blame: Floats) -> list[_Task]:
        return [replace(task, subdomain=part, cell=cell) for part, cell in split(task.subdomain, task.cell, blame)]

    def _zoomed(self, task: _Task, found: CellBound) -> list[_Task]:
        """With no parameter to blame, the same work may still do better on a shorter time."""
        shorter = np.ptp(np.flatnonzero(task.open.any(axis=0))) + 1 <= len(task.cell.starts) / 2
        return [task] if shorter and np.isfinite(found.reached).any() else []

    def _halved_in_time(self, task: _Task) -> list[_Task]:
        windows = np.flatnonzero(task.open.any(axis=0))
        early = np.arange(task.open.shape[1]) < windows[len(windows) // 2]
        return [replace(task, open=task.open & half) for half in (early, ~early) if (task.open & half).any()]

    def _in_stretches(self, task: _Task) -> Iterator[_Task]:
        """Crop the task to the few stretches of time that are open, and cut short ones into finer windows."""
        windows, cell = np.flatnonzero(task.open.any(axis=0)), task.cell
        # Signals make each stretch pay for all the time before it.
        breaks = np.argsort(-np.diff(windows), kind="stable")[
            : 0 if task.subdomain.system.signals else _MOST_STRETCHES - 1
        ]
        for stretch in np.split(windows, np.sort(breaks[np.diff(windows)[breaks] > 4]) + 1):
            kept = np.arange(stretch[0], stretch[-1] + 1)
            starts, ends = cell.starts[kept], cell.ends[kept]
            if ends[0] - starts[0] > 1e-10 * ends[-1] and (parts := self._windows // len(kept)) > 1:
                edges = np.linspace(starts[0], ends[-1], parts * len(kept) + 1)
                starts, ends, kept = edges[:-1], edges[1:], np.repeat(kept, parts)
            slack = np.where(task.open[:, kept].sum(axis=0)[:, None] > 0, task.slack[:, kept], np.inf)
            yield replace(task, cell=replace(cell, starts=starts, ends=ends), open=task.open[:, kept], slack=slack)

    def _new_mixtures(
        self, task: _Task, tests: Thresholds, separation: SeparationTest, suspect: Suspect
    ) -> list[Mixture] | None:
        """The best separating directions at a few of the places that may be deepest in a region. None to stop."""
        cell, tiles, places, found = task.cell, separation.tiles, np.argwhere(separation.blocked), list[Mixture]()
        if not len(places):
            return []
        depths = separation.depths[:, tests.region[places[:, 0]], places[:, 1]]
        for place in dict.fromkeys([int(depths.max(axis=0).argmax()), len(places) // 2, len(places) - 1]):
            (test, window), tile = places[place], depths[:, place].argmax()
            box = (cell.lower, cell.upper) if tiles is None else (tiles.lower[tile], tiles.upper[tile])
            point = task.subdomain.parameters_at(task.subdomain.part(*box).interior_point())
            region, time = int(tests.region[test]), float(cell.starts[window] + cell.ends[window]) / 2
            run = deepest(self._system, self._property, self._property.bad[region], point, time)
            self._budget.spend(_PROGRAM_COST)
            if run.depth >= 0 and suspect(point, time):
                return None
            if run.depth < 0 and np.count_nonzero(run.weights) > 1:
                weights = run.weights / run.weights.sum()
                known = (old.weights for old in (*task.mixtures, *found) if old.region == region)
                if not any(np.allclose(weights, old, rtol=0.01, atol=0) for old in known):
                    found.append(Mixture(region, weights))
        return found

    def _doubt(
        self, task: _Task, found: CellBound, tests: Thresholds, separation: SeparationTest, among: Mask
    ) -> Doubt:
        test, at = separation.closest(among)
        point, time = task.subdomain.parameters_at(found.points[at]), float(found.times[at])
        if not tests.alone[test]:
            return Doubt(point, time)
        # Where the two inner bounds cross, neither need be the value of a run.
        is_real = found.reached[:, at[1], at[2]].sum() >= -ROUNDING * abs(found.reached[at])
        reached, bound = np.array([found.reached[at] if is_real else -np.inf, found.outer[at]]) - tests.limit[test]
        rounding = found.rounding[at] / (found.outer[at] - found.reached[at])
        cause = Cause(task.subdomain, found.blame, rounding, is_waiting=task.doubt is None)
        (half,), has_overflowed = self._property.bad[tests.region[test]], np.isposinf(found.estimate[at])

        def advice() -> str:
            name, names = self._property.quantities.names[half.quantity], self._system.domain.names
            if not np.isfinite(bound):
                raise overflowed(name) if has_overflowed else cause.unbounded(name, names)
            return cause.sentence(names, self._effort, self._budget.left <= 0 and bound < -NEAR * reached < np.inf)

        return Doubt(point, time, advice, half, reached, bound, bool(separation.tied[test, at[1]]))
