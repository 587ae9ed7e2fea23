"""The uncertain parameters: where they lie, and how they are distributed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from urdl.sets.arrays import Floats
from urdl.sets.polytope import Polytope


@dataclass(frozen=True)
class Distribution:
    """`arguments` are as the language writes them. Each distribution is cut to the parameter's range."""

    kind: Literal["uniform", "normal", "loguniform", "triangular", "beta"] = "uniform"
    arguments: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Domain:
    """The box of `region` holds the ranges, and its constraints are the `domain` lines."""

    names: tuple[str, ...]
    region: Polytope
    distributions: tuple[Distribution, ...]


def nominal(domain: Domain) -> Floats:
    """The midpoint of the declared ranges or, in the coordinates where constraints exclude it, a point well inside."""
    region = domain.region
    point = region.lower / 2 + region.upper / 2
    if region.is_box or region.contains(point):
        return point
    inside = region.interior_point()
    for cut in region.cuts:
        trial = inside.copy()
        trial[cut.columns] = point[cut.columns]
        if region.contains(trial):
            inside = trial
    return inside


def nominal_notes(domain: Domain) -> tuple[str, ...]:
    """A sentence for the user if the nominal point is not the midpoint, else nothing."""
    point = nominal(domain)
    moved = np.flatnonzero(point != domain.region.lower / 2 + domain.region.upper / 2)
    values = ", ".join(f"{domain.names[index]} = {point[index]:.6g}" for index in moved)
    return (f"The domain excludes the midpoint of the ranges, so the nominal point has {values}.",) if values else ()
