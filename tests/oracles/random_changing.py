"""Small random systems that change in time, each both as URDL text and as plain Python.

Times are drawn from a coarse grid, so that ticks, switches, the ends of their ranges and those of a window often meet.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# Each name's value. `t` is the time, and `clock` a time with the same switches that is clear of their edges.
Values = Mapping[str, np.ndarray | float]
Range = tuple[float, float]

_MOST_PARAMETERS = 3
_SMOOTH = {
    "sin({w}*t)": lambda w, t: np.sin(w * t),
    "cos({w}*t + 1)": lambda w, t: np.cos(w * t + 1),
    "exp(-{w}*t)": lambda w, t: np.exp(-w * t),
    "(1/(1 + {w}*t))": lambda w, t: 1 / (1 + w * t),
    "sin({w}*t)^2": lambda w, t: np.sin(w * t) ** 2,
    "({w}*t/5)": lambda w, t: w * t / 5,
}
_COMPARISONS = {"<": np.less, ">=": np.greater_equal, "<=": np.less_equal, ">": np.greater}
_CURVES = {
    "{p}": lambda p: p,
    "{p}^2": lambda p: p**2,
    "(1/{p})": lambda p: 1 / p,
    "sin(1.6*{p})": lambda p: np.sin(1.6 * p),
    "(4*({p} - 1)^2)": lambda p: 4 * (p - 1) ** 2,
}


@dataclass(frozen=True)
class Factor:
    """A number or a condition. `edges` are the times at which it jumps or has a kink."""

    text: str
    value: Callable[[Values], np.ndarray | float]
    edges: Callable[[Values], Iterable[float]] = lambda _: ()

    def joined(self, word: str, other: "Factor") -> "Factor":
        join = {"*": np.multiply, " and ": np.logical_and, " or ": np.logical_or}[word]
        return Factor(
            f"{self.text}{word}{other.text}",
            lambda at: join(self.value(at), other.value(at)),
            lambda at: [*self.edges(at), *other.edges(at)],
        )


_ONE = Factor("1", lambda _: 1.0)


@dataclass(frozen=True, eq=False)
class Part:
    """`factor * matrix`, or `if(factor, matrix, otherwise)`. The columns are the states, the inputs and 1."""

    factor: Factor
    matrix: np.ndarray
    otherwise: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Block:
    rows: Sequence[int]
    parts: Sequence[Part]
    first: float
    period: float | None = None
    jitter: Range | None = None

    def times(self, end: float) -> np.ndarray:
        return self.first + (np.arange(end / self.period + 2) * self.period if self.period else np.zeros(1))


@dataclass(eq=False)
class ChangingSystem:
    """`fixed` names keep a value for a run, and `free` ones do not. Either kind may be a parameter or an input.

    States from `flowing` on have no derivative. `shift` moves the first state's start by that parameter.
    """

    size: int
    flowing: int
    discrete: bool
    horizon: float
    inputs: list[str] = field(default_factory=list)
    fixed: dict[str, Range] = field(default_factory=dict)
    free: dict[str, Range] = field(default_factory=dict)
    flow: list[Part] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    output: list[Part] = field(default_factory=list)
    start: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    shift: str | None = None
    window: Range = (0.0, 0.0)
    features: set[str] = field(default_factory=set)

    @property
    def states(self) -> list[str]:
        return [f"x{index + 1}" for index in range(self.size)]

    @property
    def quantities(self) -> list[str]:
        return [*self.states, "y"]

    def edges(self, member: Values) -> list[float]:
        parts = [*self.flow, *self.output, *(part for block in self.blocks for part in block.parts)]
        return [edge for part in parts for edge in part.factor.edges(member)]

    def start_of(self, member: Values) -> np.ndarray:
        return self.start + np.eye(self.size, 1) * (member[self.shift] if self.shift else 0)

    def matrix(self, parts: Sequence[Part], at: Values) -> np.ndarray:
        """The parts' sum as it acts on `[x; 1]`, with the inputs put in, for arrays of values."""
        shape = np.broadcast_shapes(*map(np.shape, at.values()))
        total = np.zeros((*shape, *parts[0].matrix.shape))
        for part in parts:
            value = np.asarray(part.factor.value(at))[..., None, None]
            total += value * part.matrix if part.otherwise is None else np.where(value, part.matrix, part.otherwise)
        for column, name in enumerate(self.inputs, self.size):
            total[..., -1] += total[..., column] * np.asarray(at[name])[..., None]
        return total[..., [*range(self.size), -1]]

    def text(self) -> str:
        lines = [
            f"{'input' if name in self.inputs else 'param'} {name} in [{lower}, {upper}]{endings[name in self.inputs]}"
            for ranges, endings in ((self.fixed, ("", " constant")), (self.free, (" varying", "")))
            for name, (lower, upper) in ranges.items()
        ]
        lines.append(f"state {', '.join(self.states)}")
        left = "next {}" if self.discrete else "{}'"
        lines += [f"{left.format(self.states[row])} = {self._row(self.flow, row)}" for row in range(self.flowing)]
        for block in self.blocks:
            head = f"every {block.period} from {block.first}" if block.period else f"at {block.first}"
            lines.append(head + (f" jitter {list(block.jitter)}" if block.jitter else "") + " {")
            lines += [*(f"    next {self.states[row]} = {self._row(block.parts, row)}" for row in block.rows), "}"]
        lines.append(f"output y = {self._row(self.output, 0)}")
        for row, (lower, upper) in enumerate(self.start.tolist()):
            shift = f" + {self.shift}" if self.shift and row == 0 else ""
            extent = f"= {lower}{shift}" if lower == upper else f"in [{lower}{shift}, {upper}{shift}]"
            lines.append(f"init {self.states[row]} {extent}")
        return "\n".join(lines) + "\n"

    def _row(self, parts: Sequence[Part], row: int) -> str:
        def affine(matrix: np.ndarray) -> str:
            entries = zip(matrix[row].tolist(), [*self.states, *self.inputs, "1"], strict=True)
            terms = (f"{entry}*{name}".removesuffix("*1") for entry, name in entries if entry)
            return " + ".join(terms).replace("+ -", "- ") or "0"

        terms = [affine(parts[0].matrix)]
        for part in parts[1:]:
            if part.otherwise is not None and (part.matrix[row].any() or part.otherwise[row].any()):
                terms.append(f"if({part.factor.text}, {affine(part.matrix)}, {affine(part.otherwise)})")
            elif part.matrix[row].any():
                terms.append(f"{part.factor.text}*({affine(part.matrix)})")
        return " + ".join(terms)


