"""The largest support of a polynomial response over the box, in each window, by branch and bound.

On a sub-box, `majorants.py` leaves one polynomial for each time, which `numerics/maxima.py` bounds. Sub-boxes are
cropped and split until the majorants are close enough. The windows share them, as they share a signal's integral.
"""

from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.methods.enclosure.engines.search.clocks import Clock
from urdl.backends.methods.enclosure.engines.search.majorants import PolynomialResponse
from urdl.numerics.maxima import Surveyor, leaders, maximise
from urdl.numerics.queues import PriorityQueue
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.numerics.sparse_chebyshev import basis
from urdl.sets.arrays import Floats, Indices

_MOST_TRIALS = 40

_GOOD_CROP, _MOST_PARTINGS, _FOR_PRUNING = 0.25, 3, 0.06
_MOST_ENTRIES = 30_000_000


@dataclass(frozen=True, eq=False)
class Supports:
    """As `(side, window)`: `upper` bounds, and the `values` that the response and its margins take at `points`
    and real `times`."""

    upper: Floats
    values: Floats
    points: Floats
    times: Floats
    work: float


@dataclass(frozen=True, eq=False)
class _SubBox:
    """A sub-box, and what is open on it: pairs of one of the samples' `entries` and a side, with `upper` bounds."""

    middle: Floats
    radius: Floats
    response: PolynomialResponse
    clock: Clock | None
    entries: Indices
    sides: Indices
    upper: Floats

    def narrowed(self, chosen: Indices) -> "_SubBox":
        entries, response = self.entries[chosen], self.response
        times = np.searchsorted(response.kept, np.unique(response.samples.entries[:, entries]))
        response = response.at(times) if len(times) < len(response.kept) else response
        clock = self.clock and self.clock.of_chords(chosen)
        return _SubBox(self.middle, self.radius, response, clock, entries, self.sides[chosen], self.upper[chosen])

    def restricted(self, axis: int, shift: float, scale: float) -> "_SubBox":
        middle, radius, clock = self.middle.copy(), self.radius.copy(), self.clock
        middle[axis], radius[axis] = middle[axis] + radius[axis] * shift, radius[axis] * scale
        if clock:
            pace = clock.coefficients.copy()
            error, _ = self.response.terms.restrict(pace[:, None], axis, np.array([shift]), np.array([scale]))
            drift = above(clock.drift + float(error[0] * np.abs(clock.coefficients).sum()), len(pace))
            clock = replace(clock, coefficients=pace, drift=drift)
        return replace(
            self, middle=middle, radius=radius, response=self.response.restricted(axis, shift, scale), clock=clock
        )

    def pruned(self, allowed: Floats) -> "_SubBox":
        """Small terms go into the drift, as far as is `allowed` for each pair."""
        limits, clock = np.full(len(self.response.kept), np.inf), self.clock
        np.minimum.at(limits, self.times.ravel(), np.tile(allowed, len(self.times)))
        response, kept = self.response.pruned(
            limits, np.zeros(1, dtype=bool) if clock is None else clock.coefficients != 0
        )
        return replace(self, response=response, clock=clock and replace(clock, coefficients=clock.coefficients[kept]))

    @property
    def times(self) -> Indices:
        """Where in the response each pair has its one or two times, as `(end, pair)`."""
        return np.searchsorted(self.response.kept, self.response.samples.entries[:, self.entries])


