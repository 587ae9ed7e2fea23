"""An envelope for each of a query's quantities, or the reason that there is none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urdl.backends.falsify.instability import Slowest, slowest
from urdl.backends.falsify.maximiser import typical_points
from urdl.backends.falsify.objective import Goal, Objective
from urdl.backends.falsify.periods import PeriodMap
from urdl.backends.falsify.witness import inside, shortened
from urdl.backends.methods.enclosure.budget import ProofBudget
from urdl.backends.methods.enclosure.covering.subdomains import subdomains
from urdl.backends.methods.enclosure.stability.blocks import Component
from urdl.backends.methods.enclosure.stability.cover import Uncovered
from urdl.backends.methods.enclosure.tails.envelope import DecayEnvelope
from urdl.backends.methods.enclosure.tails.modes import Modes, View
from urdl.backends.methods.enclosure.tails.starts import started
from urdl.backends.methods.enclosure.tails.unbounded import growing_row, swelling_row
from urdl.numerics.rounding import widened
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.cycles import common_period
from urdl.problem.lifted import lift
from urdl.problem.queries import Reach
from urdl.problem.slicing import independent_groups, upstream
from urdl.problem.system import Quantities, System
from urdl.sets.arrays import Floats, Indices

_BUDGET, _LEAST_WORK, _FOR_START = 3e10, 8e8, 0.1
_LARGEST, _LARGEST_PERIODIC = 400, 200
# No horizon is longer than it takes the envelope to fade by this power of e.
_LONGEST = 60
# The rates to try, as shares of the slowest decay, each with its share of the budget. A faster one is harder to prove.
_RATES = ((0.85, 0.04), (0.6, 0.2), (0.3, 0.6), (0.05, 0.8))
_SHARP_RATES = ((0.2, 2.5),)
# Per step. A response that is over after a few steps has no slowest decay.
_FASTEST_DISCRETE = 0.5
_INSTANTS = 200
# Against the reached range: a gap in one window, and the whole bound. The first matters after so many time constants.
_TOO_WIDE, _FAR_TOO_WIDE, _LATE = 0.05, 1.8, 4


TOO_SLOW = "The runs take more ticks and switches to settle than URDL can follow. Try a time that ends."


class NoTail(Unfinished):
    """`slowest` is the member that stands in the way, where that is known."""

    def __init__(self, message: str, slowest: Slowest | None = None) -> None:
        super().__init__(message)
        self.slowest = slowest


@dataclass(frozen=True, eq=False)
class Decay:
    """Some quantities whose modes all seem to die out, and the member in which they do so most slowly."""

    view: View
    modes: Modes
    slowest: Slowest

    @property
    def rate(self) -> float:
        step = float(self.view.cycle.period or self.view.system.discrete)
        return min(-self.slowest.rate, _FASTEST_DISCRETE / step if step else np.inf)


@dataclass(frozen=True, eq=False)
class Tails:
    """The methods are those of `DecayEnvelope`, for all the quantities. One that was not asked for has no bounds."""

    parts: Sequence[tuple[Decay, DecayEnvelope]]
    count: int

    @classmethod
    def of(cls, found: Sequence[Decay], count: int, effort: float, context: Context, sharp: bool = False) -> "Tails":
        """Raises `NoTail`."""
        total = _BUDGET * effort / len(found) ** 0.5
        return cls([(each, _envelope(each, total, context, sharp)) for each in found], count)

    @property
    def lifetime(self) -> float:
        """The slowest time constant."""
        return 1 / min(decay.rate for decay, _ in self.parts)

    @property
    def longest(self) -> float:
        return _LONGEST / min(envelope.rate for _, envelope in self.parts)

    @property
    def period(self) -> float:
        """Of all the quantities together, since a region may need several at once. It is 0 if nothing repeats."""
        periods = [decay.view.cycle.period for decay, _ in self.parts]
        return float(common_period([period for period in periods if period])) if any(periods) else 0.0

    @property
    def since(self) -> float:
        return max(envelope.since for _, envelope in self.parts)

    @property
    def furthest(self) -> float:
        """About how long the runs can be followed."""
        return min(decay.view.cycle.furthest for decay, _ in self.parts)

    @property
    def wanders(self) -> bool:
        return any(decay.view.cycle.wanders for decay, _ in self.parts)

    def horizon(self, start: float, length: float) -> float:
        """A round time about so long after the start or after `since`, as far as runs can be followed."""
        length = max(min(length, self.furthest), 1.001 * self.period)
        return horizon(max(start, self.since), length, self.parts[0][0].view.system.discrete)

    def lasting(self, outer: Floats, starts: Floats, ends: Floats) -> Floats:
        """From bounds on these windows, to bounds from each one's start for ever."""
        return widened(outer, np.where((ends - starts < self.period)[:, None], np.inf, self.drift(ends)))

    def outer(self, starts: Floats, ends: Floats) -> Floats:
        return self._joined([envelope.outer(starts, ends) for _, envelope in self.parts])

    def drift(self, times: Floats) -> Floats:
        return self._joined([envelope.drift(times) for _, envelope in self.parts])

    def tightened(self, outer: Floats, starts: Floats, ends: Floats) -> Floats:
        """Bounds on these windows, given some. Each one, widened by the drift from its end, holds for all later."""
        lasting = np.minimum.accumulate(self.lasting(outer, starts, ends), axis=1)
        earlier = np.concatenate([outer[:, :1], lasting[:, :-1]], axis=1)
        return np.min([outer, earlier, self.outer(starts, ends)], axis=0)

    def time_for(self, drift: Floats) -> float:
        return max(envelope.time_for(drift[decay.view.rows]) for decay, envelope in self.parts)

    def sampled(self, start: float, end: float) -> Floats:
        """A rough guess at the largest `+y` and `-y` in this time, as `(side, quantity)`."""
        return self._joined([_sampled(decay, start, end) for decay, _ in self.parts])

    def _joined(self, values: Sequence[Floats]) -> Floats:
        joined = np.full((*values[0].shape[:-1], self.count), np.inf)
        for (decay, _), part in zip(self.parts, values, strict=True):
            joined[..., decay.view.rows] = part
        return joined


