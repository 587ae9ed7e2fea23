"""The error of a guess `z~ = c(t, q) V`, for a polynomial `c` on each piece of time.

The error `e = z~ - z` has `e' = A e + r`, with the residual `r = z~' - A z~`, and it jumps where `z~` does. So

    |e(t)| <= exp(g t) |e(0)| + sum(exp(g (t - t_i)) |jump_i|) + integral(exp(g (t - s)) |r(s)| ds)

for the norm's growth `g`. In discrete time `r = next z~ - A z~`, and a sum replaces the integral. No Chebyshev
polynomial exceeds 1, so the sum of its coefficients' sizes bounds each of these for all `t` and `q`.

A diffusion wipes out a rough residual at once. Where the system has a smoothing `B`, a piece's residual may instead
count in the root of `integral(exp(2 g (t - s)) r inv(B) r ds) / 2`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from urdl.flow.growth.norms import row_norms
from urdl.flow.krylov.check.multiplier import SeriesTable
from urdl.flow.krylov.check.projection import EARLIER, Projection
from urdl.flow.krylov.check.timeline import ChebyshevTimeline
from urdl.flow.krylov.ivp import InitialValueProblem
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import Orders, distinct
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats

_CHUNK = 1_000_000


@dataclass(frozen=True, eq=False)
class ReducedGuess:
    """`c` is `(order, piece, degree, run, basis vector)`. Each source's is a `mixture[source, run]` of the runs."""

    timeline: ChebyshevTimeline
    orders: Orders
    c: Floats
    mixture: Floats


@dataclass(frozen=True, eq=False)
class CheckedResponse:
    """`H exp(M t) [start, G]` as a polynomial `(order, piece, degree, column, quantity)`, and its `errors` by name.

    Each error is `(piece, group, quantity)`. Together they bound the sum of the errors of the columns of `start`
    (group 0) and of `G` (group 1), throughout the piece and the box.
    """

    timeline: ChebyshevTimeline
    orders: Orders
    response: Floats
    errors: dict[str, Floats]


