"""Generate a candidate set, then test it on fresh samples and grow it, round after round, until it passes."""

import math
from collections.abc import Mapping
from functools import partial

from urdl.backends.methods.hypothesis import generators
from urdl.backends.methods.hypothesis.refiner import Refiner
from urdl.backends.methods.sampling import SamplingContext
from urdl.problem.context import Context, Unfinished
from urdl.problem.domain import nominal_notes
from urdl.problem.queries import Reach
from urdl.problem.results import Guarantee, ReachAnswer

_MOST_ROUNDS = 100
_LEAST_SHAPING = 256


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
