"""Put the parts of the check together: from a guess and a kernel to outer bounds.

outer = largest support of the guess + its error + the terms left out of the search + the time between samples
"""

from dataclasses import dataclass

import numpy as np

from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope
from urdl.backends.methods.enclosure.engines.residual.check.errors import Residuals, errors, total
from urdl.backends.methods.enclosure.engines.residual.check.sampling import StepCurvatures, samples_on, values_at
from urdl.backends.methods.enclosure.engines.residual.check.timelines import Steps
from urdl.backends.methods.enclosure.engines.search.clocks import Clock, spans
from urdl.backends.methods.enclosure.engines.search.majorants import PolynomialResponse
from urdl.backends.methods.enclosure.engines.search.supports import SupportSearch
from urdl.flow.windows import Overlaps
from urdl.numerics.expansions import PolynomialMatrix
from urdl.numerics.rounding import above, or_infinite
from urdl.numerics.sparse_chebyshev import LowerSet, find
from urdl.sets.arrays import Floats, Mask
from urdl.sets.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Checked:
    """A guess, with the terms of its error by name, each as `(window, quantity)`.

    `windows` has the real starts and ends, and `starts` and `ends` are in the equation's time.
    """

    residuals: Residuals
    windows: Floats
    starts: Floats
    ends: Floats
    errors: dict[str, Floats]

    @classmethod
    def of(cls, residuals: Residuals, kernel: Envelope, starts: Floats, ends: Floats) -> "Checked":
        timeline, windows = residuals.guess.timeline, np.stack([starts, ends])
        starts, ends = spans(residuals.equation.pace, starts, ends)
        overlaps = Overlaps.of(timeline.blocks, starts, ends, timeline.discrete)
        covered = (ends <= min(timeline.end, kernel.edges[-1] - timeline.discrete))[:, None]
        found = errors(residuals, kernel).items()
        return cls(
            residuals,
            windows,
            starts,
            ends,
            {name: np.where(covered, overlaps.most_in_windows(each), np.inf) for name, each in found},
        )

    def columns(self, quantity: int) -> tuple[Floats, Floats]:
        """The guess's free and forced response, each as `(terms, columns, points)`."""
        equation = self.residuals.equation
        return equation.responses(self.residuals.guess.coefficients[equation.size :], quantity)


@dataclass(frozen=True, eq=False)
class Pruned:
    """One quantity of a guess on fewer terms. `errors` are by name, for each window."""

    checked: Checked
    terms: LowerSet
    free: Floats
    forced: Floats
    curvatures: StepCurvatures
    errors: dict[str, Floats]

    @classmethod
    def of(cls, checked: Checked, quantity: int, wanted: Mask) -> "Pruned":
        guess, (free, forced) = checked.residuals.guess, checked.columns(quantity)
        kept, timeline = guess.terms.closure(wanted), guess.timeline
        sizes = np.stack([(~kept).astype(float) @ np.abs(each).sum(axis=1) for each in (free, forced)])
        left = timeline.envelope(above(sizes[None], len(kept) + free.shape[1] + forced.shape[1]))
        dropped = above(left.peak[:, 0, 0] + left.mass[:, 0, 1].cumsum(), len(left.peak))
        overlaps = Overlaps.of(timeline.blocks, checked.starts, checked.ends, timeline.discrete)
        named = {name: each[:, quantity] for name, each in checked.errors.items()}
        named["pruning"] = overlaps.most_in_windows(dropped)
        free, forced = free[kept], forced[kept]
        return cls(
            checked, LowerSet(guess.terms.orders[kept]), free, forced, StepCurvatures.of(timeline, free, forced), named
        )

    def sampled(self, wanted: Floats, finer: Floats, feedthrough: PolynomialMatrix, predicate: Polytope) -> "Sampled":
        """At the `wanted` times and a few more. `feedthrough` is the quantity's row of `F`."""
        checked, pace = self.checked, self.checked.residuals.equation.pace
        starts, ends = checked.starts, checked.ends
        timeline, terms, clock = checked.residuals.guess.timeline, self.terms.extended(feedthrough.orders), None
        if pace is not None and isinstance(timeline, Steps):
            terms, whole = terms.extended(pace.orders), samples_on(timeline, starts[:1], ends[-1:], wanted, finer)
            samples = whole.as_chords(starts, ends)
            coefficients = np.bincount(find(pace.orders, terms.orders), pace.coefficients, len(terms)).astype(float)
            clock = Clock(
                coefficients, pace.remainder, samples.times[samples.entries], *checked.windows[:, samples.windows]
            )
        else:
            samples = samples_on(timeline, starts, ends, wanted, finer)
            samples = samples if self.free.any() else samples.at_ends()
        named = {name: each[samples.windows] for name, each in self.errors.items()}
        for name, each in self.curvatures.errors(timeline, samples).items():
            named[name] = above(named.get(name, 0.0) + each, 1)
        named["coefficients"] = above(named["coefficients"] + feedthrough.remainder.sum(), len(feedthrough.remainder))

        (count, columns, _), signals, kept = self.free.shape, self.forced.shape[1], np.unique(samples.entries)
        free = np.zeros((len(terms), columns + len(feedthrough.rows), len(kept)))
        free[:count, :columns] = values_at(timeline, self.free, samples.times[kept])
        free[find(feedthrough.orders, terms.orders), columns:] = feedthrough.coefficients[..., None]
        forced = np.zeros((len(terms), signals, len(samples.times)))
        if signals:
            forced[:count] = values_at(timeline, self.forced, samples.times)
        return Sampled(
            PolynomialResponse(terms, samples, predicate, kept, free, forced, np.zeros(len(kept))), clock, named
        )


@dataclass(frozen=True, eq=False)
class Sampled:
    """What is left to search. `errors` are by name, for each entry of the samples."""

    response: PolynomialResponse
    clock: Clock | None
    errors: dict[str, Floats]

    @property
    def margins(self) -> Floats:
        return or_infinite(total(self.errors))

    def search(self, floors: Floats, tolerances: Floats) -> SupportSearch:
        return SupportSearch(self.response, self.clock, self.margins, floors, tolerances)
