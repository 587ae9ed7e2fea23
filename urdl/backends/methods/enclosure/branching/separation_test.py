"""Read a cell's bound against the bad regions: what it settles, and how much finer the next one must be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from urdl.backends.checking.flowpipes import TIE, surely_below
from urdl.backends.falsify.regions import Region
from urdl.backends.methods.enclosure.engines.engine import CellBound, Tiles
from urdl.numerics.rounding import EPSILON, FLOOR, ZERO
from urdl.sets.arrays import Floats, Indices, Mask

# Each refinement aims for this share of the room that is left, so it either settles a window or cuts the room.
_OF_ROOM = 0.4
# No refinement goes below this share of a quantity's size. Signals need fine steps over all of time, so they cost more.
_FINEST, _FINEST_WITH_SIGNALS = 1e-9, 1e-5


@dataclass(frozen=True, eq=False)
class Mixture:
    """A region is missed wherever `weights @ excess`, over its half-spaces, is negative."""

    region: int
    weights: Floats


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Test `i` passes, and so shows that `region[i]` is missed, where `side[i]` of `row[i]` is below `limit[i]`.

    The rows are `directions @ y`: the quantities, then the mixtures. A test is `alone` if it is all of its region.
    """

    directions: csr_array
    region: Indices
    side: Indices
    row: Indices
    limit: Floats
    alone: Mask

    @classmethod
    def of(cls, regions: Sequence[Region], quantities: Indices, mixtures: Sequence[Mixture]) -> "Thresholds":
        places = {quantity: row for row, quantity in enumerate(quantities.tolist())}
        directions = [eye_array(len(places), format="csr")]
        tests = [
            (index, half.side, places[half.quantity], half.sign * half.limit, len(region) == 1)
            for index, region in enumerate(regions)
            for half in region
        ]
        for row, mixture in enumerate(mixtures, len(places)):
            halves = regions[mixture.region]
            weights, columns = mixture.weights * [half.sign for half in halves], [places[h.quantity] for h in halves]
            directions.append(csr_array((weights, (np.zeros_like(columns), columns)), shape=(1, len(places))))
            tests.append((mixture.region, 0, row, surely_below(*weights * [half.limit for half in halves]), False))
        return cls(vstack(directions, format="csr"), *map(np.array, zip(*tests, strict=True)))

    def enough(self, is_open: Mask) -> Floats:
        """An outer bound that passes all the tests on the regions that are open, as `(side, window, row)`."""
        levels = np.full((2, self.directions.shape[0], is_open.shape[1]), np.inf)
        # Four times as far down as `surely_below`, so that a bound which stops here passes.
        passing = self.limit - 16 * EPSILON * np.abs(self.limit) - FLOOR
        np.minimum.at(levels, (self.side, self.row), np.where(is_open[self.region], passing[:, None], np.inf))
        return levels.swapaxes(1, 2)

    def read(self, values: Floats) -> Floats:
        """From `(side, window, row)` to `(test, window)`."""
        return values[self.side, :, self.row]

    def any_of_region(self, flags: Mask) -> Mask:
        """From `(test, window)` to `(region, window)`."""
        found = np.zeros((self.region.max() + 1, flags.shape[1]), dtype=bool)
        np.logical_or.at(found, self.region, flags)
        return found


