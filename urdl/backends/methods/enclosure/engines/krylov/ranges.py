"""From a sampled response to a bound on a cell.

outer = the largest support of the polynomial at a time of the window + the errors at that time
reached = what the polynomial attains at one point and time - the errors there
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from urdl.backends.methods.enclosure.engines.engine import CellBound
from urdl.backends.methods.enclosure.engines.krylov.sampling import KrylovSamples
from urdl.backends.methods.enclosure.engines.search.majorants import PolynomialResponse, attained_extents
from urdl.backends.methods.enclosure.engines.search.supports import Supports, SupportSearch
from urdl.flow.samples import areas, running_total
from urdl.flow.windows import Cell
from urdl.numerics.expansions import Expander
from urdl.numerics.rounding import above, gamma
from urdl.numerics.sparse_chebyshev import LowerSet, basis, find
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats
from urdl.sets.star import extents

_FOR_SEARCH = 0.2
_CHUNK, _MOST_POINTS = 4_000_000, 48


@dataclass(frozen=True, eq=False)
class Ranges:
    """`errors` are a sampled response's, or those of them that a test keeps."""

    system: Lifted
    cell: Cell
    expander: Expander
    sampled: KrylovSamples
    errors: dict[str, Floats]

    def bound(self, slack: Floats, work: float) -> CellBound:
        """The blame is for the gaps that the search over the box left open."""
        response, watched = self.sampled.checked.response, self.system.watched
        each = len(response) * response.shape[3] * (len(self.sampled.pieces) + len(self.sampled.samples.entries[0]))
        stride, spent, parts = max(1, _CHUNK // each), 0.0, []
        for first in range(0, watched, stride):
            chunk = slice(first, min(first + stride, watched))
            parts.append(
                self._bound(chunk, slack[..., chunk], (work - spent) * (chunk.stop - first) / (watched - first))
            )
            spent += parts[-1].work
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=2)
            for name in ("outer", "reached", "points", "times", "attained")
        }
        errors = {name: np.hstack([part.errors[name] for part in parts]) for name in parts[0].errors}
        return CellBound(**joined, errors=errors, blame=np.max([part.blame for part in parts], axis=0), work=spent)

    def _bound(self, chunk: slice, slack: Floats, work: float) -> CellBound:
        samples, (terms, free, forced, margin) = self.sampled.samples, self._polynomials(chunk)
        errors = {name: each[chunk] for name, each in self.errors.items()}
        margins = above(sum(errors.values()) + margin, len(errors))
        doubts = above(sum(each for name, each in errors.items() if name != "chord") + margin, len(errors))

        # The constant term's support, and the sizes of all the other terms.
        sizes, pushes = np.abs(free).sum(axis=2), samples.integrals(np.abs(forced).sum(axis=2))[..., samples.entries[0]]
        operations = sum(free.shape[1:3]) + sum(forced.shape[2:]) + 12
        rounding = gamma(operations) * (sizes + pushes).sum(axis=1)
        spread = sizes[:, 1:].sum(axis=1) + pushes.sum(axis=1) + rounding
        constant = np.array(extents(free[:, 0].swapaxes(1, 2), self.system.predicate))
        outer = self._by_window(constant + spread + margins)

        axes = len(self.expander.axes)
        doubts += 2 * rounding + self._term_errors(terms) @ (sizes + pushes)
        slopes = np.where(terms.orders.sum(axis=1) == 1, terms.orders.T, 0) @ free[0, :, 0, np.argmax(spread[0])]
        corners = np.unique([np.zeros(axes), np.sign(slopes), -np.sign(slopes)], axis=0)
        found = self._attained(terms, free, forced, doubts, np.nan_to_num(corners), outer)
        blame, spent = np.zeros(len(self.cell.lower)), 60.0 * (free.size + forced.size) + 3e6
        widest = self._by_window(margins)
        floors = found.estimate + widest + _FOR_SEARCH * slack
        wide = (outer > floors).any(axis=(0, 1)) & np.isfinite(outer).all(axis=(0, 1)) & bool(axes)
        for done, index in enumerate(np.flatnonzero(wide)):
            if done and spent > work:
                break
            one, tolerances = slice(index, index + 1), (_FOR_SEARCH * slack[..., index]).clip(max=1e300)
            response = self._response(terms, free[index], forced[index])
            share = (work - spent) / (wide.sum() - done)
            search = SupportSearch(response, None, margins[index], floors[..., index], tolerances).run(share)
            outer[..., index], points = np.fmin(outer[..., index], search.upper), _most_telling(search)
            better = self._attained(terms, free[one], forced[one], doubts[one], points, outer[..., one])
            further = better.estimate[..., 0] > found.estimate[..., index]
            for name in ("reached", "points", "times", "attained"):
                getattr(found, name)[:, :, index][further] = getattr(better, name)[:, :, 0][further]
            spent += search.work + 8.0 * len(points) * response.size
        gaps = outer - found.estimate - widest
        if axes and (unsettled := (gaps > 2.5 * _FOR_SEARCH * slack).any(axis=(0, 1))).any():
            shares = (sizes + pushes)[unsettled].max(axis=2) / slack[..., unsettled].min(axis=(0, 1))[:, None]
            blame[self.expander.axes] = np.nan_to_num(shares.max(axis=0) @ terms.orders)
        errors["rounding"] = errors.get("rounding", 0) + errors.pop("basis", 0) + rounding
        named = {name: self._by_window(each) for name, each in errors.items()}
        return replace(found, outer=outer, errors=named, blame=blame, work=spent)

    def _response(self, terms: LowerSet, free: Floats, forced: Floats) -> PolynomialResponse:
        """The search holds each time once, though two windows may share it."""
        kept, firsts = np.unique(self.sampled.samples.entries, return_index=True)
        samples, predicate = self.sampled.samples, self.system.predicate
        return PolynomialResponse(terms, samples, predicate, kept, free[..., firsts], forced, np.zeros(len(kept)))

    def _polynomials(self, chunk: slice) -> tuple[LowerSet, Floats, Floats, Floats]:
        """The terms, the free and the forced response as `(quantity, term, column, entry or time)`, and a margin.

        What a signal adds at once counts as one more generator. The margin is the remainder in that.
        """
        sampled, system, samples = self.sampled, self.system, self.sampled.samples
        direct = self.expander.matrix(system.F.take_rows(np.arange(system.watched)[chunk]))
        terms = LowerSet.holding(np.vstack([sampled.checked.orders, direct.orders]))
        response, split = sampled.checked.response[..., chunk], system.start.shape[1]
        places, count = find(sampled.checked.orders, terms.orders), response.shape[4]
        free = np.zeros((count, len(terms), split + system.signals * bool(len(direct.rows)), len(samples.entries[0])))
        free[:, places, :split] = sampled.values(response[:, :, :, :split], samples.entries[0])
        forced = np.zeros((count, len(terms), system.signals, len(samples.times)))
        if system.signals:
            forced[:, places] = sampled.values(response[:, :, :, split:], np.arange(len(samples.times)))
        if len(direct.rows):
            at_once = direct.dense(direct.coefficients).swapaxes(0, 1)
            free[:, find(direct.orders, terms.orders), split:] = at_once[..., None]
        return terms, free, forced, above(direct.dense(direct.remainder).sum(axis=1), system.signals)[:, None]

    def _attained(
        self, terms: LowerSet, free: Floats, forced: Floats, doubts: Floats, points: Floats, outer: Floats
    ) -> CellBound:
        """The best that runs at these points attain, with signals that are constant from each time to the next."""
        samples, rows = self.sampled.samples, basis(terms.orders, points)
        at_points, responses = (np.moveaxis(np.tensordot(rows, each, (1, 1)), 0, 1) for each in (free, forced))
        pushes = running_total(np.abs(areas(responses, samples.times, samples.discrete)).sum(axis=2))
        values = attained_extents(at_points.swapaxes(2, 3), self.system.predicate) + pushes[..., samples.entries[0]]
        best, values = values.argmax(axis=2), np.nan_to_num(values.max(axis=2), nan=-np.inf, neginf=-np.inf)
        attained = self._by_window(values)
        entry = samples.furthest(values)
        doubt = np.take_along_axis(doubts[None], entry, 2).transpose(0, 2, 1)
        placed = self.expander.parameters_at(points)[np.take_along_axis(best, entry, 2).transpose(0, 2, 1)]
        times = samples.times[samples.entries[0][entry]].transpose(0, 2, 1)
        reached = np.nan_to_num(attained - doubt, nan=-np.inf, neginf=-np.inf)
        return CellBound(outer, {}, reached, placed, times, np.zeros(0), 0.0, attained)

    def _term_errors(self, terms: LowerSet) -> Floats:
        """How far each term can be from its computed value, at a point whose parameters have been rounded."""
        axes = self.expander.axes
        moved = gamma(16) * (np.abs(self.expander.center[axes]) / self.expander.radius[axes] + 1)
        return terms.orders.astype(float) ** 2 @ moved

    def _by_window(self, values: Floats) -> Floats:
        """The largest, from `(..., quantity, entry)` to `(..., window, quantity)`."""
        return self.sampled.samples.in_windows(values).swapaxes(-1, -2)


def _most_telling(search: Supports) -> Floats:
    """The distinct points that a search ended at, or as many as are affordable, with each side's highest among them."""
    distinct = np.unique(search.points.reshape(search.values.size, -1), axis=0)
    highest = search.points[np.arange(2), search.values.argmax(axis=1)]
    return np.vstack([highest, distinct[:: -(-len(distinct) // _MOST_POINTS)]])
