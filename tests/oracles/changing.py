"""Hold `reach` and `verify` on systems that change in time against runs from SciPy's ODE solver.

A member's time is cut into stages: a piece of flow, or one tick. Each has a linear map for every choice of the signals
and the varying parameters there, and sweeps with a costate pick the choices that drive a quantity furthest.
"""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy.integrate import solve_ivp

import urdl
from tests.oracles.random_changing import Block, ChangingSystem, Range, Values, draw

FAULTS = ("ESCAPE", "FALSE PROOF", "FALSE COUNTEREXAMPLE", "OVERCLAIM", "CRASH")
# The solver's error is below this share of the largest value.
_ERROR = 1e-8
_SIMULTANEOUS = 2.0**-48
_PIECES, _CORNERS, _INSIDE, _SWEEPS = 40, 4, 3, 3
# Three looks at one instant: the limit from the left, the value before a tick with the new switches, and the last.
_LEFT, _BEFORE, _AFTER = range(3)

# From the times to each free name's values from then on, by time and choice.
Choices = Callable[[np.ndarray], dict[str, np.ndarray]]
# A run of a block, with the times at which it may happen.
Tick = tuple[Block, Sequence[float]]


class Course:
    """One member's `stages`, each `(choices, size, size)`, and its looks at the quantities between them.

    The state is `[x; 1]`. With jitter it has a second half, into which a tick that comes early moves it. The tick's
    last chance runs the block on the first half and adds the second, so the block has run once, whatever was chosen.
    """

    def __init__(
        self, system: ChangingSystem, member: Values, marks: Sequence[float], ticks: Sequence[Tick], choices: Choices
    ) -> None:
        self.system, self.member = system, member
        self.halves = 1 + any(len(chances) > 1 for _, chances in ticks)
        times = self._grid(marks, ticks)
        # The last time only tells on which side of a switch the one before it lies.
        now, lengths = times[:-1, None], np.diff(times)[:, None]
        at = {**member, **choices(times[:-1]), "t": now, "clock": now if system.discrete else now + lengths / 2}
        flows = self._doubled(
            self._square(system.matrix(system.flow, at)) if system.discrete else self._flows(at, lengths)
        )
        resets = {block: self._reset(block, at) for block in system.blocks}
        new, old = self._watched(at), self._watched(at | {"t": now + lengths})
        due = defaultdict(list)
        for block, chances in ticks:
            for time in (time for time in chances if time < (times[-2] + times[-1]) / 2):
                due[np.abs(times - time).argmin()].append((block, time == chances[-1]))

        self.stages: list[np.ndarray] = []
        looks = []
        for index, time in enumerate(times[:-1]):
            if index and not system.discrete:
                looks.append((len(self.stages), time, _LEFT, old[index - 1]))
            if due[index]:
                looks.append((len(self.stages), time, _BEFORE, new[index]))
                # The blocks of one tick read the same value of each signal.
                reset = reduce(np.matmul, [resets[block][index] for block, _ in reversed(due[index])])
                self.stages.append(self._tick(reset, is_last=due[index][0][1]))
            looks.append((len(self.stages), time, _AFTER, new[index]))
            self.stages.append(flows[index])
        self.places, self.times, self.kinds, self.watched = map(np.array, zip(*looks, strict=True))

    def _grid(self, marks: Sequence[float], ticks: Sequence[Tick]) -> np.ndarray:
        end = max(marks)
        if self.system.discrete:
            return np.arange(end + 2)
        chances = [time for _, times in ticks for time in times]
        times = np.unique([0, *marks, *chances, *self.system.edges(self.member), 2 * end + 1])
        times = times[(times >= 0) & (np.diff(times, prepend=-1) > _SIMULTANEOUS * times)]
        return times[: np.searchsorted(times, end * (1 + _SIMULTANEOUS), side="right") + 1]

    def _square(self, rows: np.ndarray, last: float = 1.0) -> np.ndarray:
        square = np.concatenate([rows, np.zeros_like(rows[..., :1, :])], axis=-2)
        square[..., -1, -1] = last
        return square

    def _flows(self, at: dict, lengths: np.ndarray) -> np.ndarray:
        """All pieces as one ODE, in the share of each that has passed. The piece past the end is left out."""
        lengths = np.vstack([lengths[:-1], [0.0]])

        def rates(share: float) -> np.ndarray:
            rows = self.system.matrix(self.system.flow, at | {"t": at["t"] + share * lengths})
            return self._square(rows, 0.0) * lengths[..., None, None]

        first = rates(0.0)
        is_steady = np.array_equal(first, rates(0.618))

        def slope(share: float, maps: np.ndarray) -> np.ndarray:
            return ((first if is_steady else rates(share)) @ maps.reshape(first.shape)).ravel()

        start = np.broadcast_to(np.eye(first.shape[-1]), first.shape).ravel()
        return solve_ivp(slope, (0, 1), start, "DOP853", [1], rtol=1e-12, atol=1e-13).y.reshape(first.shape)

    def _reset(self, block: Block, at: Values) -> np.ndarray:
        maps = self._square(self.system.matrix(block.parts, at))
        kept = [row for row in range(self.system.size) if row not in block.rows]
        maps[..., kept, kept] = 1
        return maps

    def _watched(self, at: Values) -> np.ndarray:
        output = self.system.matrix(self.system.output, at)
        states = np.broadcast_to(
            np.eye(self.system.size, self.system.size + 1), (*output.shape[:2], self.system.size, output.shape[-1])
        )
        return np.tile(np.concatenate([states, output], axis=-2), self.halves)

    def _doubled(self, maps: np.ndarray) -> np.ndarray:
        return np.kron(np.eye(self.halves), maps)

    def _tick(self, reset: np.ndarray, is_last: bool) -> np.ndarray:
        if self.halves == 1:
            return reset
        same, none = np.broadcast_to(np.eye(reset.shape[-1]), reset.shape), np.zeros_like(reset)
        if is_last:
            return np.block([[reset, same], [none, none]])
        return np.concatenate([np.block([[none, none], [reset, same]]), self._doubled(same[:1])])

    def follow(self, starts: np.ndarray, picks: np.ndarray) -> np.ndarray:
        """The state of each run before each stage."""
        states = np.zeros((len(self.stages) + 1, len(starts), self.stages[0].shape[-1]))
        states[0, :, : self.system.size], states[0, :, self.system.size] = starts, 1
        for index, stage in enumerate(self.stages):
            states[index + 1] = (stage[picks[index]] @ states[index, :, :, None])[..., 0]
        return states

    def seen(self, states: np.ndarray) -> np.ndarray:
        """The quantities, by look, choice, quantity and run."""
        return self.watched @ states[self.places].swapaxes(1, 2)[:, None]

    def within(self, window: Range) -> np.ndarray:
        """The looks that a set or a query for this time must cover."""
        start, end = window
        inside = (self.times >= start * (1 - 2 * _SIMULTANEOUS)) & (self.times <= end * (1 + 2 * _SIMULTANEOUS))
        if start == end:
            return inside & (self.kinds == _AFTER)
        return inside & ((self.kinds != _LEFT) | (self.times > start * (1 + 2 * _SIMULTANEOUS)))

    def furthest(self, random: np.random.Generator) -> np.ndarray:
        """The most that hostile runs make of `+y` and `-y`, by look, side and quantity."""
        system, box = self.system, self.system.start_of(self.member)
        sides, quantities = np.tile(np.indices((2, len(system.quantities))).reshape(2, -1), 6)
        runs, looks = np.arange(len(sides)), np.flatnonzero(self.within(system.window))
        picks = random.integers([[len(stage)] for stage in self.stages], size=(len(self.stages), len(runs)))
        states = self.follow(np.where(random.random((len(runs), len(box))) < 0.5, *box.T), picks)
        best = _supports(self.seen(states))
        # Each side of each quantity is pushed at the last two looks, where it seems to peak, near there, and anywhere.
        peaks = best[looks].argmax(axis=0).ravel()
        near = peaks + random.integers(-6, 7, (2, len(peaks)))
        last = np.full((2, len(peaks)), len(looks) - 1) - [[0], [1]]
        goals = looks.take(
            np.vstack([last, peaks, near, random.integers(len(looks), size=len(peaks))]), mode="clip"
        ).ravel()
        is_linear = system.free.keys() <= set(system.inputs) and self.halves == 1
        for _ in range(1 if is_linear else _SWEEPS):
            rows = self.watched[goals, :, quantities] * (1 - 2 * sides)[:, None, None]
            rows = rows[runs, np.einsum("gcd,gd->gc", rows, states[self.places[goals], runs]).argmax(axis=1)]
            costates = np.zeros_like(states)
            costates[self.places[goals], runs] = rows
            for index in reversed(range(len(self.stages))):
                pulled = costates[index + 1] @ self.stages[index]
                picks[index] = (pulled * states[index]).sum(axis=2).argmax(axis=0)
                costates[index] += pulled[picks[index], runs]
            states = self.follow(np.where(costates[0, :, : len(box)] < 0, *box.T), picks)
            best = np.maximum(best, _supports(self.seen(states)))
        return best