class SeparationTest:
    """All arrays are `(test, window)`, but `open`, which is `(region, window)`.

    Only `open` bears on a proof. A region closes in a window where one of its tests passes, on the cell or on each
    tile. It also closes where a test is `exhausted`, which the caller must then keep as a doubt. The rest guides.
    """

    def __init__(self, tests: Thresholds, found: CellBound, was_open: Mask, signals: bool) -> None:
        self._tests, self._shape = tests, found.outer.shape
        limit, outer, self._rounding = tests.limit[:, None], tests.read(found.outer), tests.read(found.rounding)
        self.room, self.gap = limit - tests.read(found.estimate), outer - tests.read(found.reached)
        sizes = np.abs(limit) + np.abs(np.nan_to_num(found.estimate, neginf=0.0, posinf=0.0)).max(axis=0).T[tests.row]
        self._scale = sizes.max(axis=1, keepdims=True).clip(ZERO)
        self.relative = np.where(np.isfinite(self.room), self.room / self._scale, 1.0)
        self.open = was_open & ~tests.any_of_region(outer < surely_below(limit))

        # For each region and window that is open, the test with the most room is chosen. Where a run crosses its limit,
        # a region of several half-spaces is only blocked: smaller pieces, or other directions, may still pass.
        best = np.full(self.open.shape, -np.inf)
        np.maximum.at(best, tests.region, self.relative)
        chosen = self.open[tests.region] & (self.relative == best[tests.region])
        crossed = chosen & np.isfinite(self.room) & (self.room <= np.minimum(2 * self._rounding, TIE * self._scale))
        self.crossed, blocked = crossed & tests.alone[:, None], crossed & ~tests.alone[:, None]

        # A test is exhausted after an overflow, or where it is crossed and its bound can be no finer.
        finest = np.maximum(8 * self._rounding, (_FINEST_WITH_SIGNALS if signals else _FINEST) * sizes)
        is_finest = (self.gap <= finest) & (self._rounding <= TIE * self._scale)
        self.exhausted = (chosen & np.isneginf(self.room)) | (self.crossed & is_finest)
        self.tied = self.exhausted & (self.room >= -TIE * self._scale)

        self.tiles = found.tiles() if found.tiles and blocked.any() else None
        self.depths = np.zeros((1, *self.open.shape)) if self.tiles is None else self._depths(self.tiles)
        self.open &= ~tests.any_of_region(self.exhausted) & (self.depths >= 0).any(axis=0)
        self.chosen, self.blocked = chosen & self.open[tests.region], blocked & self.open[tests.region]

    def _depths(self, tiles: Tiles) -> Floats:
        """How far each tile may get into each region, as `(tile, region, window)`. Each tile may use another test."""
        tests = self._tests
        excess = tiles.outer[tests.side, :, :, tests.row] - surely_below(tests.limit[:, None, None])
        depths = np.full((len(self.open), *excess.shape[1:]), np.inf)
        for region, values in zip(tests.region, excess / self._scale[..., None], strict=True):
            depths[region] = np.fmin(depths[region], values)
        return depths.swapaxes(0, 1)

    def closest(self, among: Mask) -> tuple[int, tuple[int, int, int]]:
        """The test with the least room, and its side, window and row."""
        test, window = np.argwhere(among)[self.relative[among].argmin()]
        return test, (self._tests.side[test], window, self._tests.row[test])

    def slack(self, asked: Floats) -> Floats:
        """What to ask of the next bound, as `(side, window, row)`, after this one was `asked` for."""
        wanted = np.where(self.crossed, np.minimum(self.gap / 30, 1e-3 * self._scale), _OF_ROOM * self.room)
        wanted = np.where(np.isfinite(wanted), wanted, 0.02 * self._scale)
        helping = self._tests.any_of_region(self.blocked)[self._tests.region]
        wanted = np.where(helping, np.minimum(0.7 * self._tests.read(asked), 0.004 * self._scale), wanted)
        wanted = np.maximum(wanted, np.minimum(4 * self._rounding, _FINEST * self._scale)).clip(ZERO)
        slack = np.full(self._shape, np.inf)
        by_row = slack.transpose(0, 2, 1)
        np.minimum.at(by_row, (self._tests.side, self._tests.row), np.where(self.chosen | helping, wanted, np.inf))
        return slack

    def is_limited(self, asked: Floats) -> bool:
        """Whether the same cell would do no better: it fell short of what was asked, or would be asked no more."""
        before, after = self._tests.read(asked), self._tests.read(self.slack(asked))
        short = np.isfinite(before) & ~(self.gap <= before)
        return bool((self.chosen & (short | ~(after < 0.9 * before))).any())
