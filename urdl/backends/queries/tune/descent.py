"""From a design to the best one near it, by linear programs in a trust region.

The excesses take turns to be the largest, which stalls a method that follows one gradient. A program weighs them all.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from urdl.backends.queries.tune.designs import Design, Designs, merit_of, rooms_of
from urdl.sets.arrays import Floats
from urdl.sets.programs import LinearProgram

_ROUNDS = 40
_WIDEST, _NARROWEST = 0.5, 1e-12
_WIDEST_PROBE = 1e-3
# A step must promise this share of the merit.
_PROMISING = 0.008
_MOST_ROWS = 100
# The logarithm of a room is its least tangent at these multiples of the present room.
_TANGENTS = np.array([1 / 64, 1 / 8, 0.4, 0.7, 0.9, 1, 1.1, 1.4, 2.5, 8, 64])


def descent(designs: Designs, design: Design, trust: float) -> Iterator[Design]:
    """Ever better designs. `trust` is the first step's largest share of each range."""
    for _ in range(_ROUNDS):
        slopes = _slopes(designs, design, float(np.clip(trust / 20, _NARROWEST, _WIDEST_PROBE)))
        while True:
            trial, promise = _stepped(designs, design, design.excesses, slopes, trust)
            if trial is design or trust < _NARROWEST:
                return
            if trial and trial.merit < design.merit + promise / 2 and _are_alike(design, trial):
                # In a curved valley the step leaves the floor. What it found there tells how to bend it.
                step = designs.scales.place(trial.values) - designs.scales.place(design.values)
                bent = [excess - slope @ step for excess, slope in zip(trial.excesses, slopes, strict=True)]
                again = _stepped(designs, design, bent, slopes, trust)[0]
                trial = again if again and again.merit > trial.merit else trial
            if trial and trial.has_courses:
                trial = designs.hardened(trial)
            gain = (trial.merit - design.merit) / promise if trial else 0.0
            trust = min(trust * (2 if gain > 0.6 else 1 if gain > 0.25 else 1 / 2 if gain > 0 else 1 / 4), _WIDEST)
            if trial and gain > 0:
                yield (design := trial)
                break


def _stepped(
    designs: Designs, design: Design, excesses: Sequence[Floats], slopes: Sequence[Floats], trust: float
) -> tuple[Design | None, float]:
    """The design after the best step, and the gain that it promises. With too little in view, it stays as it is."""
    place = designs.scales.place(design.values)
    ends = np.maximum(-place / trust, -1), np.minimum((1 - place) / trust, 1)
    step = trust * _best_step(design, excesses, [trust * slope for slope in slopes], ends)
    expected = [excess + slope @ step for excess, slope in zip(excesses, slopes, strict=True)]
    promise = merit_of(expected, design.weights) - design.merit
    if not promise > _PROMISING * abs(design.merit):
        return design, promise
    return designs.at(designs.scales.values(place + step), design), promise


def _slopes(designs: Designs, design: Design, probe: float) -> list[Floats]:
    """By differences towards the middle, or the other way where that makes the model wrong."""
    place = designs.scales.place(design.values)
    slopes = [np.zeros((len(excess), len(place))) for excess in design.excesses]
    for axis, share in enumerate(place):
        for way in (probe, -probe) if share < 0.5 else (-probe, probe):
            moved = designs.scales.values(place + way * (np.arange(len(place)) == axis))
            nudged = designs.at(moved, design, alike=True) if 0 <= share + way <= 1 else None
            if nudged and _are_alike(design, nudged):
                for slope, before, after in zip(slopes, design.excesses, nudged.excesses, strict=True):
                    slope[:, axis] = np.nan_to_num((after - before) / way, posinf=0.0, neginf=0.0)
                break
    return slopes


def _are_alike(first: Design, second: Design) -> bool:
    return [len(each) for each in first.excesses] == [len(each) for each in second.excesses]


def _best_step(
    design: Design, excesses: Sequence[Floats], slopes: Sequence[Floats], ends: tuple[Floats, Floats]
) -> Floats:
    """The unknowns are the step, each room, and its worth: its logarithm or, while one is lacking, the least room."""
    size, count, is_met = len(ends[0]), len(excesses), design.merit > 0
    units = rooms_of(design.excesses) if is_met else np.full(count, -design.merit or 1.0)
    axes = np.eye(size + 2 * count)
    moves, rooms, worths = np.split(axes, [size, size + count])
    rows, limits = [], []
    for excess, slope, unit, room, worth in zip(excesses, slopes, units, rooms, worths, strict=True):
        reach = np.abs(slope).sum(axis=1)
        kept = np.argsort(-(excess + reach), kind="stable")[:_MOST_ROWS]
        kept = kept[excess[kept] > -np.inf]
        kept = np.union1d(kept, np.argsort(-excess, kind="stable")[: min(len(kept), _MOST_ROWS)])
        rows += [slope[kept] @ moves / unit + room, worth - room / _TANGENTS[:, None] if is_met else [worths[0] - room]]
        limits += [-excess[kept] / unit, np.log(_TANGENTS) - 1 if is_met else [0.0]]
    most, free = np.concatenate(limits), np.full(2 * count, np.inf)
    columns = np.append(ends[0], -free), np.append(ends[1], np.minimum(free, 1e6))
    program = LinearProgram(np.vstack(rows), (np.full(len(most), -np.inf), most), columns)
    solution = program.maximise(design.weights @ worths if is_met else worths[0])
    if solution is None:
        return np.zeros(size)
    # A constant that moves nothing stays where it is.
    return np.clip(solution[:size], *ends) * np.vstack(slopes).any(axis=0)
