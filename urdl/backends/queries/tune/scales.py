"""The ranges to search as a unit cube, in which a wide range is spaced by ratios."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from urdl.problem.queries import Knob
from urdl.sets.arrays import Floats

# A range that reaches zero is spaced evenly below this share of its larger end.
_KNEE = 0.01
_MOST_DIGITS = 17


class Scales:
    """The knobs that are `whole` take only whole numbers."""

    def __init__(self, knobs: Sequence[Knob], whole: Sequence[bool]) -> None:
        self.knobs, self._whole = knobs, whole
        self._ends = np.array([(knob.lower, knob.upper) for knob in knobs]).T
        self._knees = np.array([_knee(knob) for knob in knobs])
        self._first, self._last = np.arcsinh(self._ends / self._knees)

    def values(self, place: Floats) -> dict[str, float]:
        inner = np.clip(self._knees * np.sinh(self._first + place * (self._last - self._first)), *self._ends)
        found = np.select([place <= 0, place >= 1], list(self._ends), inner)
        nearest = found.round().clip(np.ceil(self._ends[0]), np.floor(self._ends[1]))
        found = np.where(self._whole, nearest, found) + 0.0
        return {knob.name: value for knob, value in zip(self.knobs, found.tolist(), strict=True)}

    def place(self, values: Mapping[str, float]) -> Floats:
        inner = np.clip([values[knob.name] for knob in self.knobs], *self._ends)
        return np.nan_to_num((np.arcsinh(inner / self._knees) - self._first) / (self._last - self._first))


def _knee(knob: Knob) -> float:
    least, most = sorted((abs(knob.lower), abs(knob.upper)))
    if knob.lower > 0 or knob.upper < 0:
        return max(least, 1e-300 * most)
    return max(min(_KNEE * most, abs(knob.declared) or most), _KNEE**4 * most)


def roundings(knob: Knob, value: float, fewest: int = 1) -> Iterator[float]:
    """The value with ever more digits, as far as that stays within the range. The last is the value itself."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(fewest, _MOST_DIGITS + 1))
    return iter(dict.fromkeys(each for each in rounded if knob.lower <= each <= knob.upper))
