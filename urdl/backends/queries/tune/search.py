"""The search for values, and their proof. Only the proofs of the printed values decide the verdict.

From each of several starts it takes turns: it improves the values against the worst members known, and looks for worse
members. A proof that fails sends it back, to leave that query more room.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from urdl.backends.queries import auto, dispatch
from urdl.backends.queries.tune.descent import descent
from urdl.backends.queries.tune.designs import Design, Designs
from urdl.backends.queries.tune.scales import roundings
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.methods import METHODS
from urdl.problem.queries import Tune, Verify
from urdl.problem.results import PROOFS, Guarantee, TuneAnswer, VerifyAnswer
from urdl.sets.arrays import Floats

_RANDOM_STREAM = 600
_SAMPLES, _STARTS = 6, 2
# Starts this close, as a share of each range, lead to the same place.
_NEAR = 0.05
_TURNS, _FIRST_TRUST, _LATER_TRUST = 8, 0.1, 0.03
# Worse members, or shorter values, that cost less than this share of the merit change nothing that matters.
_SLIGHT, _IDLE = 0.05, 1e-6
# A proof that ends undecided has used up a whole budget of work, and one that finds a counterexample has not.
_MOST_UNDECIDED, _MOST_FAILED = 2, 8
# A rate of decay that is enough to start from, and how often the best design may be found again before the search ends.
_STEADY, _REPEATS = 0.5, 5
_OFFERED_DIGITS = 6


@dataclass(frozen=True, eq=False)
class _Miss:
    """A design, with the query at this `index` that was not proved for it, and what the proof said."""

    design: Design
    index: int
    answer: VerifyAnswer | Unfinished

    @property
    def is_violated(self) -> bool:
        return isinstance(self.answer, VerifyAnswer) and self.answer.verdict == "violated"


def tune(query: Tune, context: Context) -> TuneAnswer:
    with np.errstate(all="ignore"):
        return _Search(query, context).answer()


class _Search:
    def __init__(self, query: Tune, context: Context) -> None:
        self._query, self._context = query, context
        self._quiet = replace(context, offer=Context.offer)
        self._designs, self._size = Designs(query, self._quiet), len(query.knobs)
        for claim in query.declared:
            _check_method(claim)
        effort = max(claim.method.options.get("effort", 1) for claim in query.declared)
        self._allowed = effort * 100 * (self._size + 1) * (1 + self._size / 4)
        self._visited: list[Floats] = []
        self._lacking: list[Design] = []
        self._misses: list[_Miss] = []

    def answer(self) -> TuneAnswer:
        for start in self._starts():
            design = self._improved(self._steadied(start), _FIRST_TRUST)
            while design.merit > 0 and self._may_prove:
                design = self._shortened(design)
                if any(miss.design.values == design.values for miss in self._misses):
                    break
                if isinstance(result := self._proved(design), TuneAnswer):
                    return result
                design = self._improved(self._warned(result), _LATER_TRUST) if self._may_prove else design
            self._lacking += [design] * (design.merit <= 0)
        if not (self._misses or self._lacking):
            raise NotApplicable(f"No values that were tried could be judged. {self._designs.obstacle}")
        miss = max(self._misses, key=lambda miss: (not miss.is_violated, miss.design.merit), default=None)
        if miss is None or (miss.is_violated and self._lacking):
            # The search may be too cautious, and a proof tells for sure which query is missed.
            result = self._proved(self._shortened(max(self._lacking, key=lambda design: design.merit)))
            if isinstance(result, TuneAnswer):
                return result
            miss = result
        missed, notes = self._query.names[miss.index], tuple(self._notes(miss))
        return TuneAnswer(verdict="unknown", values=miss.design.values, missed=missed, notes=notes)

    @property
    def _may_prove(self) -> bool:
        return len(self._misses) < _MOST_FAILED and sum(not miss.is_violated for miss in self._misses) < _MOST_UNDECIDED

    @property
    def _is_settled(self) -> bool:
        """Whether start after start has led to the same best design."""
        ends = [self._designs.scales.place(each.values) for each in sorted(self._lacking, key=lambda each: -each.merit)]
        return sum(np.abs(end - ends[0]).max() < _NEAR for end in ends) > max(_REPEATS, len(ends) / 2)

    def _starts(self) -> Iterator[Design]:
        """The best few of each wave of samples, which are spread evenly along every range."""
        scales, size, pool = self._designs.scales, _SAMPLES * (self._size + 1), list[Design]()
        for wave in count():
            random = self._context.random(_RANDOM_STREAM, wave)
            strata = random.permuted(np.tile(np.arange(size), (self._size, 1)), axis=1).T
            samples = list(map(scales.values, (strata + random.random(strata.shape)) / size))
            inside = {knob.name: min(max(knob.declared, knob.lower), knob.upper) for knob in scales.knobs}
            for values in samples if wave else [inside, *samples]:
                if design := self._designs.at(values):
                    pool = sorted([*pool, design], key=lambda design: -design.merit)[: 2 * size]
                    self._show(pool[0])
            for _ in range(_STARTS):
                pool = [design for design in pool if self._is_new(design)]
                if pool:
                    self._visited.append(scales.place(pool[0].values))
                    yield pool.pop(0)
                if self._designs.tried >= self._allowed or self._is_settled or not self._may_prove:
                    return

    def _is_new(self, design: Design) -> bool:
        place = self._designs.scales.place(design.values)
        return all(np.abs(place - other).max() > _NEAR for other in self._visited)

    def _steadied(self, start: Design) -> Design:
        """A stable design near the start, if there is one. The runs of an unstable one say little about where to go."""
        design = self._designs.by_modes(start)
        if start.merit > 0 or design is None or design.merit >= 0:
            return start
        steps = descent(self._designs, design, _FIRST_TRUST)
        while design.merit < _STEADY and (better := next(steps, None)):
            design = better
        return (design.merit > 0 and self._designs.at(design.values)) or start

    def _improved(self, design: Design, trust: float) -> Design:
        best = design = self._designs.hardened(design)
        for _ in range(_TURNS):
            hoped = design
            for hoped in descent(self._designs, design, trust):
                self._show(hoped)
            if hoped is design:
                break
            design, trust = self._designs.hardened(hoped), _LATER_TRUST
            best = design if _keeps(design, best) else best
            # More members cannot help values that lack room for these.
            if (hoped.merit <= 0 or _keeps(design, hoped)) and _keeps(hoped, design):
                break
        self._visited.append(self._designs.scales.place(best.values))
        return best

    def _shortened(self, best: Design) -> Design:
        """Each value with as few digits as keep the merit. One that makes no difference stays as it was declared."""
        design = best
        for knob in self._query.knobs:
            if knob.lower <= knob.declared <= knob.upper:
                trial = self._designs.at({**design.values, knob.name: knob.declared}, best)
                if trial and np.allclose(trial.rooms, design.rooms, rtol=_IDLE, atol=0):
                    design = trial
                    continue
            trials = ({**design.values, knob.name: value} for value in roundings(knob, best.values[knob.name]))
            made = (self._designs.at(values, best) for values in trials)
            design = next((trial for trial in made if trial and _keeps(trial, best)), design)
        self._show(design)
        return design

    def _proved(self, design: Design) -> TuneAnswer | _Miss:
        """Each query is compiled afresh, from the values that will be printed. The likeliest to fail goes first."""
        claims, guarantees = self._query.claims(design.values), []
        for index in np.argsort(design.rooms, kind="stable").tolist():
            answer = _prove(claims[index], self._quiet)
            if not (isinstance(answer, VerifyAnswer) and answer.verdict == "proved"):
                self._misses.append(_Miss(design, index, answer))
                return self._misses[-1]
            guarantees.append(answer.guarantee)
        return TuneAnswer(verdict="proved", values=design.values, guarantee=_weakest(guarantees))

    def _warned(self, miss: _Miss) -> Design:
        """The design, knowing of the counterexample's member. If that does not explain the miss, it keeps room back."""
        design, index = miss.design, miss.index
        if isinstance(miss.answer, VerifyAnswer) and (run := miss.answer.counterexample):
            claim = design.readings[index].query
            domain = claim.system.domain
            middle = dict(zip(domain.names, domain.region.interior_point(), strict=True))
            self._designs.demands[index].remember(claim, [np.array(list((middle | dict(run.parameters)).values()))])
            design = self._designs.hardened(design)
        kept = max(design.rooms[index], 0.0) * (1.1 if miss.is_violated else 0.9)
        return replace(design, reserved=design.reserved + kept * (np.arange(len(design.reserved)) == index))

    def _show(self, design: Design) -> None:
        self._context.progress("tune", min(self._designs.tried, self._allowed), self._allowed)
        best = max([design, *self._lacking, *(miss.design for miss in self._misses)], key=lambda each: each.merit)
        values = {
            knob.name: next(roundings(knob, best.values[knob.name], _OFFERED_DIGITS)) for knob in self._query.knobs
        }
        missed = self._query.names[best.rooms.argmin()] if best.merit <= 0 else None
        answer = TuneAnswer(verdict="unknown", values=values, missed=missed)
        self._context.offer(lambda: answer)

    def _notes(self, miss: _Miss) -> Iterator[str]:
        if not miss.is_violated:
            reasons = miss.answer.notes[-1:] if isinstance(miss.answer, VerifyAnswer) else (str(miss.answer),)
            yield " ".join(("With these values that query has neither a proof nor a counterexample.", *reasons))
            return
        yield "With these values that query is violated. The search is not exhaustive, so others may exist."
        for knob in self._query.knobs:
            for side, end in (("lower", knob.lower), ("upper", knob.upper)):
                if abs(miss.design.values[knob.name] - end) <= _SLIGHT * min(abs(end), knob.upper - knob.lower):
                    yield f"`{knob.name}` is at the {side} end of its range."


def _keeps(design: Design, before: Design) -> bool:
    return design.merit >= before.merit - _SLIGHT * abs(before.merit)


def _check_method(claim: Verify) -> None:
    method = METHODS[claim.method.name]
    if not claim.method.is_auto and method.guarantee not in PROOFS:
        raise NotApplicable(f"`tune` proves its values, and `{method.name}` only samples. End it with `using auto`.")


def _prove(claim: Verify, context: Context) -> VerifyAnswer | Unfinished:
    try:
        answer = auto.prove(claim, context) if claim.method.is_auto else dispatch.answer(claim, context)
    except Unfinished as error:
        context.check_time()
        return error
    if not isinstance(answer, VerifyAnswer | Unfinished):
        raise answer
    return answer


def _weakest(guarantees: Sequence[Guarantee]) -> Guarantee:
    return Guarantee(
        "exact" if all(each.kind == "exact" for each in guarantees) else "sound",
        "interval" if any(each.covers == "interval" for each in guarantees) else "instants",
        rounding="proved" if all(each.rounding == "proved" for each in guarantees) else "modelled",
    )
