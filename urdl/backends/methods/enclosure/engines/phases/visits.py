"""Which pieces of which steps can be in which windows of time."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.plan import Plan
from urdl.backends.methods.enclosure.engines.phases.steps import Step
from urdl.flow.windows import Cell, pairs
from urdl.problem.events import SIMULTANEOUS
from urdl.sets.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Visits:
    """Each time that a piece of one kind of step may meet a window.

    `step` counts among those of the kind. The piece is in the window at most from the share `first` to `last`.
    `since` and `until` are its own earliest and latest ends, and `place` is where it begins among the phases.
    """

    step: Indices
    piece: Indices
    window: Indices
    first: Floats
    last: Floats
    since: Floats
    until: Floats
    place: Floats

    @classmethod
    def of(cls, plan: Plan, kind: int, own: Step, cell: Cell, discrete: bool) -> "Visits":
        """A flow's last instant belongs to what follows. The values before a tick belong only to a span of time."""
        spans, firsts = own.views.spans, plan.firsts[plan.kinds[kind]]
        step, piece = np.divmod(np.arange(len(firsts) * len(spans)), len(spans))
        whole = np.stack([np.floor(spans[:, 0]), np.ceil(spans[:, 1]) - 1], axis=1)
        places, shares = firsts[step, None] + whole[piece].astype(np.intp), (spans - whole)[piece]
        since, until = (plan.timetable.times(places[:, end], shares[:, end]) for end in (0, 1))

        is_tick, is_last = own.views.durations[piece] == 0, places[:, 0] == len(plan.timetable.order) - 1
        counts = discrete | ~is_tick | (cell.starts[0] < cell.ends[0]) | is_last
        if cell.after is not None and not discrete:
            counts &= ~is_tick | is_last | (until[1] > cell.after * (1 + SIMULTANEOUS))
        first = np.searchsorted(cell.ends, since[0] * (1 - SIMULTANEOUS))
        last = np.where(
            is_tick,
            np.searchsorted(cell.starts, until[1] * (1 + SIMULTANEOUS), side="right"),
            np.searchsorted(cell.starts, until[1] * (1 - SIMULTANEOUS)),
        )
        chosen = np.flatnonzero(counts & (first < last))
        owner, window = pairs(first[chosen], last[chosen] - 1)
        owner = chosen[owner]
        since, until = since[:, owner], until[:, owner]
        lengths, noise = until - since, SIMULTANEOUS * cell.ends[window]
        begin = np.where(lengths[1] > 0, (cell.starts[window] - noise - since[1]) / lengths[1], 0.0).clip(0, 1)
        end = np.where(lengths[0] > 0, (cell.ends[window] + noise - since[0]) / lengths[0], 1.0).clip(0, 1)
        return cls(
            step[owner],
            piece[owner],
            window,
            begin,
            np.where(is_tick[owner], begin, np.maximum(begin, end)),
            since,
            until,
            (places + shares)[owner, 0],
        )