def _supports(seen: np.ndarray) -> np.ndarray:
    return np.stack([seen.max(axis=(1, 3)), -seen.min(axis=(1, 3))], axis=1)


def members(system: ChangingSystem, random: np.random.Generator) -> Iterator[dict[str, float]]:
    corners = list(itertools.product(*system.fixed.values()))
    points = [corners[index] for index in random.permutation(len(corners))[:_CORNERS]]
    for _ in range(_INSIDE * bool(system.fixed)):
        points.append([_inside(system, name, random) for name in system.fixed])
    return (dict(zip(system.fixed, map(float, point), strict=True)) for point in points)


def _inside(system: ChangingSystem, name: str, random: np.random.Generator) -> float:
    """A switching time often falls on a tick or the window's end, or just beside it."""
    lower, upper = system.fixed[name]
    value = random.uniform(lower, upper)
    if name.startswith("T") and random.random() < 0.6:
        unit = system.horizon / 20
        value = round(round(value / unit) * unit + random.choice([0, 0, -1e-7, 1e-7]), 9)
    return min(max(value, lower), upper)


def hostile(system: ChangingSystem, member: Values, marks: Sequence[float], random: np.random.Generator) -> Course:
    """Signals are at their ends. A varying parameter and a tick may also be somewhere between theirs."""
    levels = [
        ends if name in system.inputs else (*ends, random.choice([np.mean(ends), random.uniform(*ends)]))
        for name, ends in system.free.items()
    ]
    table = dict(zip(system.free, np.array(list(itertools.product(*levels))).T, strict=True))
    ticks = [
        (block, time + np.sort([*block.jitter, random.uniform(*block.jitter)]) if block.jitter else [time])
        for block in system.blocks
        for time in block.times(max(marks))
    ]
    marks = [*marks, *np.linspace(0, max(marks), _PIECES + 1)[:-1]]
    return Course(system, member, marks, ticks, lambda _: {name: values[None] for name, values in table.items()})


