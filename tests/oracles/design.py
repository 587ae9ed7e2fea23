"""What a design's runs do, by SciPy alone. It reads the scalar part of the language itself, and imports no URDL."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.linalg import expm, matrix_balance
from scipy.optimize import minimize

STEPS = 1024
_FUNCTIONS = {name: getattr(np, name) for name in ("pi", "sqrt", "exp", "log", "sin", "cos", "tan")}
_MOST_CORNERS = 256
_CLIMBS = 3

Range = tuple[float, float]


@dataclass(eq=False)
class Design:
    """A model with one `reach` and one `verify always`. A point is a row of parameters, in the order of the text."""

    text: str
    parameters: dict[str, Range] = field(default_factory=dict)
    inputs: dict[str, Range] = field(default_factory=dict)
    initial: dict[str, Range] = field(default_factory=dict)
    quantities: list[str] = field(default_factory=list)
    claim: str = ""
    horizon: float = 0.0
    discrete: bool = False

    def __post_init__(self) -> None:
        self._constants, self._definitions, self._equations = dict(_FUNCTIONS), {}, {}
        for line in self.text.splitlines():
            self._read(line.partition("#")[0].strip())

    @property
    def model(self) -> str:
        """The text without its queries."""
        return re.sub(r"(?m)^(reach|verify) .*\n?", "", self.text)

    def at(self, unit: np.ndarray) -> np.ndarray:
        """The points that these rows of `[-1, 1]` stand for."""
        lower, upper = np.array(list(self.parameters.values())).T
        return np.clip((lower + upper) / 2 + unit * (upper - lower) / 2, lower, upper)

    def corners(self, seed: int = 0) -> np.ndarray:
        """The centre, and all corners or a sample of them, as rows of `[-1, 1]`."""
        count = len(self.parameters)
        if 2**count <= _MOST_CORNERS:
            return np.array([[0.0] * count, *product((-1.0, 1.0), repeat=count)])
        return np.vstack([np.zeros(count), np.random.default_rng(seed).choice([-1.0, 1.0], (_MOST_CORNERS, count))])

    def matrices(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point the dynamics and the quantities, as matrices on `[x; u; 1]`."""
        names = [*self.initial, *self.inputs]
        # An affine function of imaginary unit vectors has its coefficients in the imaginary part, with no cancellation.
        scope = self._constants | dict(zip(names, 1j * np.eye(len(names)), strict=True))
        scope |= dict(zip(self.parameters, points.T[:, :, None], strict=True))
        for name, formula in self._definitions.items():
            scope[name] = eval(formula, scope)
        zero = np.zeros((len(points), len(names)), dtype=complex)
        blocks = [self._equations[name] for name in self.initial], [_formula(text) for text in self.quantities]
        values = (np.stack([eval(formula, scope) + zero for formula in block], axis=1) for block in blocks)
        dynamics, watched = (np.concatenate([value.imag, value.real[:, :, :1]], axis=2) for value in values)
        return dynamics, watched

    def eigenvalues(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(self.matrices(points)[0][:, :, : len(self.initial)])

    def growth(self, points: np.ndarray) -> np.ndarray:
        """The rate at which each member's slowest mode grows. It is negative for a stable one."""
        roots = self.eigenvalues(points)
        return np.log(np.abs(roots).max(axis=1) + 1e-300) if self.discrete else roots.real.max(axis=1)

    def supports(self, points: np.ndarray, end: float, steps: int = STEPS) -> np.ndarray:
        """How far `+y` and `-y` get, as `(point, time, side, quantity)`. Inputs hold for a step each."""
        (dynamics, rows), size = self.matrices(points), len(self.initial)
        lifted = np.zeros((len(points), *dynamics.shape[2:] * 2))
        lifted[:, :size] = dynamics
        if self.discrete:
            steps, step = round(end), lifted + np.diag(np.arange(lifted.shape[1]) >= size)
        else:
            scale = matrix_balance(lifted[0], permute=False, separate=True)[1][0]
            step = scale[:, None] * expm(lifted * scale / scale[:, None] * (end / steps)) / scale
        while rows.shape[1] <= steps * len(self.quantities):
            rows, step = np.concatenate([rows, rows @ step], axis=1), step @ step
        rows = rows.reshape(len(points), -1, len(self.quantities), rows.shape[2])[:, : steps + 1]
        lower, upper = np.array([*self.initial.values(), *self.inputs.values(), (1, 1)]).T
        middle, radius = rows @ (lower + upper) / 2, (upper - lower) / 2
        pushes = np.abs(np.diff(rows[..., size:-1], axis=1, prepend=0)) @ radius[size:-1]
        spread = np.abs(rows[..., :size]) @ radius[:size] + pushes.cumsum(axis=1)
        return np.stack([spread + middle, spread - middle], axis=2)

    def reached(self, end: float | None = None, steps: int = STEPS) -> dict[str, Range]:
        """The range of each quantity up to the horizon: the best corners, then a local search from each."""

        def peaks(unit: np.ndarray) -> np.ndarray:
            batches = np.array_split(unit, -(-len(unit) * steps // 2**16))
            return np.concatenate([self.supports(self.at(b), end or self.horizon, steps).max(axis=1) for b in batches])

        corners = self.corners()
        seen = peaks(corners)
        best, width = seen.max(axis=0), seen.max(axis=0).sum(axis=0) + 1e-300
        for side, row in np.ndindex(best.shape):
            for start in corners[np.argsort(-seen[:, side, row])[:_CLIMBS]]:
                top = climb(lambda unit, side=side, row=row: peaks(unit)[:, side, row] / width[row], start)[1]
                best[side, row] = max(best[side, row], top * width[row])
        return {name: (float(-best[1, row]), float(best[0, row])) for row, name in enumerate(self.quantities)}

    def _read(self, line: str) -> None:
        word, _, rest = line.partition(" ")
        if equation := re.fullmatch(r"(?:next (\w+)|(\w+)') = (.*)", line):
            self._equations[equation[1] or equation[2]], self.discrete = _formula(equation[3]), bool(equation[1])
        elif word == "const":
            for name, ends in self._ranges(rest):
                self._constants[name] = ends[0]
        elif word in ("param", "input"):
            (self.parameters if word == "param" else self.inputs).update(self._ranges(rest))
        elif word == "state":
            self.initial |= dict.fromkeys(rest.split(", "))
        elif word == "init":
            for name, ends in self._ranges(rest):
                unset = [state for state, known in self.initial.items() if known is None]
                self.initial |= dict.fromkeys(unset if name == "others" else [name], ends)
        elif word in ("let", "output"):
            name, formula = rest.split(" = ")
            self._definitions[name] = _formula(formula)
        elif query := re.match(r"(?:reach (.*)|verify always (.*)) during \[0, (.*?)\]", line):
            self.quantities = query[1].split(", ") if query[1] else self.quantities
            self.claim, self.horizon = query[2] or self.claim, float(query[3])
        elif line:
            raise ValueError(f"the oracle cannot read `{line}`")

    def _ranges(self, text: str) -> Iterator[tuple[str, Range]]:
        for names, listed, value in re.findall(r"([\w, ]+?) (?:in (\[.*?\])|= ([^,]*))(?:, |$)", text):
            centre, _, spread = value.partition("+/-")
            if listed:
                lower, upper = eval(_formula(listed), self._constants)
            else:
                middle, radius = (eval(_formula(part), self._constants) for part in (centre, spread.rstrip("%") or "0"))
                radius *= abs(middle) / 100 if spread.endswith("%") else 1
                lower, upper = middle - radius, middle + radius
            yield from ((name, (lower, upper)) for name in names.split(", "))


def climb(heights, start: np.ndarray) -> tuple[np.ndarray, float]:
    """A local maximum in `[-1, 1]` of a function of many rows at once, and its height."""

    def slope(unit: np.ndarray) -> tuple[float, np.ndarray]:
        nudges = np.where(unit > 0, -1e-6, 1e-6)
        values = heights(np.vstack([unit, unit + np.diag(nudges)]))
        return -values[0], (values[0] - values[1:]) / nudges

    options = {"maxfun": 20, "ftol": 1e-7}
    found = minimize(slope, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * len(start), options=options)
    return found.x, float(-found.fun)


def _formula(text: str):
    return compile(text.strip().replace("^", "**"), "<design>", "eval")