def draw(seed: int) -> ChangingSystem:
    return _Drawing(np.random.default_rng([seed, 15])).finished()


class _Drawing:
    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        size, discrete = int(random.integers(1, 5)), self.chance(0.12)
        self.has_ticks = not discrete and self.chance(0.55)
        held = int(random.integers(0, min(size, 3))) * self.has_ticks
        self.system = ChangingSystem(size, size - held, discrete, 20 if discrete else self.pick(1, 2, 4))
        self.unit = self.system.horizon / 20
        self.may_vary = self.chance(0.3)

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def finished(self) -> ChangingSystem:
        system = self.system
        system.features |= {"discrete"} if system.discrete else set()
        self._inputs()
        # Whether a block and a quantity see the same value of a signal at one instant is left open, so only one does.
        blocks_read = self.has_ticks and self.chance(0.6)
        self._flow()
        if self.has_ticks:
            self._blocks(blocks_read)
        system.output = self._parts([0], 1, 1.0, self.pick(0, 0, 1, 2), not blocks_read, "output")
        self._start()
        end = self._time(8, 21) if self.chance(0.8) else self._time(8, 20, 0.37)
        system.window = (self.pick(end, end, 0, 0, self._time(0, 8)), end)
        return system

    def _inputs(self) -> None:
        system = self.system
        for index in range(self.pick(0, 0, 1, 1, 2)):
            system.inputs.append(name := f"u{index + 1}")
            is_signal = self.chance(0.8)
            (system.free if is_signal else system.fixed)[name] = self.pick((-0.1, 0.1), (0, 0.5), (-1, -0.7))
            system.features |= {"signals"} if is_signal else set()

    def _flow(self) -> None:
        system, rows = self.system, range(self.system.flowing)
        scale = 0.3 if system.discrete else 2.5 / system.horizon
        changes = self.pick(0, 1, 1, 2) if self.has_ticks else self.pick(1, 2, 3)
        system.flow = self._parts(rows, system.size, scale, changes, True, "flow")
        steady = system.flow[0].matrix
        diagonal = (0.2, 0.8) if system.discrete else (-2 * scale, 0.1)
        steady[rows, rows] = np.round(self.random.uniform(*diagonal, len(rows)), 2)
        if system.flowing > 1 and not system.discrete and self.chance(0.4):
            steady[0, 1] = round(self.random.uniform(3, 12) / system.horizon, 2)
            steady[1, 0] = -steady[0, 1]
        if not system.discrete and self.chance(0.08):
            system.features.add("stiff")
            rate = self.pick(200, 2000) / system.horizon
            steady[rows[-1]] = np.round(steady[rows[-1]] * rate / (4 * scale))
            steady[rows[-1], rows[-1]] = -rate

    def _blocks(self, reads: bool) -> None:
        """Beside a block with jitter, the others tick halfway between its ticks."""
        system, period = self.system, self.unit * self.pick(0.5, 1, 2, 2, 4, 5)
        jitter = self.pick((-0.1, 0.2), (0, 0.3), (-0.01, 0.001), (-0.2, 0)) if self.chance(0.3) else None
        count = self.pick(1, 1, 2, 3)
        for index in range(count):
            rows = [row for row in range(system.size) if self.chance(0.6 if row >= system.flowing else 0.25)]
            rows = sorted({*rows, *(range(system.flowing, system.size) if index == 0 else ())} or {0})
            parts = self._parts(rows, system.size, 0.4, self.pick(0, 0, 1), reads, "block")
            if jitter and index == 0:
                first, every = period * (1 if jitter[0] else self.pick(0, 1)), period
            else:
                first = period * (self.pick(0.5, 1.5) if jitter else self.pick(0, 0, 0.5, 1, 2))
                every = None if self.chance(0.25) else period * (self.pick(1, 2, 3) if index else 1)
            shifts = (round(jitter[0] * period, 9), round(jitter[1] * period, 9)) if jitter and index == 0 else None
            system.blocks.append(Block(rows, parts, round(first, 9), every and round(every, 9), shifts))
        system.features |= {"ticks", *["jitter"] * bool(jitter), *["several blocks"] * (count > 1)}

    def _start(self) -> None:
        system = self.system
        radii = self.random.choice([0, 0.05, 0.5], (system.size, 1)) * self.chance(0.6)
        system.start = np.round(np.round(self.random.normal(size=(system.size, 1)), 1) + radii * [-1, 1], 2) + 0.0
        if self.chance(0.1):
            system.shift = next((name for name in system.fixed if name not in system.inputs), None)

    def _parts(
        self, rows: Sequence[int], count: int, scale: float, changes: int, reads: bool, place: str
    ) -> list[Part]:
        """A constant part, and so many with a factor. Only if it `reads` has it signals and varying parameters."""
        system = self.system
        allowed = np.array([True] * system.size + [reads or name in system.fixed for name in system.inputs] + [True])

        def matrix(density: float) -> np.ndarray:
            entries = np.zeros((count, len(allowed)))
            chosen = (self.random.random((len(rows), len(allowed))) < density) & allowed
            chosen[self.random.integers(len(rows)), self.pick(*np.flatnonzero(allowed))] = True
            entries[list(rows)] = np.round(scale * self.random.normal(size=chosen.shape), 2) * chosen
            return entries

        parts = [Part(_ONE, matrix(0.6))]
        for _ in range(changes):
            if self.chance(0.3):
                parts.append(Part(self._condition(), matrix(0.2), matrix(0.2)))
            else:
                factor = self._factor(reads)
                factor = factor.joined("*", self._factor(reads)) if self.chance(0.2) else factor
                parts.append(Part(factor, matrix(0.2)))
            if parts[-1].factor.edges(dict.fromkeys(system.fixed, 1.0)):
                system.features.add(f"switched {place}")
        return parts

    def _time(self, least: int, most: int, offset: float = 0.0) -> float:
        return round((int(self.random.integers(least, most)) + offset * (not self.system.discrete)) * self.unit, 9)

    def _parameter(self, kind: str, extent: Range, varying: bool = False) -> Factor:
        """A new parameter, or an earlier one of its kind, or a number if there is no room for more."""
        system = self.system
        home, names = system.free if varying else system.fixed, {*system.fixed, *system.free} - {*system.inputs}
        earlier = [name for name in home if name.startswith(kind)]
        is_full = len(names) >= _MOST_PARAMETERS or (varying and len(earlier) > 1)
        if earlier and (is_full or self.chance(0.3)):
            name = self.pick(*earlier)
        elif is_full:
            return _number(extent[0])
        else:
            home[name := f"{kind}{len(earlier) + 1}"] = extent
        system.features.add({"T": "uncertain time", "d": "uncertain duty", "p": "fixed", "q": "varying"}[kind])
        return Factor(name, lambda at: at[name])

    def _instant(self) -> Factor:
        time = self._time(0, 18, self.pick(0, 0, 0.5))
        if self.chance(0.5):
            return _number(time)
        return self._parameter("T", (time, round(time + self.unit * self.pick(0.25, 1, 2, 6), 9)))

    def _comparison(self) -> Factor:
        # Discrete time takes an uncertain time only with the first two.
        symbol = self.pick(*list(_COMPARISONS)[: 2 if self.system.discrete and self.chance(0.8) else 4])
        holds = _COMPARISONS[symbol]
        if self.chance(0.6):
            time = self._instant()
            return Factor(
                f"t {symbol} {time.text}", lambda at: holds(at["clock"], time.value(at)), lambda at: [time.value(at)]
            )
        self.system.features.add("periodic switch")
        period = 4 if self.system.discrete else round(self.unit * self.pick(2, 4, 5), 9)
        extent = self.pick((0.25, 0.5), (0.5, 0.625), (0.125, 0.875))
        duty = self._parameter("d", extent) if self.chance(0.5) else _number(extent[0])
        starts = np.arange(self.system.horizon / period + 2) * period
        return Factor(
            f"mod(t, {period}) {symbol} {duty.text}*{period}",
            lambda at: holds(np.mod(at["clock"], period), duty.value(at) * period),
            lambda at: [*starts, *(starts + duty.value(at) * period)],
        )

    def _condition(self) -> Factor:
        first = self._comparison()
        return first.joined(self.pick(" and ", " or "), self._comparison()) if self.chance(0.25) else first

    def _factor(self, reads: bool) -> Factor:
        if reads and self.may_vary and self.chance(0.7):
            return self._coefficient("q")
        return self.pick(self._coefficient, self._coefficient, self._step, self._step, self._smooth, self._ramp)()

    def _coefficient(self, kind: str = "p") -> Factor:
        radius = self.pick(0.02, 0.1, 0.3)
        base = self._parameter(kind, (1 - radius, 1 + radius), varying=kind == "q")
        form = "{p}" if self.chance(0.5) else self.pick(*_CURVES)
        return Factor(form.format(p=base.text), lambda at: _CURVES[form](base.value(at)))

    def _step(self) -> Factor:
        time = self._instant()
        return Factor(
            f"step(t - {time.text})", lambda at: 1.0 * (at["clock"] >= time.value(at)), lambda at: [time.value(at)]
        )

    def _smooth(self) -> Factor:
        self.system.features.add("smooth")
        form, rate = self.pick(*_SMOOTH), _number(self.pick(2, 5, 8) / self.system.horizon)
        rate = rate.joined("*", self._parameter("p", (0.9, 1.1))) if self.chance(0.25) else rate
        return Factor(form.format(w=rate.text), lambda at: _SMOOTH[form](rate.value(at), at["t"]))

    def _ramp(self) -> Factor:
        self.system.features.add("table or ramp")
        horizon = self.system.horizon
        if self.chance(0.5):
            times = sorted({self._time(0, 10), self._time(10, 21), self._time(0, 21)})
            levels = np.round(self.random.normal(size=len(times)), 1).tolist()
            return Factor(f"table({times}, {levels})", lambda at: np.interp(at["t"], times, levels), lambda _: times)
        time = self._instant()
        form, function = self.pick(
            ("min(t, {})", np.minimum),
            ("max(t - {}, 0)", lambda t, kink: np.maximum(t - kink, 0)),
            ("abs(t - {})", lambda t, kink: np.abs(t - kink)),
        )
        return Factor(
            f"({form.format(time.text)}/{horizon})",
            lambda at: function(at["t"], time.value(at)) / horizon,
            lambda at: [time.value(at)],
        )


def _number(value: float) -> Factor:
    return Factor(str(value), lambda _: value)
