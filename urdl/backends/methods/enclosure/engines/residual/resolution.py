"""How many of a guess's terms, and how many times, the search for its extremes needs. Any choice is sound."""

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.bounds import Checked, Pruned
from urdl.backends.methods.enclosure.engines.residual.check.timelines import Steps
from urdl.backends.methods.enclosure.engines.search.majorants import dearest
from urdl.flow.windows import Overlaps, subdivided
from urdl.sets.arrays import Floats, Mask

_MOST_ENTRIES = 6_000_000


def large_terms(checked: Checked, quantity: int, allowed: Floats) -> Mask:
    """The terms without which a window's bound would grow by more than is allowed."""
    timeline, (free, forced) = checked.residuals.guess.timeline, checked.columns(quantity)
    limits = Overlaps.of(timeline.blocks, checked.starts, checked.ends, timeline.discrete).least_in_blocks(allowed)
    costs = np.abs(free).sum(axis=1) + np.cumsum(np.abs(forced).sum(axis=1) * timeline.durations, axis=1)
    return dearest(costs / limits[np.searchsorted(timeline.blocks, timeline.times, side="right") - 1])


def sample_times(pruned: Pruned, for_chords: Floats, for_quadrature: Floats) -> tuple[Floats, Floats]:
    """Even times on each step: enough for the chords' error in each window, and enough for the trapezoid rule's."""
    checked, curvatures, timeline = pruned.checked, pruned.curvatures, pruned.checked.residuals.guess.timeline
    if not isinstance(timeline, Steps):
        return checked.starts, checked.starts
    least = Overlaps.of(timeline.edges, checked.starts, checked.ends, discrete=False).least_in_blocks
    counts = (
        timeline.lengths
        * np.sqrt(curvatures.support / (8 * least(for_chords)))
        * (checked.ends[-1] > checked.starts[0])
    )
    # The fewest times for a given sum of `h^3 c / n^2` have each `n` in proportion to `h c^(1/3)`.
    shares = timeline.lengths * np.cbrt(curvatures.integrand / 12)
    finer = shares * np.fmax.accumulate(np.sqrt(np.cumsum(shares) / least(for_quadrature))[::-1])[::-1]

    room = _MOST_ENTRIES / (len(pruned.terms) * (pruned.free.shape[1] + pruned.forced.shape[1]) + 50)
    counts, finer = (np.nan_to_num(each, posinf=room) for each in (counts, finer))
    counts, finer = (each * min(room / max(each.sum(), 1), 1) for each in (counts, finer))
    counts = np.ceil(counts).clip(1)
    return subdivided(timeline.edges, counts), subdivided(timeline.edges, counts * np.ceil(finer / counts).clip(1))
