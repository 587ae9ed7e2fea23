"""A picture as plain geometry, which Matplotlib and the terminal both draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from urdl.sets.arrays import Floats

Role: TypeAlias = Literal["unsafe", "sets", "instants", "runs", "points", "figure", "counterexample"]
Limits: TypeAlias = tuple[float, float]


class PlotError(Exception):
    """The plot cannot be drawn or written. The message is a sentence for the user."""


@dataclass(frozen=True, eq=False)
class Layer:
    """Each path is `(points, 2)`.

    For `unsafe` and `sets` it is a polygon. For `instants` it is a band that is known only at its corners. For `runs`
    it is a line, for `points` a cloud, and for `counterexample` a line that ends where the property fails.
    A `figure` is a straight line, which marks a bound on a step response.
    """

    role: Role
    label: str
    paths: Sequence[Floats]


@dataclass(frozen=True, eq=False)
class Picture:
    """In discrete time, `steps` is true and lines only join the points that exist."""

    title: str
    x_label: str
    y_label: str
    x_limits: Limits
    y_limits: Limits
    layers: Sequence[Layer]
    steps: bool


@dataclass(frozen=True, eq=False)
class Bars:
    """Shares from 0 to 1, largest first."""

    title: str
    names: Sequence[str]
    shares: Sequence[float]
