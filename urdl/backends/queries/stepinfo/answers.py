"""From what is proved and what members reach, to the answer in the model's own units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from urdl.backends.falsify.witness import inside, shortened
from urdl.backends.methods.enclosure.reach import set_of
from urdl.backends.queries.auto import ENCLOSURE
from urdl.backends.queries.stepinfo.bands import reached_band
from urdl.backends.queries.stepinfo.measures import FINAL, NAMES, OVERSHOOT, PEAK, RISE, SETTLING, SIGNS, gaps
from urdl.backends.queries.stepinfo.members import Responses, Witnesses
from urdl.backends.queries.stepinfo.proof import Proved
from urdl.numerics.rounding import widened
from urdl.problem.queries import StepInfo
from urdl.problem.results import Guarantee, ReachAnswer, Reached, StepFigure, StepInfoAnswer
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box
from urdl.spelling import listed

# Of a parameter's range, and of a figure.
_DIGITS, _KEPT = 3, 11
# A gap gets a note once it is this many times what was aimed for.
_TOO_WIDE = 1.25
# Against the band's width, a crest this near its edge may or may not cross it for all that the bounds can tell.
_TOUCHING = 0.15


@dataclass(frozen=True, eq=False)
class Reporter:
    query: StepInfo
    responses: Responses
    members: Witnesses
    instants: Floats
    tolerance: float
    effort: float

    def answer(self, proved: Proved) -> StepInfoAnswer:
        found = [
            self._member(each)
            for each in np.unique([*self.members.extreme(self.query.within).points, *proved.points], axis=0)
        ]
        points, values = map(np.array, zip(*filter(None, found), strict=True))
        # A computed figure can stray past a bound by its own errors. Any further, and the bound must give way.
        found_levels = (SIGNS[:, None] * (values := self._rounded(values))).max(axis=1)
        is_past = found_levels > proved.levels + gaps(found_levels, self.tolerance / 100)
        proved = replace(proved, levels=np.where(is_past, found_levels, proved.levels))
        values = values.clip(-proved.levels[1], proved.levels[0])
        reached, ratings = (SIGNS[:, None] * values).max(axis=1), values.copy()
        # No final value is worse than another, but one lies furthest from the middle member's.
        ratings[:, FINAL] = np.abs(values[:, FINAL] - self.responses.middle_step())
        # Of equals the slowest is named, so that few members are.
        worst = [np.lexsort((values[:, SETTLING], each))[-1] for each in ratings.T]
        figures = {
            name: self._figure(figure, proved.levels[:, figure], reached[:, figure], points[at], values[at, figure])
            for figure, (name, at) in enumerate(zip(NAMES, worst, strict=True))
        }
        guarantee = Guarantee("sound", "interval", rounding="modelled" if proved.modelled else "proved")
        return StepInfoAnswer(
            method=ENCLOSURE.name,
            guarantee=guarantee,
            name=self.query.quantities.names[0],
            figures=figures,
            band=self._band(proved, guarantee),
            notes=tuple(self._notes(proved, reached, points)),
        )

    def _member(self, point: Floats) -> tuple[Floats, Floats] | None:
        """The point and its figures, if it is in the domain. Short numbers stand in where they show the same."""
        region, precisely = self.query.system.domain.region, self.responses.precisely
        if (member := inside(region, point)) is None:
            return None
        figures, short = precisely(member, self.instants), shortened(member, region.lower, region.upper, _DIGITS)
        if (short != member).any() and region.contains(short):
            near = precisely(short, self.instants)
            if (np.abs(near - figures) <= gaps(SIGNS * figures, self.tolerance / 30)[0]).all():
                return short, near
        return member, figures

    def _rounded(self, values: Floats) -> Floats:
        """Without the last digits, which are noise."""
        units = np.abs(values).max(axis=0)
        units[OVERSHOOT] = 1.0
        digits = _KEPT - np.floor(np.log10(units + (units == 0))).astype(int)
        return np.array(
            [
                [round(value, count) for value, count in zip(row, digits.tolist(), strict=True)]
                for row in values.tolist()
            ]
        )

    def _figure(self, figure: int, levels: Floats, reached: Floats, point: Floats, value: float) -> StepFigure:
        if figure in (FINAL, PEAK):
            levels, reached = self._outer(levels), self._in_units(reached)
            value = self.query.origin + self.responses.sign * value
        elif figure == OVERSHOOT:
            levels, reached, value = np.where(levels, np.nextafter(100 * levels, np.inf), 0), 100 * reached, 100 * value
        member = dict(zip(self.query.system.domain.names, (point + 0.0).tolist(), strict=True))
        (upper, lower), (most, least) = ((SIGNS[:, 0] * each + 0.0).tolist() for each in (levels, reached))
        return StepFigure(lower, upper, Reached(least, most), member, float(value) + 0.0)

    def _in_units(self, extremes: Floats) -> Floats:
        """From the largest response and negative of it along the first axis, to the largest `+y` and `-y`."""
        return (extremes[:: int(self.responses.sign)].T + SIGNS[:, 0] * self.query.origin).T

    def _outer(self, levels: Floats) -> Floats:
        return widened(self._in_units(levels), 2 * np.spacing(abs(self.query.origin)))

    def _band(self, proved: Proved, guarantee: Guarantee) -> ReachAnswer:
        (starts, ends), outer = proved.windows, self._outer(proved.band)
        high, below = np.minimum(self._in_units(reached_band(self.members, starts, ends)), outer)[..., None]
        sets = [
            set_of(time, outer[:, [at]], None if np.isnan(high[at]).any() else Box(0.0 - below[at], high[at]))
            for at, time in enumerate(zip(starts.tolist(), ends.tolist(), strict=True))
        ]
        sets = [each for each in sets if np.isfinite(each.upper - each.lower).all()] or sets
        return ReachAnswer(method=ENCLOSURE.name, guarantee=guarantee, names=self.query.quantities.names, sets=sets)

    def _notes(self, proved: Proved, reached: Floats, points: Floats) -> Iterator[str]:
        name, allowed = self.query.quantities.names[0], _TOO_WIDE * gaps(reached, self.tolerance)
        allowed[:, [RISE, SETTLING]] += 1e-6 * self.instants[-1]
        wide = proved.levels - reached > allowed
        for side in np.flatnonzero(wide[:, SETTLING] & np.isfinite(proved.levels[:, SETTLING])):
            ends = np.abs([proved.levels[side, SETTLING], reached[side, SETTLING]])
            if not proved.obstacle and self._is_touching(points, *sorted(ends)):
                wide[side, SETTLING] = False
                yield (
                    f"A ripple of {name} just touches the edge of the band, so the settling time jumps with the least "
                    f"change: its {('upper', 'lower')[side]} bound is {ends[0]:.4g}, and the members found get to "
                    f"{ends[1]:.4g}. Another band, as in `within {150 * self.query.within:.3g}%`, may avoid that."
                )
        if wide.any():
            obstacle = proved.obstacle or "The budget of work ended, or a slight change moves a figure far."
            names = listed([NAMES[figure] for figure in np.flatnonzero(wide.any(axis=0))])
            yield (
                f"The bounds hold, but those on {names} may be too wide. {obstacle} Try narrower ranges, or a "
                f"larger `effort`, as in `using enclosure(effort = {10 * self.effort:g})`."
            )

    def _is_touching(self, points: Floats, since: float, until: float) -> bool:
        """Whether a member has a crest or a trough near the band's edge, between about these times."""
        members = self.responses.at(points, self.instants)
        is_last = np.diff(members.times, append=np.inf) > 0
        sizes = np.abs(members.values[:, is_last] / members.steps[:, None] - 1) / self.query.within
        times, middle = members.times[is_last][1:-1], sizes[:, 1:-1]
        turns = (middle - sizes[:, :-2]) * (middle - sizes[:, 2:]) > 0
        return bool((turns & (np.abs(middle - 1) < _TOUCHING) & (times > 0.9 * since) & (times < 1.1 * until)).any())
