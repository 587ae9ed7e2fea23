"""`margin`: how far the ranges can grow. A search finds the least factor that fails, and proofs go up to just below it.

Searches are cheap and start from the last one's worst point. A proof costs more, but it also checks the search: a
counterexample that it turns up lowers the failing factor, and the search goes on from there. The proofs share one
budget of work and start at the declared ranges, so that a useful factor is in hand when the budget ends.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from urdl.backends.falsify.falsifier import falsify
from urdl.backends.falsify.maximiser import Peak, Seeds
from urdl.backends.methods.enclosure.endless import verify as endless
from urdl.backends.methods.enclosure.stability import verify as stability
from urdl.backends.queries import auto, dispatch
from urdl.backends.queries.margin.budget import MarginBudget
from urdl.backends.queries.margin.scaling import CAP, SMALLEST, Scaling, boundary, rounded_down, rounded_up
from urdl.backends.queries.verify import flowpipe_of
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.features import Feature
from urdl.problem.methods import METHODS
from urdl.problem.queries import Margin, Verify
from urdl.problem.results import Counterexample, MarginAnswer, UnstableMember, VerifyAnswer
from urdl.sets.arrays import Floats

# The proved factor is at least this share of the failing one, so each is within 2% of the truth.
_CLOSE = 0.982
_SEARCH_CLOSE = 0.994
_STRIDE = 4.0
_EFFORT = 0.05
_MOST_SEARCHES = 60
_MOST_PROOFS = 24
# A proof that fails has used up its whole budget of work, so only a few may, each at this share of the one before.
_RETREATS = (0.9, 0.5, 0.05)


def margin(query: Margin, options: Mapping[str, float], context: Context) -> MarginAnswer:
    bracket = Bracket(Scaling(query), context)
    _check_method(bracket.scaling.at(1), options, context)
    bracket.close()
    return replace(bracket.answer(), notes=tuple(bracket.notes()))


def _check_method(query: Verify, options: Mapping[str, float], context: Context) -> None:
    name, method = query.method.name, METHODS[query.method.name]
    if method.guarantee in ("statistical", "pac"):
        raise NotApplicable(f"A margin is proved, and `{name}` only samples. Leave out `using`, or use `enclosure`.")
    # Making a flowpipe refuses what the method cannot take, before any search.
    flowpipe_of(query, options, context)
    if method.covers == "instants" and len(query.when.instants) > 1 and not query.system.discrete:
        raise NotApplicable(f"`{name}` does not cover the time between instants, so use `enclosure` for a margin.")


def _falsify(
    query: Verify, context: Context, effort: float, seeds: Seeds
) -> tuple[Counterexample | UnstableMember | None, Peak | None]:
    """A counterexample if one is found, and the highest place seen."""
    if Feature.STABILITY in query.features:
        return stability.search(query.system, context, [point for point, _ in seeds])
    return (endless.search if query.when.endless else falsify)(query, context, effort, seeds)


class Bracket:
    """What is known so far. For each factor searched, `_heights` has how far the worst run passed the limit."""

    def __init__(self, scaling: Scaling, context: Context) -> None:
        self.scaling, self._context = scaling, context
        self.proved: float | None = None
        self.counterexample: Counterexample | UnstableMember | None = None
        self.failing = math.inf
        self._undecided, self._doubt, self._failures = math.inf, "", 0
        self._ceiling, self._defined, self._obstacle = CAP, 1.0, ""
        self._heights: dict[float, float] = {}
        self._seed: tuple[Floats, float] | None = None
        self._searches, self._checked = 0, math.inf
        self._budget, self._ran_out = MarginBudget(scaling.query), False

    def close(self) -> None:
        self._search_upward()
        for _ in range(_MOST_PROOFS):
            self._search_downward()
            while self._budget.is_tight and self._finds_another():
                self._search_downward()
            wanted = self._next_proof() if self._failures <= len(_RETREATS) else None
            if wanted is None:
                return
            factor = self._budget.affordable(wanted, self.failing)
            if factor is None:
                self._ran_out = True
                return
            self._prove(factor)

    def answer(self) -> MarginAnswer:
        query, region = self.scaling.query, self.scaling.region(self.proved or 0.0)
        ranges = {query.system.domain.names[i]: (float(region.lower[i]), float(region.upper[i])) for i in query.growing}
        return MarginAnswer(
            holds_up_to=self.proved,
            fails_at=self.failing if self.counterexample else None,
            counterexample=self.counterexample,
            ranges={} if self.proved is None else ranges,
        )

    def _offer(self) -> None:
        answer = self.answer()
        self._context.offer(lambda: answer)

    def notes(self) -> Iterator[str]:
        least = self.scaling.least
        if least:
            yield f"The `domain` lines exclude the midpoints: below the factor {least:g} they leave no point."
        if self.failing <= least:
            others = "" if len(self.scaling.query.growing) == len(self.scaling.query.system.domain.names) else " listed"
            where = "at the least factor" if least else f"with the{others} parameters at their midpoints"
            yield f"The property fails even {where}, so no narrower range helps."
        elif self.failing <= SMALLEST:
            yield "The property fails at a millionth of the declared ranges: the nominal system is at its limit."
        elif self.proved == self._ceiling and not self.counterexample:
            yield self._obstacle or f"No growth breaks the property up to the factor {CAP:g}, where `margin` stops."
        elif (self.proved or 0) < _CLOSE * self.failing:
            if self._doubt:
                yield self._doubt
            if self._ran_out:
                yield (
                    "The budget of work ended before the proofs got further, so the true margin may be larger. "
                    f"For more work, try `using enclosure(effort = {10 * self._budget.effort:g})`."
                )
            if self._obstacle and not self.counterexample:
                yield self._obstacle

    def _search_upward(self) -> None:
        """From the declared ranges, until a run fails or the ranges can grow no further."""
        factor = 1.0
        self._search(factor)
        if self.counterexample:
            self._search(self.scaling.least)
        while not self.counterexample and factor < self._ceiling:
            guess = self._crossing(sorted(self._heights)[-2:]) if len(self._heights) > 1 else math.nan
            wanted = 1.02 * guess if guess > factor else 2.0 if factor == 1 else math.inf
            factor = self._allowed(rounded_up(min(max(wanted, 1.2 * factor), _STRIDE * factor)))
            self._search(factor)

    def _search_downward(self) -> None:
        """Close in on the least failing factor, by interpolation where it makes headway and else by halving."""
        slow = False
        while (
            self.counterexample and self.failing > max(self.scaling.least, SMALLEST) and self._searches < _MOST_SEARCHES
        ):
            safe = [factor for factor, height in self._heights.items() if not height > 0 and factor < self.failing]
            low, high = max([self.scaling.least, self.proved or 0.0, *safe]), self.failing
            if low >= _SEARCH_CLOSE * high or self._undecided < high:
                return
            nearest = sorted(self._heights, key=lambda factor: abs(self._heights[factor]))[:2]
            guess = self._crossing(nearest) if len(nearest) == 2 and not slow else math.nan
            if not low < guess < high:
                guess = math.sqrt(low * high) if low else high / _STRIDE
            self._search(rounded_down(min(1.002 * guess, (_SEARCH_CLOSE + 0.001) * high)))
            latest = min(self._heights.values(), key=abs)
            slow = not slow and not abs(latest) < 0.5 * abs(self._heights[nearest[0]])

    def _finds_another(self) -> bool:
        """Search in full just below the failing factor. Quick searches stay on one hill, and no proof may get there."""
        before, factor = self.failing, rounded_up(_CLOSE * self.failing)
        if before == self._checked or factor <= (self.proved or 0.0) or self._searches >= _MOST_SEARCHES:
            return False
        self._checked = before
        self._search(factor, 1.0)
        if self.failing < before:
            self._heights = {factor: self._heights[factor]}
        return self.failing < before

    def _crossing(self, factors: list[float]) -> float:
        """Where the line through the heights at two factors crosses zero."""
        (first, second), (before, after) = factors, (np.float64(self._heights[factor]) for factor in factors)
        return float(first - before * (second - first) / (after - before))

    def _search(self, factor: float, effort: float = _EFFORT) -> None:
        query, self._searches = self.scaling.at(factor), self._searches + 1

        seeds = [(self.scaling.scaled(self._seed[0], factor), self._seed[1])] if self._seed else []
        found, peak = _falsify(query, self._context, effort, seeds)
        height = peak.height if peak else -math.inf
        # A height that disagrees with the outcome must not guide the interpolation.
        self._heights[factor] = height if (height > 0) == bool(found) else math.inf if found else -math.inf
        if peak and factor and (found or not self.counterexample):
            self._seed = peak.point, peak.time
        if found:
            self._record(found)

    def _record(self, counterexample: Counterexample | UnstableMember) -> None:
        point = self.scaling.furthest_point(counterexample)
        factor = max(self.scaling.factor_of(point), self.scaling.least)
        if factor < self.failing:
            self.failing, self.counterexample, self._seed = factor, counterexample, (point, counterexample.time or 0.0)
            self._offer()

    def _allowed(self, factor: float) -> float:
        """The factor, or the largest below it at which every coefficient is still defined."""
        factor = min(factor, self._ceiling)
        if factor > self._defined and self.scaling.singularity(factor):
            low, high = boundary(lambda each: not self.scaling.singularity(each), self._defined, factor)
            singularity, names = self.scaling.singularity(high), self.scaling.query.system.domain.names
            point = (singularity and singularity.point) or {}
            place = {index: value for index, value in point.items() if index < len(names)}
            where = ", ".join(
                f"{names[index]} = {_near(value, self.scaling, index):g}" for index, value in place.items()
            )
            reason = f"is undefined near {where}" if where else "could not be shown to be defined"
            # A switch, too, may have been compiled for only some values.
            subject = "the model" if self.scaling.query.system.schedule else "a coefficient"
            self._obstacle = f"The ranges cannot grow further: at the factor {high:.3g} {subject} {reason}."
            # A search goes right up to the singularity. A proof keeps its distance, where coefficients are tame.
            factor = max(rounded_down(low), self._defined)
            self._ceiling = max(rounded_down(0.99 * low), self._defined)
        self._defined = max(self._defined, factor)
        return factor

    def _next_proof(self) -> float | None:
        """The declared ranges, then just below what fails. Once a proof has stalled, between it and what is proved."""
        low, high = self.proved or 0.0, min(self.failing, self._undecided)
        if low >= min(_CLOSE * high, self._ceiling) or self.failing <= max(self.scaling.least, SMALLEST):
            return None
        if high == math.inf:
            # Without a counterexample to aim at, small steps risk only one proof that fails.
            return min(max(_STRIDE * low, 1.0), self._ceiling)
        if self._undecided < self.failing:
            # With no work left, a retreat must be long.
            retreat = _RETREATS[max(self._failures - 1, int(self._budget.left <= 0))]
            factor = rounded_down(math.sqrt(low * high) if low else high * retreat, 3)
        else:
            factor = min(rounded_up(_CLOSE * high), 1.0 if low < 1 else self._ceiling)
        factor = max(factor, self.scaling.least)
        return factor if low < factor < high else None

    def _prove(self, factor: float) -> None:
        query, context = self.scaling.at(factor), replace(self._context, budget=self._budget.for_proof(factor))
        try:
            by_auto = query.method.is_auto or (METHODS[query.method.name].needs_vertices and factor > 1)
            answer = auto.prove(query, context) if by_auto else dispatch.answer(query, context)
        except Unfinished as error:
            self._context.check_time()
            answer = error
        if isinstance(answer, VerifyAnswer) and answer.verdict == "proved":
            self.proved = factor
            self._offer()
        elif isinstance(answer, VerifyAnswer) and answer.counterexample:
            self._record(answer.counterexample)
            # The searches missed this, so what they passed counts for nothing.
            self._heights = {}
            self._search(self.failing)
        else:
            self._undecided, self._failures = factor, self._failures + 1
            self._ran_out |= context.budget.left <= 0
            if context.budget.left > 0:
                reason = answer.notes[-1] if isinstance(answer, VerifyAnswer) else str(answer)
                self._doubt = f"At the factor {factor:g} there is neither a proof nor a counterexample. {reason}"
        self._budget.pay(context.budget.spent, factor if self.proved == factor else None, self.failing)
        self._context.progress("margin", self.proved or 0.0, min(self.failing, self._ceiling))


def _near(value: float, scaling: Scaling, index: int) -> float:
    """The value to three digits of the parameter's range."""
    region = scaling.query.system.domain.region
    return round(value, 2 - math.floor(math.log10(region.upper[index] - region.lower[index]))) + 0.0
