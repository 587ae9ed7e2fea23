"""A choice of values, and its merit against the worst members known so far."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urdl.backends.queries.tune.demands import Demand, Reading
from urdl.backends.queries.tune.scales import Scales
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.features import Feature
from urdl.problem.queries import Knob, Tune, Verify
from urdl.sets.arrays import Floats

# Compiling the queries takes about as long as so many flops. A design counts for at most so many times that.
_COMPILING, _DEAREST = 1e8, 4
# A search for the worst courses counts as so many designs.
_STEERING = 10


@dataclass(frozen=True, eq=False)
class Design:
    """For each query, `unseen` is the excess that its reading misses, and `reserved` the room that its proof needs.

    With `modes_only` it is judged by how fast its modes decay, and by nothing else.
    """

    values: Mapping[str, float]
    readings: Sequence[Reading]
    unseen: Floats
    reserved: Floats
    modes_only: bool = False

    @cached_property
    def excesses(self) -> list[Floats]:
        """One array for each room. An unstable run's excess is exponential, so large ones count by their logarithms."""
        found = []
        for reading, more in zip(self.readings, self.unseen + self.reserved, strict=True):
            found += [part + more * (place == 0) for place, (part, _) in enumerate(reading.parts)]
        return [np.where(each > 0, np.log1p(np.abs(each)), each) for each in found]

    @cached_property
    def weights(self) -> Floats:
        return np.array([weight for reading in self.readings for _, weight in reading.parts])

    @cached_property
    def merit(self) -> float:
        return merit_of(self.excesses, self.weights)

    @property
    def has_courses(self) -> bool:
        """Readings follow neither jitter nor a parameter as it varies, so then only a search tells the merit."""
        features = (reading.query.features for reading in self.readings if reading.grids)
        return any(each & {Feature.JITTER, Feature.VARYING} for each in features)

    @property
    def rooms(self) -> Floats:
        """The least of each query's."""
        firsts = np.cumsum([0, *(len(reading.parts) for reading in self.readings[:-1])])
        return np.minimum.reduceat(rooms_of(self.excesses), firsts)


def rooms_of(excesses: Sequence[Floats]) -> Floats:
    return np.nan_to_num([-each.max(initial=-np.inf) for each in excesses], posinf=1.0)


def merit_of(excesses: Sequence[Floats], weights: Floats) -> float:
    """The least room while one is lacking, and then their geometric mean.

    No unit changes which design has the best mean, and a room that cannot grow does not stop the others.
    """
    rooms = rooms_of(excesses)
    return float(rooms.min() if rooms.min() <= 0 else np.exp(weights @ np.log(rooms) / weights.sum()))


class Designs:
    """`tried` counts the designs made, by their work. `obstacle` says why the first that could not be made failed."""

    def __init__(self, query: Tune, context: Context) -> None:
        self._query, self._context = query, context
        self.scales = Scales(query.knobs, [_is_whole(query, knob) for knob in query.knobs])
        self.demands = [Demand(context) for _ in query.names]
        self.tried, self.obstacle = 0.0, ""

    def at(self, values: Mapping[str, float], near: Design | None = None, alike: bool = False) -> Design | None:
        """None where the model is wrong. It has the allowances of the design `near` it and, if `alike`, its times."""
        self._context.check_time()
        self.tried += 1
        try:
            readings = self._read(self._query.claims(values), near if alike else None, bool(near and near.modes_only))
        except (NotApplicable, Unfinished) as error:
            self._context.check_time()
            self.obstacle = self.obstacle or str(error)
            return None
        self.tried += min(sum(reading.work for reading in readings) / _COMPILING, _DEAREST - 1)
        none = np.zeros(len(readings))
        return replace(near, values=values, readings=readings) if near else Design(values, readings, none, none)

    def hardened(self, design: Design) -> Design:
        """The same values, after a search for worse members. Where one cannot be followed, the proof must tell."""
        self.tried += _STEERING * design.has_courses
        try:
            worst = [demand.look_for_worse(each) for demand, each in zip(self.demands, design.readings, strict=True)]
            readings = self._read([each.query for each in design.readings], None)
        except Unfinished:
            self._context.check_time()
            return design
        seen = np.array([each.runs.max(initial=-np.inf) for each in readings])
        return replace(design, readings=readings, unseen=np.nan_to_num(worst - seen, posinf=0.0).clip(0))

    def by_modes(self, design: Design) -> Design | None:
        """None for a system that never repeats itself, and so has no modes."""
        with suppress(NotApplicable):
            readings = self._read([each.query for each in design.readings], None, modes_only=True)
            return replace(design, readings=readings, modes_only=True)
        return None

    def _read(self, queries: Sequence[Verify], like: Design | None, modes_only: bool = False) -> list[Reading]:
        earlier = like.readings if like else [None] * len(queries)
        parts = zip(self.demands, queries, earlier, strict=True)
        return [demand.read(query, before, modes_only) for demand, query, before in parts]


def _is_whole(query: Tune, knob: Knob) -> bool:
    """Whether the model takes only whole numbers for it, as for a delay in steps."""

    def compiles(value: float) -> bool:
        with suppress(NotApplicable):
            return bool(query.claims({knob.name: value}))
        return False

    if not knob.declared.is_integer() or math.ceil(knob.lower) > knob.upper:
        return False
    return not any(compiles(knob.declared + step) for step in (0.1, -0.1)) and compiles(knob.declared + 1)