def rescued(
    query: Reach,
    rows: Indices,
    windows: tuple[Floats, Floats],
    outer: Floats,
    reached: Floats,
    effort: float,
    context: Context,
) -> Floats:
    """Bounds on these rows over a finite time that an enclosure left wide, tightened where the runs settle.

    `reached` is an estimate. Both are as `(side, window, row)`.
    """
    starts, ends = windows
    whole = np.nan_to_num(reached, nan=-np.inf, neginf=-np.inf).max(axis=1).sum(axis=0)
    sharp = not (outer.max(axis=1).sum(axis=0) <= _FAR_TOO_WIDE * whole).all()
    wide = ~(outer - reached <= _TOO_WIDE * whole).all(axis=(0, 2))
    if not wide.any() or np.isposinf(whole).any():
        return outer
    try:
        found = decays(query.system, query.quantities, rows, context)
        if not sharp and starts[wide][-1] * min(each.rate for each in found) < _LATE:
            return outer
        tails = Tails.of(found, len(query.quantities.names), effort, context, sharp)
    except (NoTail, NotApplicable):
        return outer
    placed = np.full((*outer.shape[:2], tails.count), np.inf)
    placed[..., rows] = outer
    return tails.tightened(placed, starts, ends)[..., rows]


def decays(system: System, quantities: Quantities, rows: Indices, context: Context) -> list[Decay]:
    """Rows that share their parameters go together, unless only apart do their modes all die out. Raises `NoTail`."""
    whole = upstream(lift(system, quantities.matrix), rows)
    groups = [rows[group] for group in independent_groups(whole)]
    done = []
    while groups:
        view = View.of(system, quantities.matrix, groups.pop(0))
        name, worst = quantities.names[view.rows[0]], None
        if view.lifted.size > (most := _LARGEST_PERIODIC if view.cycle.period else _LARGEST):
            raise NoTail(f"{name} depends on {view.lifted.size:,} states, and `inf` takes up to {most}.")
        for modes in view.modes():
            found = _slowest(view, modes, context)
            if found.decays:
                done.append(Decay(view, modes, found))
                break
            worst = worst or found
        else:
            assert worst is not None
            if len(view.rows) > 1 and view.is_exact:
                groups += np.split(view.rows, len(view.rows))
            else:
                raise NoTail(_why_not(view, quantities.names, worst), worst)
    return done


def is_modelled(system: System) -> bool:
    """Whether an envelope may rest on simplices, whose corners are rounded, or on the map of a period."""
    return not system.domain.region.is_box or system.schedule is not None


