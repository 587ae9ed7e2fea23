"""How small each source's residual must be, and how far a survey of a reduced system is from that."""

from dataclasses import dataclass

import numpy as np

from urdl.flow.growth.norms import integral, row_norms
from urdl.flow.krylov.check.residual import CheckedResponse
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.interval_matrices import IntervalMatrix
from urdl.numerics.rounding import FLOOR, UNIT, ZERO
from urdl.sets.arrays import Floats


@dataclass(eq=False)
class Aim:
    """The error allowed in each `(window, quantity)`. If it is `None`, a `share` of each quantity's size is.

    `weights` make the sum of the sources' residuals 1 where it is just good enough. They follow the sizes seen so far.
    """

    ivp: InitialValueProblem
    allowed: Floats | None
    share: float
    sizes: Floats | float = 0.0

    def note(self, times: Floats, readings: Floats) -> None:
        """Takes the quantities' sizes from a survey's `(time, source, reader)`."""
        free, forced = np.einsum("tcq,cg->gtq", np.abs(self.ivp.by_column(readings)), self.ivp.groups)
        asked = times >= min(self.ivp.norm.cell.starts[0], times[-1])
        self.sizes = np.nan_to_num(free[asked].max(axis=0) + np.gradient(times) @ forced, posinf=0.0)

    @property
    def errors(self) -> Floats:
        crude = self.ivp.norm.crude
        wanted = self.share * self.sizes if self.allowed is None else self.allowed
        return np.maximum(wanted, 1e-30 * crude + ZERO)

    @property
    def weights(self) -> Floats:
        ivp, cell = self.ivp, self.ivp.norm.cell
        grown = np.exp(np.maximum(ivp.rate * cell.starts, ivp.rate * cell.ends))
        urgency = (np.stack([grown, integral(ivp.rate, cell.ends, ivp.discrete)])[..., None] / self.errors).max(1)
        weights = ivp.groups @ (urgency * ivp.gains).max(axis=1) if ivp.forward else ivp.gains @ urgency
        return np.nan_to_num(weights).clip(0, 1e200)

    @property
    def negligible(self) -> float:
        """A relative error in `A` that would just use up the aim, if it acted at the system's full speed."""
        ivp = self.ivp
        starts = row_norms(IntervalMatrix.of(ivp.sources, ivp.norm.cell).sizes, 2)
        return float(np.nan_to_num(1 / (self.weights @ starts * (1 + ivp.pace * ivp.horizon))).clip(0, 1))

    def shortfall(self, checked: CheckedResponse) -> float:
        """How many times too large those of its errors are that a better fit would lessen."""
        ends, edges = self.ivp.norm.cell.ends, checked.timeline.edges
        errors = np.sum(
            [checked.errors[name] for name in ("residual", "smoothed", "start") if name in checked.errors], 0
        )
        totals = errors[:, 0] + np.cumsum(np.diff(edges)[:, None] * errors[:, 1], axis=0)
        return float((totals[np.searchsorted(edges[1:], ends).clip(max=len(totals) - 1)] / self.errors).max())

    def excess(self, times: Floats, sizes: Floats, magnitudes: Floats, soft: Floats | None = None) -> Floats:
        """The weighted residual, where it is beyond the rounding of `A z`. All arrays are `(time, source)`."""
        durations, weighing = np.gradient(times)[:, None], np.exp(-self.ivp.rate * times)[:, None]
        sizes = np.nan_to_num(weighing * sizes, nan=1e100).clip(0, 1e100)
        floor = 4 * UNIT * (durations * weighing * magnitudes).sum(axis=0)
        beyond = np.nan_to_num(1 - floor / (durations * sizes).sum(axis=0)).clip(0)
        return shares(self.ivp, durations, sizes, None if soft is None else weighing * soft) * self.weights * beyond


def shares(ivp: InitialValueProblem, durations: Floats, sizes: Floats, soft: Floats | None) -> Floats:
    """About each time's part in the error, from a residual's size and its soft size along the first axis."""
    if soft is None:
        return durations * sizes
    squares = np.nan_to_num(3 * durations * soft**2, nan=1e200).clip(0, 1e200)
    smoothed = squares / np.sqrt(squares.sum(axis=0) + FLOOR)
    return np.fmin(durations * sizes, smoothed + ivp.unsmoothed * durations * sizes)


def directions(rows: Floats) -> tuple[Floats, Floats]:
    """The distinct directions among the rows, at least one, and each row as a mixture of them."""
    found, mixture = list[Floats](), np.zeros((len(rows), len(rows)))
    for index, row in enumerate(rows):
        if largest := np.abs(row).max():
            unit = row / largest / np.linalg.norm(row / largest)
            alike = (np.linalg.norm(unit - (unit @ other) * other) < 1e-14 for other in found)
            place = next((place for place, same in enumerate(alike) if same), len(found))
            found += [unit] * (place == len(found))
            mixture[index, place] = row @ found[place]
    return np.array(found or [rows[0]]), mixture[:, : max(len(found), 1)]