def unreal(system: ChangingSystem, run, quantity: int, sign: int, limit: float) -> str | None:
    """Why this is no run of the system on which `sign * quantity` exceeds the limit, if it is none."""
    signals = {name: (np.asarray(each.times), np.asarray(each.values)) for name, each in run.inputs.items()}
    given = {name: [value] for name, value in run.parameters.items()}
    given |= {name: values for name, (_, values) in signals.items()}
    ranges = system.fixed | system.free
    # A parameter on which nothing depends may be left out.
    member = {name: given.get(name, ends)[0] for name, ends in system.fixed.items()}
    start = np.array([run.initial[name] for name in system.states])
    extents = [(name, values, ranges[name]) for name, values in given.items()]
    extents += [("time", [run.time], system.window), *zip(system.states, start, system.start_of(member), strict=True)]
    ticks = [(block, [time]) for block in system.blocks if not block.jitter for time in block.times(run.time)]
    late = [(time, block) for block in system.blocks if block.jitter for time in block.times(run.time + 1)]
    for (time, block), actual in zip(
        late, [*([] if run.ticks is None else run.ticks), *[None] * len(late)], strict=False
    ):
        if actual is None and time + block.jitter[1] < run.time - 1e-12:
            return f"it does not list the tick near {time}"
        if actual is not None:
            extents.append((f"the tick near {time}", [actual - time], block.jitter))
            ticks.append((block, [actual]))
    for name, values, (lower, upper) in extents:
        if np.min(values) < lower - 1e-12 or np.max(values) > upper + 1e-12:
            return f"{name} is outside its range"
    if any(len(set(given[name])) > 1 for name in system.fixed.keys() & given):
        return "a constant input changes"
    if run.before_tick and system.window[0] == system.window[1]:
        return "`at` does not see the value before a tick"

    def choices(times: np.ndarray) -> dict[str, np.ndarray]:
        held = {name: signals.get(name, (np.zeros(1), np.array(ends))) for name, ends in system.free.items()}
        later = times[:, None] * (1 + _SIMULTANEOUS)
        return {name: values[np.searchsorted(starts, later, "right") - 1] for name, (starts, values) in held.items()}

    marks = [run.time, *(time for times, _ in signals.values() for time in times if time < run.time)]
    course = Course(system, member, marks, ticks, choices)
    seen = course.seen(course.follow(start[None], np.zeros((len(course.stages), 1), dtype=int)))[:, 0, :, 0]
    if run.before_tick and course.kinds[-2:][0] != _BEFORE:
        return "there is no tick at its time"
    value, error = seen[-2 if run.before_tick else -1, quantity], _ERROR * (np.abs(seen).max() + 1)
    if sign * value <= limit - error or any(abs(said - value) > 100 * error for said in run.values.values()):
        return f"the solver finds {system.quantities[quantity]} = {value!r}, and the run has {dict(run.values)}"
    return None


