"""Whether a term is defined all over a domain, by interval arithmetic and bisection."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from urdl.numerics.intervals import Interval, enclose
from urdl.numerics.queues import PriorityQueue
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope

Need: TypeAlias = Literal["nonzero", "nonnegative"]

# Typed numbers were rounded, so a sum this close to zero, as a share of its addends, counts as zero.
_ROUNDING = 1e-14
_SOLVER_ROUNDING = 1e-11
_NARROWEST = 2.0**-52
_WORK = 40_000


@dataclass(frozen=True)
class Singularity:
    """A subterm is not what it `need`s to be near `point`, which maps indices of parameters to values.

    Without a `point` the search was undecided: it neither found such a place nor ruled one out.
    """

    need: Need
    point: Mapping[int, float] | None


def find_breach(term: Term, need: Need, region: Polytope) -> Singularity | None:
    """`None` if `term`, which must be defined in `region`, is shown to meet the need everywhere in it."""
    if term.op == "exp" or (need == "nonzero" and term.op == "pow" and term.value < 0):
        return None
    if need == "nonzero" and term.op in ("mul", "pow", "abs"):
        return next(filter(None, (find_breach(factor, need, region) for factor in term.args)), None)
    return _Bisection(term, need, region).run()


class _Bisection:
    def __init__(self, term: Term, need: Need, region: Polytope) -> None:
        self.term, self.need, self.region = term, need, region
        self.axes = sorted(term.parameters)
        self.known = {} if region.is_box else dict(_affine_ranges(term, region))
        self.rows = np.vstack([region.A, region.A_eq, -region.A_eq])
        self.limits = np.concatenate([region.b, region.b_eq, -region.b_eq])

    def run(self) -> Singularity | None:
        boxes = PriorityQueue([(0, self.region.lower, self.region.upper)])
        for _ in range(max(_WORK // len(self.term.nodes), 200)):
            if not boxes:
                return None
            depth, lower, upper = boxes.pop()
            low, high = enclose(self.term, lower, upper, known=self.known)
            if self._is_outside(lower, upper) or self._is_met(low, high, lower, upper):
                continue
            middle = lower / 2 + upper / 2
            axis = self._widest(lower, middle, upper)
            if axis is None or self._is_witness(middle):
                return Singularity(self.need, {index: float(middle[index]) for index in self.axes})
            # A zero is found by going deep, and a negative value by going where the bound is lowest.
            rank = -depth if self.need == "nonzero" else low
            below, above = upper.copy(), lower.copy()
            below[axis] = above[axis] = middle[axis]
            boxes.push(rank, (depth + 1, lower, below))
            boxes.push(rank, (depth + 1, above, upper))
        return Singularity(self.need, None) if boxes else None

    def _is_met(self, low: float, high: float, lower: Floats, upper: Floats) -> bool:
        if self.need == "nonnegative":
            return low >= 0 or low >= -self._slack(lower, upper)
        return (low > 0 or high < 0) and max(low, -high) > self._slack(lower, upper)

    def _slack(self, lower: Floats, upper: Floats) -> float:
        if self.term.op not in ("add", "sin", "cos", "tan", "log"):
            return 0.0
        size = sum(max(map(abs, enclose(arg, lower, upper, known=self.known))) for arg in self.term.args)
        return size * (_SOLVER_ROUNDING if self.known else _ROUNDING) if math.isfinite(size) else 0.0

    def _is_outside(self, lower: Floats, upper: Floats) -> bool:
        least = np.minimum(self.rows * lower, self.rows * upper)
        return bool(np.any(least.sum(axis=1) - self.limits > _ROUNDING * np.abs(least).sum(axis=1)))

    def _is_witness(self, point: Floats) -> bool:
        if self._is_outside(point, point):
            return False
        low, high = enclose(self.term, point, point)
        return high < -self._slack(point, point) if self.need == "nonnegative" else low <= 0 <= high

    def _widest(self, lower: Floats, middle: Floats, upper: Floats) -> int | None:
        whole = self.region.upper - self.region.lower
        shares = {i: (upper[i] - lower[i]) / whole[i] for i in self.axes if lower[i] < middle[i] < upper[i]}
        axis = max(shares, key=shares.__getitem__, default=None)
        return axis if axis is not None and shares[axis] > _NARROWEST else None


def _affine_ranges(term: Term, region: Polytope) -> Iterator[tuple[Term, Interval]]:
    """The range of each largest affine subterm. Bisection alone never resolves a slanted face of the region."""
    if not _is_affine(term):
        for arg in term.args:
            yield from _affine_ranges(arg, region)
    elif term.parameters:
        slope, offset = _affine_form(term, len(region.lower))
        least, most = region.support(np.stack([-slope, slope]))
        yield term, (offset - float(least), offset + float(most))


def _is_affine(term: Term) -> bool:
    if not term.parameters or term.op == "parameter":
        return True
    linear = term.op == "add" or (term.op == "mul" and sum(bool(arg.parameters) for arg in term.args) == 1)
    return linear and all(map(_is_affine, term.args))


def _affine_form(term: Term, size: int) -> tuple[Floats, float]:
    if not term.parameters:
        return np.zeros(size), float(term.at(np.zeros((1, 0)))[0])
    if term.op == "parameter":
        return np.eye(1, size, int(term.value))[0], 0.0
    slope, offset = _affine_form(term.args[0], size)
    for other, shift in (_affine_form(arg, size) for arg in term.args[1:]):
        added = term.op == "add"
        slope, offset = (slope + other, offset + shift) if added else (slope * shift + other * offset, offset * shift)
    return slope, offset
