"""Generate a candidate set, then test it on fresh samples and grow it, round after round, until it passes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from urdl.backends.methods.hypothesis import generators
from urdl.backends.methods.hypothesis.templates import Template
from urdl.backends.methods.sampling import SamplingContext, Spread
from urdl.problem.context import Context, Unfinished
from urdl.problem.domain import nominal_notes
from urdl.problem.queries import Reach
from urdl.problem.results import Guarantee, ReachAnswer
from urdl.sets.arrays import Floats

_MOST_ROUNDS = 100
_LEAST_SHAPING = 256
# By default a limit moves out by a share of how much its number varies between samples, capped by a share of the
# width. With the growth from the third round on, a box stays within a tenth of the true width for three rounds.
_OF_VARIATION = 0.2
_OF_WIDTH = 0.04
_GROWTH = 0.008


def reach(query: Reach, options: Mapping[str, float], context: Context) -> ReachAnswer:
    generator = getattr(generators, query.method.name)
    coverage, error, scaled = options["coverage"], options["error"], bool(options["scaled"])
    needed = partial(samples_needed, coverage, error, options["bayes_factor"])
    sampling = SamplingContext.of(query, context)
    sampling.need_samples(needed(1))
    template, seen = generator(sampling, int(options.get("samples", max(_LEAST_SHAPING, needed(1) // 8))), scaled)
    jitter = 0.0 if sampling.certain else sampling.tolerance * sampling.signals(sampling.nominal)
    refiner = Refiner(
        options.get("epsilon"), scaled, sampling.rounding(), jitter + sampling.truncation + sampling.conditioning()
    )
    for attempt in range(1, _MOST_ROUNDS + 1):
        limits = sampling.finite(refiner.limits(template, seen, attempt))
        # These samples are fresh. Only once they have rejected a candidate do they help to shape the next.
        tested = (
            seen if sampling.certain else sampling.spread(template.measure, needed(attempt), "testing the set", attempt)
        )
        if (tested.largest <= limits).all():
            return ReachAnswer(
                method=query.method.name,
                guarantee=Guarantee("statistical", "instants", coverage, error, needed(attempt), attempt),
                names=query.quantities.names,
                sets=sampling.reach_sets(template.supports(limits), template.shapes(limits)),
                notes=sampling.notes() + (nominal_notes(sampling.domain) if generator is generators.bloat_mean else ()),
            )
        seen |= tested
    raise Unfinished(f"No candidate passed the test in {_MOST_ROUNDS} rounds. Try a larger `epsilon`.")


def samples_needed(coverage: float, error: float, bayes_factor: float, attempt: int) -> int:
    """The paper's count, from the Bayes factor, or more where this round's share of the error demands it.

    A set that holds less than `coverage` passes `K` independent samples with a probability below `coverage^K`.
    Round `r` may spend `error / (r (r + 1))`, and these shares add up to less than `error`.
    """
    per_sample = -math.log(coverage)
    for_evidence = math.floor(math.log1p(bayes_factor) / per_sample) + 1
    for_error = math.ceil((math.log(attempt * (attempt + 1)) - math.log(error)) / per_sample)
    return max(for_evidence, for_error)


@dataclass(frozen=True)
class Refiner:
    """How far a candidate reaches beyond the samples that shaped it, and how that grows after each rejection.

    `epsilon` is a share of each direction's width or, unless `scaled`, one distance. Rounding may move a value by
    the share `rounding` of its size. Other errors, such as the signals', may move it by `jitter[instant, quantity]`.
    """

    epsilon: float | None
    scaled: bool
    rounding: float
    jitter: Floats | float

    def limits(self, template: Template, seen: Spread, attempt: int) -> Floats:
        """Limits that hold every sample seen so far, counterexamples included, with room to spare."""
        variation, widths = seen.largest - seen.least, template.widths(seen.largest)
        bloat = np.minimum(_OF_VARIATION * variation, _OF_WIDTH * widths)
        growth = _GROWTH * max(attempt - 2, 0) ** 2 * variation
        if not self.scaled:
            bloat, growth = (values.max(axis=(0, 2), keepdims=True) for values in (bloat, growth))
        if self.epsilon is not None:
            bloat = self.epsilon * (widths if self.scaled else np.ones_like(widths))
        noise = self.rounding * np.abs(template.supports(seen.largest)).max(axis=0) + self.jitter
        return seen.largest + bloat + growth + template.margins(noise)