def horizon(start: float, length: float, discrete: bool) -> float:
    """A round time, at least so long after the start."""
    unit = 10.0 ** (np.floor(np.log10(length)) - 1)
    end = max(float(f"{np.ceil((start + length) / unit) * unit:.12g}"), start * (1 + 1e-9))
    return float(np.ceil(end)) if discrete else end


def _slowest(view: View, modes: Modes, context: Context, seeds: Sequence[Floats] = ()) -> Slowest:
    region = view.system.domain.region
    if not len(modes.left):
        return Slowest(region.interior_point(), -1.0, 1.0).per(float(view.cycle.period or 1))
    if period := float(view.cycle.period or 0):
        maps = PeriodMap(view.lifted, period, sides=(modes.left, modes.right))
        return slowest(maps, region, True, context, seeds).per(period)
    return slowest(modes.matrix(view.lifted), region, view.system.discrete, context, seeds)


def _envelope(decay: Decay, total: float, context: Context, sharp: bool) -> DecayEnvelope:
    system, rate = decay.view.system, decay.rate
    if (lifted := started(decay.view, ProofBudget(max(_FOR_START * total, _LEAST_WORK), context))) is None:
        since = float(decay.view.cycle.since)
        raise NoTail(f"There is no bound for all time, since none was proved at time {since:.6g}.", decay.slowest)
    covering = subdomains(lifted, system.domain)
    for share, work in _SHARP_RATES if sharp else _RATES:
        found = DecayEnvelope.of(
            covering,
            decay.view.cycle,
            decay.modes,
            share * rate,
            ProofBudget(max(work * total, _LEAST_WORK), context),
            sharp,
        )
        if not isinstance(found, Uncovered):
            return found
        # The search may have missed a slower member.
        worst = _slowest(decay.view, decay.modes, context, [found.point])
        if not worst.decays:
            raise NoTail("A member has a mode that does not die out, so there is no bound for all time.", worst)
        rate = min(rate, -worst.rate)
    assert isinstance(found, Uncovered)
    if found.wanders and _is_pumped(decay.view, found.point, context):
        raise NoTail("A varying parameter or the jitter can make a mode grow without bound.", decay.slowest)
    raise NoTail(f"There is no bound for all time. {found.explained(system.domain.names)}", decay.slowest)


def _is_pumped(view: View, point: Floats, context: Context) -> bool:
    part = Component(view.cycle, view.states[~view.lifted.held], context)
    member = None if part.is_too_large else part.search([point], pumping=True)[0]
    return bool(member and member.growth and member.growth > 1)


def _why_not(view: View, names: Sequence[str], worst: Slowest) -> str:
    domain, region = view.system.domain, view.system.domain.region
    is_plain = not (view.system.schedule or view.cycle.since)
    for point in (worst.point, *typical_points(region)) if is_plain else [worst.point]:
        short = shortened(point, region.lower, region.upper, 3)
        if (member := inside(region, short if region.contains(short) else point)) is None:
            continue
        if (row := growing_row(view, member) if is_plain else swelling_row(view, member, worst)) is not None:
            values = ", ".join(f"{domain.names[index]} = {member[index]:.9g}" for index in view.lifted.parameters)
            caveat = "" if is_plain else ", as far as its runs were followed"
            return f"{names[row]} grows without bound{caveat}{f', for instance with {values}' if values else ''}."
    kind = "grows" if worst.rate > 1e-9 * worst.speed else "does not die out"
    subject = names[view.rows[0]] if len(view.rows) == 1 else "A quantity"
    return f"{subject} depends on a mode that {kind}, so no bound was proved for all time. Try a time that ends."


def _sampled(decay: Decay, start: float, end: float) -> Floats:
    count, most = len(decay.view.rows), float(decay.view.cycle.since) + decay.view.cycle.furthest
    lifted = upstream(decay.view.given, np.arange(count))
    if end > most:
        start, end = np.floor(min(start, most / 2)) if lifted.discrete else min(start, most / 2), most
    points = np.vstack([typical_points(decay.view.system.domain.region), decay.slowest.point])
    goals = [Goal.single(row, sign) for sign in (1, -1) for row in range(count)]
    objective, heights = Objective.of(lifted, goals, (start, end), points), []
    # The shorter span sees a fast transient.
    for span in (end - start, (end - start) / 50):
        step = max(np.floor(span / _INSTANTS), 1) if lifted.discrete else span / _INSTANTS
        instants = start + step * np.arange(round(span / step) + 1, dtype=float)
        heights.append(objective.over(points, instants).max(axis=(0, 1)))
    return np.max(heights, axis=0).reshape(2, count)