def check(
    ivp: InitialValueProblem, projection: Projection, guess: ReducedGuess, expand: Callable[[Term], Series]
) -> CheckedResponse:
    """`expand` gives each term as a polynomial in `q`, with a proved remainder."""
    c, timeline, rank = guess.c, guess.timeline, projection.rank
    if timeline.discrete != ivp.discrete or not timeline.edges[-1] >= ivp.horizon:
        raise ValueError("The guess does not cover the time.")
    acting, reading = (SeriesTable.of([*map(expand, M.terms)], guess.orders) for M in (ivp.A, ivp.readers))
    stride = max(1, _CHUNK // (len(acting.orders) * c[0, 0].size))
    chunks = [slice(first, first + stride) for first in range(0, len(timeline), stride)]
    durations, vectors = timeline.durations[:, None], projection.lengths[:rank]
    # The sum of `|c|` over the orders, and over the degrees too.
    by_degree = np.concatenate([np.abs(c[:, chunk]).sum(axis=0) for chunk in chunks])
    mass = by_degree.sum(axis=1)

    # Each piece's residual counts in the way in which it is smaller.
    plain, soft = np.concatenate([_residual(projection, guess, acting, chunk) for chunk in chunks], axis=1)
    softer = soft * np.sqrt(durations) < plain * durations * (1 - ivp.unsmoothed)
    begins, ends = (np.einsum("pk,apkrv->aprv", timeline.at_edge(last), c) for last in (False, True))
    jumps = projection.sizes(begins[:, 1:] - ends[:, :-1]).sum(axis=0)
    # `A_k v_j` is `actions[k, j]` in the basis, which has at most this size, and a defect.
    images = np.abs(projection.actions) @ projection.lengths
    # A coefficient of the residual is a sum down a column of an action, then one along a table's row.
    longest = int(np.count_nonzero(projection.actions, axis=1).max()) + 2 * acting.crowd + 8
    changes = np.einsum("pk,pkr->pr", timeline.changes.sum(axis=1), by_degree @ vectors)
    amounts = {
        "residual": durations * plain * np.where(softer, ivp.unsmoothed, 1.0),
        "jumps": np.vstack([np.zeros_like(plain[0]), jumps]),
        "start": np.zeros_like(plain),
        "basis": durations * (mass @ ((acting.sizes + acting.remainders) @ projection.defects)),
        "terms": durations * (mass @ (acting.remainders @ images)),
        "rounding": durations * (gamma(longest) * mass @ (acting.sizes @ images) + timeline.change_error * changes)
        + 2 * gamma(timeline.degree + 2) * mass @ vectors,
    }
    shares = np.abs(guess.mixture).T
    amounts = {name: each @ shares for name, each in amounts.items()}
    for name, each in _start(ivp, projection, guess, expand).items():
        amounts[name][0] += each
    grown = {name: timeline.grown(ivp.rate, each) for name, each in amounts.items()}
    if ivp.smoothing is not None:
        # The held states take no part in the smoothing. Their share is bounded apart, which costs a factor of 2 here.
        squares = durations * np.where(softer, soft, 0.0) ** 2 * (1.0 if ivp.norm.held.any() else 0.5)
        grown["smoothed"] = np.sqrt(timeline.grown(2 * ivp.smoothing.rate, squares)) @ shares
    errors = {name: ivp.read(each, ivp.gains) for name, each in grown.items()}

    # A reading is a sum over the states, then over the basis, along a table's row, and over the runs.
    state, gains = mass @ vectors @ shares, _reader_sizes(ivp)
    unit = gamma(ivp.size + rank + 2 * reading.crowd + len(shares) + 2 * EARLIER)
    errors["terms"] += ivp.read(state, reading.remainders @ gains)
    errors["rounding"] += ivp.read(state, unit * reading.sizes @ gains)
    # No bound above is a sum of more parts than this, and no exponent is larger than 700.
    operations = len(acting.orders) * c.shape[2] + rank + ivp.size + len(timeline) + len(ivp.groups) + 1e4
    errors = {name: or_infinite(above(each, operations)) for name, each in errors.items()}
    response = np.concatenate([_readings(projection, reading, c[:, chunk]) for chunk in chunks], axis=1)
    return CheckedResponse(timeline, reading.orders, ivp.by_column(guess.mixture @ response), errors)


def _residual(projection: Projection, guess: ReducedGuess, acting: SeriesTable, chunk: slice) -> Floats:
    """Its size and its soft size, each as `(piece, run)`, but for the defects of the basis and the remainders."""
    c, timeline = guess.c[:, chunk], guess.timeline
    change, rows = timeline.changes[chunk] @ c.reshape(*c.shape[:3], -1), (len(c), -1, projection.rank)
    stepping = c * timeline.stepping[chunk, :, None, None] if timeline.discrete else c
    places, residual = acting.apply(stepping.reshape(rows), projection.actions, change.reshape(rows))
    count = c[0, ..., 0].size
    sums = [np.bincount(places % count, sizes(residual), count) for sizes in (projection.sizes, projection.dual_sizes)]
    return np.reshape(sums, (2, *c.shape[1:4])).sum(axis=2)


def _readings(projection: Projection, reading: SeriesTable, c: Floats) -> Floats:
    response = np.zeros((len(reading.orders), *c.shape[1:4], projection.readings.shape[2]))
    places, values = reading.apply(c.reshape(len(c), -1, projection.rank), projection.readings)
    response.reshape(-1, response.shape[4])[places] = values
    return response


def _start(
    ivp: InitialValueProblem, projection: Projection, guess: ReducedGuess, expand: Callable[[Term], Series]
) -> dict[str, Floats]:
    """For each source, `|e(0)|` as computed, its rounding, and what the terms' remainders add."""
    c, series = guess.c[:, 0], [*map(expand, ivp.sources.terms)]
    orders, places = distinct(np.vstack([guess.orders, *(each.orders for each in series)]))
    wanted = [each.coefficients[:, None, None] * start for each, start in zip(series, projection.starts, strict=True)]
    parts = np.concatenate([-guess.mixture @ np.tensordot(guess.timeline.at_edge(last=False)[0], c, (0, 1)), *wanted])
    missed = np.zeros((len(orders), *parts.shape[1:]))
    np.add.at(missed, places, parts)
    sizes, remainders = np.array([(each.size, each.remainder) for each in series]).T
    vectors = projection.lengths[: projection.rank]
    starts = np.abs(projection.starts) @ vectors
    magnitudes = sizes @ starts + np.abs(guess.mixture) @ np.abs(c).sum(axis=(0, 1)) @ vectors
    rounding = gamma(c.shape[1] + c.shape[2] + len(series) + 2) * magnitudes
    defects = (sizes + remainders) @ projection.start_defects
    return {"start": projection.sizes(missed).sum(axis=0) + defects, "rounding": rounding, "terms": remainders @ starts}


def _reader_sizes(ivp: InitialValueProblem) -> Floats:
    """For each term, the Euclidean size of each watched row, or of the sum of the sizes of each group's columns."""
    sizes = abs(ivp.readers).parts()
    return np.array([row_norms(each if ivp.forward else csr_array(ivp.groups.T) @ each, 2) for each in sizes])
