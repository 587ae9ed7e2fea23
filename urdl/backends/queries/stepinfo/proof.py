"""Carry out a plan: cover the domain with curves for each stage, prove the claims on them, and add the tail."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.cells import split
from urdl.backends.methods.enclosure.covering.subdomains import Subdomain
from urdl.backends.methods.enclosure.tails.tails import Tails
from urdl.backends.queries.stepinfo import changing, constant
from urdl.backends.queries.stepinfo.bands import outer_band
from urdl.backends.queries.stepinfo.claims import Claim
from urdl.backends.queries.stepinfo.curves import MISDATED, Curves
from urdl.backends.queries.stepinfo.jobs import FitJob
from urdl.backends.queries.stepinfo.measures import FINAL, OVERSHOOT, PEAK, RISE, RISE_TO, SETTLING
from urdl.backends.queries.stepinfo.members import Responses
from urdl.backends.queries.stepinfo.search import LevelSearch
from urdl.backends.queries.stepinfo.stages import ALWAYS, Stage, Staging
from urdl.numerics.rounding import above, gamma, or_infinite, widened
from urdl.sets.arrays import Floats

# Curves whose error is up to this many times what was allowed are not worth a split.
_NEAR_ENOUGH = 1.5
# Of the gap, the share that the search may take. Of the budget, the share of one search.
_MARGIN, _FOR_SEARCH = 0.2, 0.06


@dataclass(frozen=True, eq=False)
class Proved:
    """`levels` are as `(side, figure)`, and `band` as `(side, window)`. The `points` are members that came close.

    `obstacle` is a sentence on why the bounds may be wide, if there is a reason besides the budget.
    """

    levels: Floats
    windows: tuple[Floats, Floats]
    band: Floats
    points: tuple[Floats, ...]
    modelled: bool
    obstacle: str


class Proof:
    """The claims in `_shown` hold at their levels. Those that are for all times hold up to the time `_covered`."""

    def __init__(self, plan: Staging, subdomains: list[Subdomain], tails: Tails, responses: Responses) -> None:
        self._plan, self._subdomains, self._tails, self._responses = plan, subdomains, tails, responses
        self._margins = np.maximum(_MARGIN * plan.gaps, 1e-9 * np.array([0, 0, 0, plan.risen, plan.quiet]))
        self._levels, self._shown = plan.extremes + self._margins, np.zeros(plan.extremes.shape, dtype=bool)
        self._band, self._points = np.full((2, len(plan.windows[0])), np.inf), dict[tuple[int, int], Floats]()
        self._covered, self._final_error, self._obstacle = 0.0, 0.0, ""
        if any(each.overlaps for each in subdomains):
            self._obstacle = "The `domain` lines tie too many parameters together, so the proof covers their box."

    def carry_out(self, stage: Stage, budget: ProofBudget) -> bool:
        """False if a cell has no curves. The stage then proves nothing."""
        plan, levels, band = self._plan, self._levels.copy(), np.full(self._band.shape, -np.inf)
        has_band = ALWAYS[0] in stage.claims and stage.starts[0] == 0
        for job, curves in self._covering(stage, budget):
            if curves is None:
                self._obstacle = (
                    f"The responses could not be followed from time {stage.starts[0]:.3g} to {stage.ends[-1]:.3g} "
                    "within the budget of work, and a Lyapunov function bounds them only roughly."
                )
                return False
            self._final_error = max(self._final_error, curves.step_error)
            for place in stage.claims:
                part = curves.until(2 * plan.risen) if place[1] == RISE else curves
                search = LevelSearch(Claim(*place, self._responses.within), part, levels[place], self._margins[place])
                work = min(_FOR_SEARCH * budget.total, max(budget.left, 0) + budget.total / 300)
                search.run(plan.extremes[place] + plan.gaps[place], work, budget.context)
                budget.spend(search.work)
                levels[place] = search.level
                if search.point is not None:
                    point = job.expander().parameters_at(search.point[None])[0]
                    self._points[place] = job.subdomain.parameters_at(point)
            if has_band:
                outer, work = outer_band(curves, *plan.windows, plan.gaps[0, PEAK])
                band = np.maximum(band, outer)
                budget.spend(work)
        self._levels, self._shown[tuple(np.transpose(stage.claims))] = levels, True
        self._band = band if has_band else self._band
        self._covered = float(stage.ends[-1]) if ALWAYS[0] in stage.claims else self._covered
        return True

    def so_far(self) -> Proved:
        levels, (starts, ends) = np.where(self._shown, self._levels, np.inf), self._plan.windows
        levels[:, FINAL] = np.minimum(levels[:, FINAL], self._by_tails(np.array([self._responses.far]), np.inf)[:, 0])
        most, least = levels[0, FINAL], -levels[1, FINAL]
        if 0 < least <= most < np.inf:
            levels = self._for_all_time(levels, least, most)
        else:
            levels[:, PEAK:] = np.inf
        levels[1, OVERSHOOT:] = np.minimum(levels[1, OVERSHOOT:], 0.0)
        band = np.minimum(self._band, self._by_tails(starts, ends))
        band[0] = np.minimum(band[0], levels[0, PEAK])
        modelled = any(each.is_rounded or each.overlaps for each in self._subdomains)
        modelled |= self._responses.system.schedule is not None
        return Proved(or_infinite(levels), (starts, ends), band, tuple(self._points.values()), modelled, self._obstacle)

    def _for_all_time(self, levels: Floats, least: float, most: float) -> Floats:
        """The steps lie between these two."""
        drift, settled = self._tail(self._responses.within * least * (1 - gamma(4)))
        always, later = [PEAK, OVERSHOOT, SETTLING], above(np.array([most + drift, drift / least, settled]), 2)
        levels[0, always] = np.maximum(levels[0, always], later) if self._covered else later
        levels[1, PEAK] = min(levels[1, PEAK], -least)
        levels[:, RISE:] += MISDATED * max(self._covered, self._plan.quiet)
        if self._responses.system.discrete:
            levels[0, SETTLING] = max(levels[0, SETTLING], np.ceil(settled))
            levels[:, RISE:] = np.floor(levels[:, RISE:])
        if self._responses.within < 1 - RISE_TO:
            levels[0, RISE] = min(levels[0, RISE], levels[0, SETTLING])
        return levels

    def _tail(self, within: float) -> tuple[float, float]:
        """How far a response can be from its final value after the time covered, and from when on it is so close."""
        tails = self._tails
        if tails.period:
            drift = 2 * self._final_error if self._covered else np.inf
            return drift, 0.0 if drift <= within else np.inf
        late = max(tails.time_for(np.array([0.999 * within])), 0.0)
        drift, then = tails.drift(np.array([self._covered, late]))[:, 0].tolist()
        return drift, 0.0 if drift <= within else late if then <= within else np.inf

    def _by_tails(self, starts: Floats, ends: Floats | float) -> Floats:
        """Rough bounds on the response and its negative."""
        sign, origin = self._responses.sign, self._responses.origin
        outer = self._tails.outer(starts, ends + 0 * starts)[:: int(sign), :, 0]
        return widened(outer - sign * origin * np.array([[1.0], [-1.0]]), np.spacing(abs(origin)))

    def _covering(self, stage: Stage, budget: ProofBudget) -> Iterator[tuple[FitJob, Curves | None]]:
        fit = changing.fit if self._responses.system.schedule else constant.fit
        rest = stage.allowed, stage.paced, self._tails, self._responses.sign, self._responses.origin
        todo = deque(FitJob(each, each.cell(stage.starts, stage.ends), *rest) for each in self._subdomains)
        while todo:
            jobs = [todo.popleft() for _ in range(min(budget.batch(), len(todo)))]
            for job, found in zip(jobs, budget.map(fit, jobs), strict=True):
                budget.spend(found.work)
                is_worth = not found.excess <= _NEAR_ENOUGH or not found.curves
                is_worth &= budget.left > (1.5 * (len(todo) + 2) * found.work if found.curves else 0)
                parts = split(job.subdomain, job.cell, found.blame) if is_worth else []
                todo.extend(replace(job, subdomain=subdomain, cell=cell) for subdomain, cell in parts)
                if not (parts or found.curves) and job.allowed.min() < self._plan.rough:
                    todo.append(replace(job, allowed=job.allowed.clip(self._plan.rough)))
                elif not parts:
                    yield job, found.curves
