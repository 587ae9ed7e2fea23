"""What the sampling methods share: a query prepared for sampling, and measurements of it in fixed chunks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias, TypeVar

import numpy as np

from urdl import limits
from urdl.backends.checking.signs import known_bounds
from urdl.flow.batch import Flow
from urdl.flow.changing.propagator import Phased
from urdl.flow.exponential import growth_of
from urdl.flow.reduction import nearby
from urdl.flow.uniformisation import Uniformisation
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.domain import Domain, nominal
from urdl.problem.lifted import lift
from urdl.problem.queries import Reach
from urdl.problem.results import ReachSet
from urdl.problem.sampling.sampler import Sampler
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box, Shape

T = TypeVar("T")
# From points to values laid out as `(side, point, instant, quantity)`. It must be able to travel to a worker.
Measure: TypeAlias = Callable[[Floats], Floats]

_CHUNK_FLOPS = 400_000_000
_CHUNK_VALUES = 500_000
_LARGEST_CHUNK = 4096
_LARGEST_SHAPES = 40_000_000
_PADDING = 1e-6
# The first number of every random stream here, so that none is shared with a search for counterexamples.
_STREAM = 101
# A nudge of 16 roundings, and the multiple of its effect that is allowed for.
_NUDGE, _SAFETY = 2.0**-48, 64


@dataclass(frozen=True, eq=False)
class Spread:
    """The least and the largest of a measure over some samples, each as `(side, instant, quantity)`."""

    least: Floats
    largest: Floats

    def __or__(self, other: "Spread") -> "Spread":
        return Spread(np.minimum(self.least, other.least), np.maximum(self.largest, other.largest))


@dataclass(frozen=True, eq=False)
class SamplingContext:
    """`certain` says that no parameter affects the quantities, so that one flow stands for every sample.

    Leaving distant states out of `flow` moves each quantity by at most `truncation`.
    """

    query: Reach
    context: Context
    flow: Flow
    nominal: Floats
    certain: bool
    truncation: Floats

    @classmethod
    def of(cls, query: Reach, context: Context) -> "SamplingContext":
        domain, instants = query.system.domain, query.when.instants
        box, point = (domain.region.lower, domain.region.upper), nominal(domain)
        lifted, truncation = nearby(lift(query.system, query.quantities.matrix), box, float(instants[-1]))
        return cls(query, context, Flow.of(lifted, instants, point), point, not lifted.parameters, truncation)

    @property
    def domain(self) -> Domain:
        return self.query.system.domain

    @property
    def tolerance(self) -> float:
        """The share by which the signals' part of a support may be too large."""
        lifted = self.flow.lifted
        return 1e-9 if self.certain and lifted.size * lifted.watched * lifted.signals <= 10_000 else 3e-4

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler.of(self.domain)

    def signals(self, point: Floats) -> Floats:
        """An upper bound on what the signals add at one point, as `(instant, quantity)`."""
        return self.finite(self.flow.signals(point[None], self.tolerance)[1][0])

    def rounding(self) -> float:
        """The share of a value's size by which to pad it, so that a set of no width survives rounding."""
        lifted, horizon = self.flow.lifted, float(self.flow.instants[-1])
        if self.flow.sparse:
            return 1e-10
        if lifted.schedule:
            return 1e-9
        turns = horizon if lifted.discrete else growth_of(np.abs(lifted.M.at(self.nominal[None])[0]) * horizon)[0]
        return min(1e-12 + 1e-15 * turns, 1e-7)

    def conditioning(self) -> Floats:
        """How far rounding may move a support, as `(instant, quantity)`, judged by nudging the nominal system twice.

        Where the flow swells before it decays, squaring loses far more than `rounding`, and every sample alike.
        """
        flow, M = self.flow, self.flow.lifted.M
        if flow.sparse:
            return np.zeros((len(flow.instants), flow.lifted.watched))
        nudges = 1 + _NUDGE * np.random.default_rng(0).uniform(-1, 1, (2, len(M.value)))
        systems = (replace(flow.lifted, M=replace(M, value=M.value * factors)) for factors in (1.0, *nudges))
        supports = [flow.on(each).supports(self.nominal[None], self.tolerance) for each in systems]
        return self.finite(_SAFETY * np.ptp(supports, axis=0).max(axis=(0, 1)))

    def random(self, *purpose: int) -> np.random.Generator:
        return self.context.random(_STREAM, *purpose)

    def draw(self, count: int, *purpose: int) -> Floats:
        return self.nominal[None] if self.certain else self.sampler.draw(count, self.random(*purpose))

    def affordable(self, count: int) -> int:
        """`count`, or fewer if the whole responses of so many points would fill too much memory."""
        lifted = self.flow.lifted
        entries = len(self.flow.instants) * lifted.watched * lifted.start.shape[1]
        return max(1, min(count, 8 * _CHUNK_VALUES // entries))

    def need_room_for_shapes(self) -> None:
        """Sets other than boxes take a matrix for each instant."""
        lifted = self.flow.lifted
        if len(self.flow.instants) * lifted.watched * (lifted.watched + lifted.start.shape[1]) > _LARGEST_SHAPES:
            raise NotApplicable(
                f"`{self.query.method.name}` would need too much memory for these sets. "
                "List fewer quantities, take a longer `step`, or use `box_bloat`."
            )

    def need_samples(self, count: int) -> None:
        if count > limits.SAMPLES:
            raise NotApplicable(
                f"This guarantee needs {count:,} samples, and the limit is {limits.SAMPLES:,}. "
                "Ask for a lower `coverage`, or for a proof by `enclosure`."
            )

    def each(self, work: Callable[[Floats], T], count: int, task: str, *purpose: int) -> Iterator[T]:
        """`work` on each chunk of `count` fresh samples. Every chunk has a random stream of its own."""
        if self.certain:
            return self._watched(map(work, [self.nominal[None]]), 1, task)
        chunks = math.ceil(count / self._chunk)
        sizes = ((index, (count + index) // chunks) for index in range(chunks))
        job = partial(_on_draws, work, self.sampler, self.context.seed, (_STREAM, *purpose))
        return self._watched(self.context.map(job, sizes), chunks, task)

    def spread(self, measure: Measure, count: int, task: str, *purpose: int) -> Spread:
        """The spread of `measure` over `count` fresh samples."""
        return self._merged(self.each(partial(_spread, measure), count, task, *purpose))

    def spread_of(self, measure: Measure, points: Floats, task: str) -> Spread:
        chunks = np.array_split(points, math.ceil(len(points) / self._chunk))
        return self._merged(self._watched(self.context.map(partial(_spread, measure), chunks), len(chunks), task))

    def finite(self, values: Floats) -> Floats:
        """The values, whose last two axes are the instants and the quantities. Raises `Unfinished` on overflow."""
        if not np.isfinite(values).all():
            broken = ~np.isfinite(values).reshape(-1, *values.shape[-2:]).all(axis=(0, 2))
            raise Unfinished(
                f"The computation overflowed: by time {self.flow.instants[broken.argmax()]:g} "
                "the system grows past the largest floating-point number."
            )
        return values

    def reach_sets(self, supports: Floats, shapes: list[Shape]) -> list[ReachSet]:
        """From the shapes' largest `+y` and `-y`, as `(side, instant, quantity)`."""
        known = known_bounds(self.query.system, self.query.quantities.matrix, self.flow.instants)
        # A bound that only the padding takes past a known one is that one, so that a constant prints as it is.
        padded = self.finite(supports) - known <= _PADDING * np.abs(supports).max(axis=0) + 2 * self.truncation
        upper, below = np.where(padded, np.minimum(supports, known), supports)
        lower = 0.0 - below
        shapes = [Box(lower[k], upper[k]) if isinstance(shape, Box) else shape for k, shape in enumerate(shapes)]
        times = self.flow.instants.tolist()
        return [ReachSet((time, time), lower[k], upper[k], shapes[k]) for k, time in enumerate(times)]

    def notes(self) -> tuple[str, ...]:
        return ("No parameter affects these quantities, so one run stands for every sample.",) * self.certain

    @cached_property
    def flops(self) -> float:
        """Roughly the work of one sample."""
        flow, lifted = self.flow, self.flow.lifted
        instants, horizon, pushing = len(flow.instants), float(flow.instants[-1]), min(4 * lifted.signals, 20)
        if flow.sparse:
            sweep = Uniformisation.of(lifted, self.nominal[None], horizon).work(lifted.watched, horizon, instants)
            flops = sweep / 10 * (1 + pushing)
        elif isinstance(flow.propagator, Phased):
            flops = flow.propagator.cost(self.nominal, horizon)(instants, instants) / 10
        else:
            flops = lifted.size**2 * (30 * lifted.size * (1 + pushing) + 2 * instants * lifted.watched)
        return max(flops, 1) * (1 if lifted.predicate.is_box else 4)

    @cached_property
    def _chunk(self) -> int:
        """How many points make a chunk. It depends on the problem alone, so that answers do."""
        values = len(self.flow.instants) * self.flow.lifted.watched
        return max(1, min(_LARGEST_CHUNK, _CHUNK_VALUES // (2 * values), int(_CHUNK_FLOPS / self.flops)))

    def _watched(self, results: Iterator[T], total: int, task: str) -> Iterator[T]:
        self.context.check_time()
        for done, result in enumerate(results, 1):
            self.context.check_time()
            self.context.progress(task, done, total)
            yield result

    def _merged(self, spreads: Iterator[Spread]) -> Spread:
        total = next(spreads)
        self.finite(total.largest)
        for spread in spreads:
            self.finite(spread.largest)
            total |= spread
        return total


def _on_draws(
    work: Callable[[Floats], T], sampler: Sampler, seed: int, purpose: tuple[int, ...], chunk: tuple[int, int]
) -> T:
    index, count = chunk
    return work(sampler.draw(count, Context(seed).random(*purpose, index)))


def _spread(measure: Measure, points: Floats) -> Spread:
    values = measure(points)
    return Spread(values.min(axis=1), values.max(axis=1))
