"""One member of a large family, followed through time in a Krylov space. It guides searches, and proves nothing."""

from dataclasses import dataclass

import numpy as np

from urdl.flow.growth import norms
from urdl.flow.krylov import fitted as responses
from urdl.flow.krylov.check.timeline import ChebyshevTimeline, derivative
from urdl.flow.krylov.guess.aims import Aim
from urdl.flow.samples import areas, piecewise_values, running_total
from urdl.flow.windows import Cell
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats

# As a share of each quantity's size. It is a bound on the error, which is mostly far smaller.
_ACCURACY = 1e-5
# No other way that takes less than this is worth replacing.
_LEAST_WORK = 5e8


@dataclass(frozen=True, eq=False)
class KrylovResponse:
    """`H exp(M t) [start, G]`, as `(piece, degree, column, quantity)`. The first `free` columns are `start`'s."""

    timeline: ChebyshevTimeline
    response: Floats
    free: int
    work: float

    @classmethod
    def of(cls, system: Lifted, point: Floats, horizon: float, most: float) -> "KrylovResponse | None":
        """None where it would take more work than `most`, or where it has no norm to go by."""
        if most < _LEAST_WORK or not horizon:
            return None
        with np.errstate(all="ignore"):
            found, spent = norms.candidates(system, Cell(point, point, np.zeros(1), np.array([horizon])), most / 4)
            plan = responses.plan(found[0])
            if plan is None or 4 * plan.cost > most:
                return None
            response = responses.response(plan, Aim(plan.ivp, None, _ACCURACY), min(most, 30 * plan.cost + 1e10))
        if response.checked is None:
            return None
        checked = response.checked
        return cls(checked.timeline, checked.response[0], system.start.shape[1], spent + response.work)

    def states(self, times: Floats) -> Floats:
        """The responses to the start, as `(time, column, quantity)`."""
        return self._at(self.response[:, :, : self.free], times)

    def kernels(self, end: float) -> tuple[Floats, Floats, Floats]:
        """Lags from 0 to `end` that resolve the signals' responses, and those and their slopes at each."""
        timeline, forced = self.timeline, self.response[:, :, self.free :]
        if timeline.discrete:
            lags = np.arange(end + 1)
        else:
            shares = np.arange(6 * timeline.degree) / (6 * timeline.degree)
            lags = np.unique(np.append(timeline.edges[:-1, None] + timeline.widths[:, None] * shares, end).clip(0, end))
        slopes = np.einsum("jk,pkcq,p->pjcq", derivative(timeline.degree), forced, 2 / timeline.widths)
        return lags, self._at(forced, lags), self._at(slopes, lags)

    def pushes(self, times: Floats) -> Floats:
        """About the most that the signals add by each time, as `(time, quantity)`."""
        lags, kernels, _ = self.kernels(float(times.max()))
        totals = running_total(areas(np.abs(kernels).sum(axis=1).T, lags, self.timeline.discrete))
        return np.array([np.interp(times, lags, each) for each in totals]).T

    def _at(self, response: Floats, times: Floats) -> Floats:
        pieces = np.searchsorted(self.timeline.edges[1:-1], times)
        values = piecewise_values(np.moveaxis(response, 1, -1), pieces, self.timeline.weights(times, pieces))
        return np.moveaxis(values, -1, 0)
