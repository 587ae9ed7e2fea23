"""One member's run, as a guide to the states' sizes and to what an error in each would cost. It proves nothing."""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.coefficients import Coefficients
from urdl.backends.methods.enclosure.engines.phases.timetable import Phase, Timetable
from urdl.flow.exponential import doublings
from urdl.problem.lifted import Lifted
from urdl.sets.arrays import Floats, Indices

# A transient may be this many doublings shorter than its phase.
_DOUBLINGS = 24
_MOST_FOLLOWED = 4000
_FEW_PHASES, _SHORTEST_MEMORY, _IN_A_ROW = 500, 1e-3, 4


@dataclass(frozen=True, eq=False)
class PilotRun:
    """`sizes` are the largest that the states get, and `shown` the quantities. An error of 1 in a state, in every
    phase, adds about `costs[quantity, state]` to a quantity for each phase. Boxing the errors after each share
    `memory` of the run costs little."""

    sizes: Floats
    shown: Floats
    costs: Floats
    memory: float
    work: float

    @classmethod
    def of(cls, coefficients: Coefficients, timetable: Timetable, channels: int) -> "PilotRun":
        """It lies off the centre, where a state may happen to be zero. The signals are 1, and then random."""
        system, order = coefficients.system, timetable.order
        size, random = system.size, np.random.default_rng(0)
        point = random.uniform(0.3, 0.7, len(coefficients.axes)) * random.choice([-1, 1], len(coefficients.axes))
        maps = [_maps(coefficients, phase, point) for phase in timetable.phases]
        views = np.array([coefficients.at(coefficients.views(phase), point) for phase in timetable.phases])

        start = system.start @ np.column_stack(
            [np.eye(system.start.shape[1])[0], random.normal(size=system.start.shape[1])]
        )
        runs = np.ones((len(order) + 1, size + system.signals, 2))
        runs[0, :size], runs[:, size:, 1] = start, random.choice([-1.0, 1.0], (len(runs), system.signals))
        for place, kind in enumerate(order.tolist()):
            if channels:
                runs[place, -channels:] = random.uniform(-0.5, 0.5) * views[kind, -channels:] @ runs[place]
            np.matmul(maps[kind][-1], runs[place], out=runs[place + 1, :size])
        sizes = np.abs(runs[:-1]).max(axis=(0, 2))
        shown = np.abs(views[order[-_MOST_FOLLOWED:]] @ runs[:-1][-_MOST_FOLLOWED:]).max(axis=(0, 2))
        for kind, place in zip(*np.unique(order, return_index=True), strict=True):
            sizes[:size] = np.maximum(sizes[:size], np.abs(maps[kind] @ runs[place]).max(axis=(0, 2)))
            shown = np.maximum(shown, np.abs(views[kind][:, :size] @ maps[kind] @ runs[place]).max(axis=(0, 2)))
        # A state that stays at zero here can still take up the errors of the others.
        for _ in range(2):
            sizes[:size] = np.maximum(sizes[:size], 1e-6 * np.max([np.abs(each[-1]) @ sizes for each in maps], axis=0))

        rows = np.empty((len(order), system.watched, size))
        rows[0] = np.abs(views[:, :, :size]).max(axis=0) * np.where(views[order[-1], :, :size] < 0, -1, 1)
        for lag, kind in enumerate(order[:0:-1].tolist()):
            np.matmul(rows[lag], maps[kind][-1, :, :size], out=rows[lag + 1])
        costs = np.abs(rows).mean(axis=0)
        shown = np.maximum(shown, 1e-6 * np.abs(views).max(axis=0) @ sizes)
        return cls(
            sizes[:size],
            shown,
            costs,
            _memory(system, [each[-1, :, :size] for each in maps], order),
            len(order) * (3e4 + 8.0 * size**2) + len(maps) * (6e6 + 60.0 * size**3),
        )


def _maps(coefficients: Coefficients, phase: Phase, point: Floats) -> Floats:
    """From `[z; w]` to `z`, after ever more of the phase."""
    size, square = coefficients.system.size, np.eye(coefficients.system.size + coefficients.system.signals)
    if phase.length is None:
        for reset in coefficients.resets(phase):
            square[:size] = coefficients.at(reset, point) @ square
        return square[None, :size]
    square[:size], square[size:] = coefficients.at(coefficients.flow(phase), point), 0.0
    return np.array(doublings(square, 0.5**_DOUBLINGS, _DOUBLINGS + 1))[:, :size]


def _memory(system: Lifted, maps: list[Floats], order: Indices) -> float:
    """Each box multiplies the errors by the spectral radius of the sizes of the map, instead of the map's own.

    What signals add is no small error, so there the map must have died out.
    """
    moving, flow, done, is_short = np.flatnonzero(~system.held), np.eye(system.size), 0, list[bool]()
    lags = np.unique(np.geomspace(_SHORTEST_MEMORY * len(order), len(order) / 2, 30).astype(np.intp).clip(1))
    for place, lag in enumerate(lags.tolist() if len(order) > _FEW_PHASES and len(moving) else ()):
        for kind in order[::-1][done:lag].tolist():
            flow = flow @ maps[kind]
        block, done = np.nan_to_num(flow[np.ix_(moving, moving)]), lag
        boxed, true = (np.abs(np.linalg.eigvals(each)).max() for each in (np.abs(block), block))
        is_short.append(boxed < 1e-4 if system.signals else boxed <= max(true, 1) * 2 ** (lag / len(order)))
        # A mode that turns may just have come round, so several lags in a row must pass.
        if len(is_short) >= _IN_A_ROW and all(is_short[-_IN_A_ROW:]):
            return float(lags[place - 1] / len(order))
    return 1.0
