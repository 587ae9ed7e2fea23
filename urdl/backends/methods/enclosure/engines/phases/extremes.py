"""The largest supports of a quantity's samples in each window."""

from dataclasses import fields, replace
from itertools import pairwise

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.sampling import PieceSamples
from urdl.backends.methods.enclosure.engines.search.majorants import PolynomialResponse
from urdl.backends.methods.enclosure.engines.search.supports import Supports, SupportSearch
from urdl.flow.samples import Samples
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import FLOOR, above
from urdl.numerics.sparse_chebyshev import LowerSet, find
from urdl.sets.arrays import Floats, Indices
from urdl.sets.polytope import Polytope

# So many numbers are searched at once. The share of the tolerance is for the terms that those windows hardly need.
_CHUNK_ENTRIES, _FOR_PRUNING = 300_000, 0.3


def extremes(samples: PieceSamples, predicate: Polytope, floors: Floats, tolerances: Floats, work: float) -> Supports:
    """Its times are the places of the samples. Its values are those of the samples alone, without their margins."""
    firsts = np.searchsorted(samples.windows, np.arange(len(tolerances) + 1))
    chunks = np.flatnonzero(np.diff(firsts[:-1] * samples.values.coefficients[:, 0].size // _CHUNK_ENTRIES, prepend=-1))
    found, spent, columns = list[Supports](), 0.0, samples.values.remainder.shape[1]
    for top, bottom in pairwise([*chunks, len(tolerances)]):
        rows, windows = slice(firsts[top], firsts[bottom]), slice(top, bottom)
        slack = _FOR_PRUNING * tolerances[windows].min() / columns
        short = samples.values[rows, :].shortened(slack, len(samples.values))
        pruned = above(short.remainder.sum(axis=1), columns)
        margins = above(samples.margins[rows] + pruned, 1)
        share = max(work - spent, 0) / np.sqrt(len(chunks) - len(found))
        own = _searched(
            short, margins, samples.windows[rows] - top, predicate, floors[:, windows], tolerances[windows], share
        )
        best = own.times.astype(np.intp)
        found.append(replace(own, values=own.values - (margins + pruned)[best], times=own.times + firsts[top]))
        spent += own.work
    upper, values, points, times = (
        np.concatenate([getattr(each, name.name) for each in found], axis=1) for name in fields(Supports)[:4]
    )
    return Supports(upper, values, points, times, spent)


def _searched(
    values: MatrixSeries,
    margins: Floats,
    windows: Indices,
    predicate: Polytope,
    floors: Floats,
    tolerances: Floats,
    work: float,
) -> Supports:
    terms, count = LowerSet.holding(values.orders), len(windows)
    free, places = np.zeros((len(terms), values.remainder.shape[1], count)), np.arange(count)
    free[find(values.orders, terms.orders)] = values.coefficients.swapaxes(1, 2)
    is_finite = np.isfinite(free).all(axis=(0, 1)) & np.isfinite(margins)
    free, margins = np.where(is_finite, free, 0.0), np.where(is_finite, margins, 0.0)
    if np.abs(free[:, -1]).sum(axis=0).max() < FLOOR / 2:
        free, margins = free[:, :-1], margins + FLOOR
    entries = Samples(places.astype(float), places[None], np.stack([places, places]), windows, True)
    response = PolynomialResponse(
        terms, entries, predicate, places, free, np.zeros((len(terms), 0, count)), np.zeros(count)
    )
    # A search need not be much finer than the margins.
    tolerances = np.tile(np.maximum(tolerances, 0.1 * entries.in_windows(margins)).clip(FLOOR, 1e300), (2, 1))
    found = SupportSearch(response, None, margins, floors, tolerances).run(work)
    unbounded = np.bincount(windows, ~is_finite) > 0
    return replace(
        found, upper=np.where(unbounded, np.inf, found.upper), values=np.where(unbounded, -np.inf, found.values)
    )
