"""From the guess and its errors, to polynomials whose largest support in each window bounds a quantity there."""

from dataclasses import dataclass, fields

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.errors import from_channels
from urdl.backends.methods.enclosure.engines.phases.model import Model
from urdl.backends.methods.enclosure.engines.phases.pieces import DEGREE, POINTS
from urdl.backends.methods.enclosure.engines.phases.visits import Visits
from urdl.flow.windows import Cell, pairs
from urdl.numerics import bernstein
from urdl.numerics.matrix_series import MatrixSeries, stacked
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.problem.events import SIMULTANEOUS
from urdl.sets.arrays import Floats, Indices, Mask

# The share of the error that is allowed.
_FOR_CHORDS = 0.1
_MOST_PARTS, _CHUNK_ENTRIES = 64, 500_000


@dataclass(frozen=True, eq=False)
class PieceSamples:
    """Of one quantity, by ascending `windows` and then `places` among the phases.

    `values` has a row for each sample, and a column for the centre, for each generator and for what the signals add.
    Between two samples of one piece, the quantity is within their `margins` of the chord. Of those, `chord` is the part
    that the samples themselves do not need.

    A sample is `certain` to lie in its window, or else only may. A smaller cell would gain about `gap` on the signals.
    """

    values: MatrixSeries
    margins: Floats
    chord: Floats
    windows: Indices
    times: Floats
    certain: Mask
    gap: Floats
    places: Floats


def sampled(model: Model, quantity: int) -> PieceSamples:
    """In the model's units."""
    plan, steps, guess, kernel, errors = model.plan, model.steps, model.guess, model.kernel, model.errors
    allowed, parts = model.allowed[:, quantity], []
    for kind, own in model.visits.items():
        views = steps[kind].views
        rows = np.arange(quantity, len(views.rows.remainder), views.width)
        seen, direct = views.rows[rows, :], views.direct[:, :, quantity].reshape(len(rows), -1)
        wanted, stride = np.unique(own.step), max(_CHUNK_ENTRIES // (len(rows) * guess.coefficients[:, 0, 0].size), 1)
        for some in (wanted[top : top + stride] for top in range(0, len(wanted), stride)):
            at = plan.kinds[kind][some]
            chosen = np.flatnonzero((own.step >= some[0]) & (own.step <= some[-1]))
            free = model.on_guess(seen, at, allowed[own.window[chosen]].min())
            margins = seen.size @ errors.distances[at].T + seen.remainder @ errors.whole[at].T
            margins = above(
                margins + free.remainder.reshape(len(rows), len(at), -1).sum(axis=2), errors.whole.shape[1] + 9
            )
            added, gap = free.constant(above(direct @ errors.sizes[at].T, kernel.width)), np.zeros(margins.shape)
            if pushed := kernel.pushed.get(kind):
                fed = np.column_stack([from_channels(kernel, kind, each, errors.sizes, rows) for each in at.tolist()])
                added = added + pushed.spread[rows, some] + free.constant(fed)
                margins, gap = margins + added.remainder, pushed.gap[rows][:, some] + pushed.uncertain * fed
            step = np.searchsorted(some, own.step[chosen])
            parts.append(_on_pieces(own, chosen, step, free, added, (margins, gap), allowed, model.coefficients.cell))
            model.multiply.spend(60.0 * parts[-1].values.coefficients.size + 5e6)
    joined = {
        each.name: np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(PieceSamples)[1:]
    }
    order = np.lexsort((joined["places"], joined["windows"]))
    return PieceSamples(
        stacked([part.values for part in parts])[order, :], **{name: each[order] for name, each in joined.items()}
    )


def _on_pieces(
    visits: Visits,
    chosen: Indices,
    step: Indices,
    free: MatrixSeries,
    added: MatrixSeries,
    errors: tuple[Floats, Floats],
    allowed: Floats,
    cell: Cell,
) -> PieceSamples:
    """A cubic's second derivative is at most six times the second differences of its control points."""
    steps, piece = added.remainder.shape[1], visits.piece[chosen]
    columns = free.remainder.shape[1] // steps
    both = stacked([free.T, added.T])
    controls = np.concatenate(
        [
            both.coefficients[:, : steps * columns].reshape(len(both), steps, columns, -1, POINTS),
            both.coefficients[:, steps * columns :].reshape(len(both), steps, 1, -1, POINTS),
        ],
        axis=2,
    ).transpose(1, 3, 4, 0, 2)
    sizes = np.abs(controls).sum(axis=(3, 4)).max(axis=2)[step, piece]
    margins, gap = (each.reshape(-1, POINTS, steps)[piece, :, step] for each in errors)
    bends = np.abs(np.diff(controls, 2, axis=2)).sum(axis=(3, 4))[step, piece] + np.abs(np.diff(margins, 2))
    sizes += margins.max(axis=1)
    bends = 6 * bends.max(axis=1) + gamma(30) * sizes
    first, last, window = visits.first[chosen], visits.last[chosen], visits.window[chosen]
    counts = np.ceil(np.nan_to_num((last - first) * np.sqrt(bends / 8 / _FOR_CHORDS / allowed[window])))
    counts = counts.clip(1, _MOST_PARTS).astype(np.intp) * (last > first)
    owner, index = pairs(np.zeros_like(counts), counts)
    widths = (last - first) / counts.clip(1)
    shares = (first[owner] + index * widths[owner]).clip(0, 1)
    weights = bernstein.basis(DEGREE, shares)
    values = np.einsum("sp,sptc->tsc", weights, controls[step[owner], piece[owner]])

    chord = above(widths**2 / 8 * bends, len(both) + columns + 9)
    since, until = visits.since[:, chosen[owner]], visits.until[:, chosen[owner]]
    times = since + shares * (until - since)
    return PieceSamples(
        MatrixSeries.exactly(both.orders, values),
        or_infinite((weights * margins[owner]).sum(axis=1) + (chord + gamma(40) * sizes)[owner]),
        chord[owner],
        window[owner],
        (times - 1e-9 * (shares == 1) * (until - since)).mean(axis=0),
        (times[0] >= cell.starts[window[owner]] * (1 - 4 * SIMULTANEOUS))
        & (times[1] <= cell.ends[window[owner]] * (1 + 4 * SIMULTANEOUS)),
        gap.max(axis=1)[owner],
        visits.place[chosen[owner]],
    )