@dataclass
class Finding:
    """Each query's outcome with a description. `width` is the widest bound, over the range that runs fill."""

    system: ChangingSystem
    outcomes: list[tuple[str, str]] = field(default_factory=list)
    queries: list[str] = field(default_factory=list)
    width: float | None = None

    @property
    def faults(self) -> list[tuple[str, str]]:
        return [outcome for outcome in self.outcomes if outcome[0] in FAULTS]

    @property
    def text(self) -> str:
        return self.system.text() + "\n".join(self.queries)


def examine(seed: int, timeout: float | None = None, **options: float) -> Finding:
    """`options` are those of `enclosure`."""
    finding = Finding(draw(seed))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = urdl.loads(finding.system.text())
    except urdl.ModelError as error:
        finding.outcomes.append(("model refused", error.diagnostics[0].message))
    else:
        _Trial(finding, model, np.random.default_rng([seed, 16]), options, timeout).run()
    return finding


@dataclass
class _Trial:
    finding: Finding
    model: urdl.Model
    random: np.random.Generator
    options: Mapping[str, float]
    timeout: float | None

    def run(self) -> None:
        system = self.finding.system
        result = self._ask("reach", *system.quantities)
        sets = result.sets if result is not None else ()
        marks = [*system.window, *(time for each in sets for time in each.time)]
        courses = [hostile(system, member, marks, self.random) for member in members(system, self.random)]
        found = [(course, course.furthest(self.random)) for course in courses]
        error = _ERROR * (max(np.abs(best).max() for _, best in found) + 1)
        attained = np.max([best[course.within(system.window)].max(axis=0) for course, best in found], axis=0)
        if sets:
            outer = np.array([[each.upper, -each.lower] for each in sets])
            none = np.full(outer.shape[1:], np.nan)
            inner = np.array([[each.reached.upper, -each.reached.lower] if each.reached else none for each in sets])
            faults = list(self._escapes(sets, outer + error, found))
            faults += [("OVERCLAIM", "a reached value is beyond its bound")] * bool((inner > outer).any())
            self.finding.outcomes += faults[:1] or [("reach held", "")]
            attained = np.fmax(attained, np.fmax.reduce(inner))
            proved, filled = (ends.sum(axis=0) + 1e4 * error for ends in (outer.max(axis=0), attained))
            self.finding.width = float(np.max(proved / filled))
        self._verify(attained, error)

    def _ask(self, kind: str, *subjects: str):
        start, end = self.finding.system.window
        step = 1 if self.finding.system.discrete else round((end - start) / self.random.choice([1, 2, 4, 5]), 12)
        when = {"at": end} if start == end else {"during": (start, end)} | ({"step": step} if kind == "reach" else {})
        time = " ".join(f"{word} {list(value) if word == 'during' else value}" for word, value in when.items())
        options = ", ".join(f"{name} = {value}" for name, value in self.options.items())
        method = f"using enclosure({options})".removesuffix("()")
        self.finding.queries.append(f"{kind} {'always ' * (kind == 'verify')}{', '.join(subjects)} {time} {method}")
        try:
            return getattr(self.model, kind)(*subjects, using="enclosure", timeout=self.timeout, **when, **self.options)
        except urdl.ModelError as error:
            outcome = "unfinished" if error.diagnostics[0].code == "unfinished" else "refused"
            self.finding.outcomes.append((f"{kind} {outcome}", error.diagnostics[0].message))
            return None

    def _escapes(
        self, sets, outer: np.ndarray, found: Sequence[tuple[Course, np.ndarray]]
    ) -> Iterator[tuple[str, str]]:
        for (course, best), (each, bounds) in itertools.product(found, zip(sets, outer, strict=True)):
            beyond = np.where(course.within(each.time)[:, None, None], best - bounds, -np.inf)
            if not beyond.max() <= 0:
                look, side, quantity = np.unravel_index(beyond.argmax(), beyond.shape)
                place = ("just left of", "before the tick at", "at")[course.kinds[look]]
                yield (
                    "ESCAPE",
                    f"{'-' * side}{course.system.quantities[quantity]} is {best[look, side, quantity]:.9g} {place} "
                    f"{course.times[look]:.12g}, beyond {bounds[side, quantity]:.9g} in the set for {each.time}, "
                    f"with {course.member}",
                )

    def _verify(self, attained: np.ndarray, error: float) -> None:
        """The limit is just inside what the oracle or `reached` attains, so it must not be proved."""
        system = self.finding.system
        side, quantity = self.random.integers(2), self.random.choice([-1, self.random.integers(system.size)])
        gap = 10 ** self.random.uniform(-5, -1.5) * attained[:, quantity].sum() + 100 * error
        limit, name = float(attained[side, quantity] - gap), system.quantities[quantity]
        result = self._ask("verify", f"{name} >= {-limit!r}" if side else f"{name} <= {limit!r}")
        if result is None:
            return
        if result.verdict == "proved":
            outcome = "FALSE PROOF", f"{'-' * side}{name} gets to {attained[side, quantity]:.12g}"
        elif result.verdict != "violated":
            outcome = f"verify {result.verdict}", " ".join(result.notes)
        elif reason := unreal(system, result.counterexample, quantity, 1 - 2 * side, limit):
            outcome = "FALSE COUNTEREXAMPLE", f"{reason}: {result.counterexample}"
        else:
            outcome = "verify violated", ""
        self.finding.outcomes.append(outcome)