class SupportSearch:
    """Goes on until each bound is below its floor, or within its tolerance of a value. Both are `(side, window)`.

    `margins` is added at each entry of the samples. With a `clock`, the entries are its chords.
    """

    def __init__(
        self, response: PolynomialResponse, clock: Clock | None, margins: Floats, floors: Floats, tolerances: Floats
    ) -> None:
        self._margins, self._floors, self._tolerances = margins, floors.ravel(), tolerances.ravel()
        self._windows, axes = response.samples.windows, response.terms.orders.shape[1]
        self._upper, self._values = np.full((2, floors.size), -np.inf)
        self._points, self._times, self._spent = np.zeros((floors.size, axes)), np.zeros(floors.size), 0.0
        # With no centre the two sides are the same, and the first stands for both.
        self._is_symmetric = response.predicate.is_box and not response.free[:, 0].any()
        if self._is_symmetric:
            self._floors, self._tolerances = (np.tile(each.min(axis=0), 2) for each in (floors, tolerances))
        sides, entries = np.divmod(np.arange((2 - self._is_symmetric) * len(margins)), len(margins))
        clock, unbounded = clock and clock.of_chords(entries), np.full(len(entries), np.inf)
        whole = _SubBox(np.zeros(axes), np.ones(axes), response, clock, entries, sides, unbounded)
        asked = self._floors[self._groups(whole)] < np.inf
        self._upper[~(self._floors < np.inf)] = np.inf
        self._queue = PriorityQueue([whole.narrowed(np.flatnonzero(asked))] if asked.any() else [])

    def run(self, work: float) -> Supports:
        queue = self._queue
        while queue and (
            not self._spent or (self._spent < work and sum(b.response.size for b in queue) < _MOST_ENTRIES)
        ):
            for part in self._examine(queue.pop(), work):
                groups = self._groups(part)
                excess = (part.upper - self._levels()[groups]) / self._tolerances[groups]
                queue.push(-excess.max(), part)
        for box in queue:
            np.maximum.at(self._upper, self._groups(box), box.upper)
        sides = [0, 1 - self._is_symmetric]
        upper, values, times = (each.reshape(2, -1)[sides] for each in (self._upper, self._values, self._times))
        return Supports(upper, values, self._points.reshape(*upper.shape, -1)[sides], times, self._spent)

    def _examine(self, box: _SubBox, work: float) -> list[_SubBox]:
        """Settle what can be settled, and return the parts of the box on which the rest is open."""
        is_open = box.upper > self._levels()[self._groups(box)]
        np.maximum.at(self._upper, self._groups(box)[~is_open], box.upper[~is_open])
        if box.clock:
            is_open &= box.clock.possible()
        if not is_open.any():
            return []
        box = box.narrowed(np.flatnonzero(is_open))
        if self._spent:
            box = box.pruned(_FOR_PRUNING * self._tolerances[self._groups(box)])
        majorant, times, surveyor = box.response.majorant(), box.times, Surveyor(box.response.terms)
        polynomials, margins = majorant.polynomials[:, box.sides, times], self._margins[box.entries]
        polynomials[0] += above(margins, 2) + gamma(2) * np.abs(polynomials[0])
        multipliers, free_axes = np.zeros(len(margins)), np.full(len(margins), -1)
        if box.clock:
            multipliers, free_axes = box.clock.multipliers(polynomials, surveyor.linear[surveyor.linear > 0])
            polynomials = box.clock.penalised(polynomials, multipliers)
            free_axes = np.append(np.flatnonzero(surveyor.linear), -1)[free_axes]
        self._spent += 35.0 * (box.response.size + polynomials.size) + 5e6

        # From here on there is one polynomial for each end of each pair.
        pair = np.tile(np.arange(len(margins)), len(times))
        polynomials, groups = polynomials.reshape(len(polynomials), -1), self._groups(box)[pair]
        survey, tolerances = surveyor.survey(polynomials), self._tolerances[groups]
        heights, corners = surveyor.high_points(polynomials, survey)
        blame, gaps = majorant.blame[:, times.ravel()], majorant.gap[times.ravel()]
        if box.clock:
            # A multiplier is exact only where all is linear.
            blame = (
                blame
                + survey.curvature
                + np.outer(np.abs(box.clock.coefficients[surveyor.linear]) * (surveyor.linear > 0), tolerances)
            )
            gaps = gaps + survey.curvature.sum(axis=0) / 2 + tolerances / 10
        first = leaders(heights, groups)
        self._try(box, corners.T[first], pair[first], multipliers, free_axes)

        highest, levels = or_infinite(survey.upper), self._levels()[groups]
        # Where a majorant is far off, one that is already above the level has no hope.
        hopeful = np.flatnonzero((highest > levels) & ((heights < levels) | (gaps < tolerances / 2)))
        if len(hopeful):
            floors, left = self._levels(), work - self._spent
            found = maximise(surveyor, polynomials[:, hopeful], groups[hopeful], floors, 0.9 * self._tolerances, left)
            highest[hopeful], better = np.fmin(highest[hopeful], found.upper), found.values > self._values
            self._spent += found.work
            self._try(box, found.points[better], pair[hopeful[found.owners[better]]], multipliers, free_axes)

        upper, levels = np.minimum(highest, box.upper[pair]), self._levels()[groups]
        is_open = (upper > levels) & np.isfinite(upper) & (gaps > tolerances / 20)
        # What cropping cuts off is at most at the level.
        np.maximum.at(self._upper, groups, np.where(is_open, levels, upper))
        if not is_open.any():
            return []
        depths, downward = survey.depths(levels, highest)[:, is_open], survey.linear[:, is_open] < 0
        if not box.clock:
            # Where the support itself is monotone, it is largest at one end.
            depths[(survey.steepness > majorant.slope_error[:, times.ravel()])[:, is_open]] = 0.0
        # Each pair keeps the hull of what its ends keep.
        lower, higher = np.full((len(margins), len(depths)), 1.0), np.full((len(margins), len(depths)), -1.0)
        np.minimum.at(lower, pair[is_open], np.where(downward, -1.0, 1 - depths).T)
        np.maximum.at(higher, pair[is_open], np.where(downward, depths - 1, 1.0).T)
        urgent = (
            (blame * np.where(is_open, (upper - levels) / tolerances, 0.0))
            .reshape(len(depths), len(times), -1)
            .sum(axis=1)
        )
        box = replace(box, upper=upper.reshape(len(times), -1).max(axis=0))
        return self._parts(box, np.unique(pair[is_open]), lower, higher, urgent.T, _MOST_PARTINGS)

    def _try(self, box: _SubBox, points: Floats, pairs: Indices, multipliers: Floats, free_axes: Indices) -> None:
        """Raise the values, by what the response takes at these points of the box, each found for one of its pairs."""
        response, clock = box.response, box.clock
        if not len(points):
            return
        if clock:
            points = self._onto_windows(
                Surveyor(response.terms), clock, points, pairs, multipliers[pairs], free_axes[pairs]
            )
        elif not response.forced.size:
            times = box.times[0, pairs]
            values = response.value_by_row(basis(response.terms.orders, points), times)[
                box.sides[pairs], np.arange(len(pairs))
            ]
            self._record(box, pairs, values, points, response.samples.times[response.kept[times]])
            return
        # One point serves all the pairs, since most of its work is the integral.
        points = np.unique(points, axis=0)
        points = points if clock else points[:: -(-len(points) // _MOST_TRIALS)]
        rows, everything = basis(response.terms.orders, points), np.arange(len(box.entries))
        values = response.values(rows).swapaxes(0, 1)[:, box.sides, box.times]
        when = np.broadcast_to(response.samples.times[response.kept[box.times[0]]], values[:, 0].shape)
        values, when = clock.in_windows(values, rows @ clock.coefficients) if clock else (values[:, 0], when)
        best = values.argmax(axis=0)
        self._record(box, everything, values[best, everything], points[best], when[best, everything])
        self._spent += len(points) * ((0.5 + 40 / len(response.terms)) * response.size + 60 * box.times.size) + 2e6

    def _record(self, box: _SubBox, pairs: Indices, values: Floats, points: Floats, times: Floats) -> None:
        values, groups = values + self._margins[box.entries[pairs]], self._groups(box)[pairs]
        np.fmax.at(self._values, groups, values)
        won = (values == self._values[groups]) & (values > -np.inf)
        self._points[groups[won]], self._times[groups[won]] = box.middle + box.radius * points[won], times[won]

    def _onto_windows(
        self, surveyor: Surveyor, clock: Clock, points: Floats, pairs: Indices, multipliers: Floats, axes: Indices
    ) -> Floats:
        """Move each point along the axis that costs nothing, until its chord lies on the edge of its window."""
        moving, points = np.flatnonzero(axes >= 0), points.copy()
        wanted = (
            np.where(multipliers > 0, clock.starts[pairs], clock.ends[pairs]) / clock.times[:, pairs].mean(axis=0)
        )[moving]
        for _ in range(2):
            miss = wanted - basis(surveyor.terms.orders, points[moving]) @ clock.coefficients
            step = np.nan_to_num(miss / clock.coefficients[surveyor.linear[axes[moving]]])
            points[moving, axes[moving]] = (points[moving, axes[moving]] + step).clip(-1, 1)
        return points

    def _parts(
        self, box: _SubBox, pairs: Indices, lower: Floats, upper: Floats, blame: Floats, partings: int
    ) -> list[_SubBox]:
        """Sub-boxes that hold each of these pairs' boxes. All three arrays are `(pair, axis)`.

        The box is cropped to the hull. If that does little for the axes to blame, pairs that lean to different ends
        part company, or else the box is split.
        """
        low, high, weights = lower[pairs].min(axis=0), upper[pairs].max(axis=0), blame[pairs].sum(axis=0)
        shifts, scales = (low + high) / 2, (high - low) / 2
        is_cropped = scales @ weights < (1 - _GOOD_CROP) * weights.sum()
        if not is_cropped and partings:
            leaning, gains = (lower + upper)[pairs] > 0, (blame * (2 * scales - upper + lower))[pairs]
            if gains.sum() > 4 * _GOOD_CROP * weights.sum():
                axis = np.minimum((gains * leaning).sum(axis=0), (gains * ~leaning).sum(axis=0)).argmax()
                if 0 < (upward := leaning[:, axis]).sum() < len(pairs):
                    return [
                        part
                        for some in (upward, ~upward)
                        for part in self._parts(box, pairs[some], lower, upper, blame, partings - 1)
                    ]
        box = box.narrowed(pairs)
        for axis in np.flatnonzero(scales < 0.9).tolist():
            box = self._restricted(box, axis, shifts[axis], scales[axis])
        if is_cropped:
            return [box]
        return [self._restricted(box, int(np.argmax(scales * weights)), shift, 0.5) for shift in (-0.5, 0.5)]

    def _restricted(self, box: _SubBox, axis: int, shift: float, scale: float) -> _SubBox:
        self._spent += 8.0 * box.response.size * (1 + 2 * box.response.terms.orders[:, axis].mean()) + 1.5e6
        return box.restricted(axis, shift, scale)

    def _groups(self, box: _SubBox) -> Indices:
        """Each pair's place among the sides and windows."""
        return box.sides * (len(self._floors) // 2) + self._windows[box.entries]

    def _levels(self) -> Floats:
        """What a bound need not go below."""
        return np.fmax(self._floors, self._values + self._tolerances)
