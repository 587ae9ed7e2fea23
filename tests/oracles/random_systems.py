"""Awkward random systems, each as a URDL program and, independently, as NumPy functions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

KINDS = ("stable", "stiff", "non-normal", "unstable", "lightly damped", "badly scaled", "chain")
_FEW = 3


@dataclass(frozen=True)
class Coefficient:
    """A function of the parameter `p`, with a range that comes close to where it is singular."""

    text: str
    at: Callable[[np.ndarray], np.ndarray]
    lower: float
    upper: float

    @property
    def values(self) -> np.ndarray:
        return np.array([self.at(p) for p in np.linspace(self.lower, self.upper, 9)])


@dataclass(frozen=True, eq=False)
class RandomSystem:
    """`x' = (A + sum(f_i(p_i) parts_i)) x + B u + offset` with `u` in `[-1, 1]`, and `cut @ p <= limit`.

    Runs start in `center + basis @ alpha`, where `shape` says if that is written as a box or a star, with `alpha` in
    `[-1, 1]`, or has `alpha` in the unit simplex. `outputs` act on `[x; 1; u]`: one matrix, and one for each `f_i`.
    """

    kind: str
    A: np.ndarray
    parts: list[np.ndarray]
    coefficients: list[Coefficient]
    B: np.ndarray
    offset: np.ndarray
    center: np.ndarray
    basis: np.ndarray
    cut: np.ndarray
    limit: float
    discrete: bool
    horizon: float
    shape: str = "box"
    outputs: np.ndarray | None = None

    @property
    def lower(self) -> np.ndarray:
        return np.array([coefficient.lower for coefficient in self.coefficients])

    @property
    def upper(self) -> np.ndarray:
        return np.array([coefficient.upper for coefficient in self.coefficients])

    def weights(self, points: np.ndarray) -> np.ndarray:
        """1 and each `f_i`, along the last axis."""
        values = (f.at(points[..., index]) for index, f in enumerate(self.coefficients))
        return np.stack([np.ones(points.shape[:-1]), *values], axis=-1)

    def matrix(self, points: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights(points), [self.A, *self.parts], 1)

    def placed(self, units: np.ndarray) -> np.ndarray:
        """Points of the domain, from shares of each range. Those beyond the cut are drawn towards the middle."""
        middle = (self.lower + self.upper) / 2
        points = np.clip(self.lower + units * (self.upper - self.lower), self.lower, self.upper)
        room, used = (self.limit - self.cut @ middle) * (1 - 1e-11), ((points - middle) @ self.cut)[..., None]
        return np.where(used > room, middle + (points - middle) * room / np.maximum(used, room), points)

    def growth(self, points: np.ndarray) -> np.ndarray:
        """Negative for a stable member."""
        roots = np.linalg.eigvals(self.matrix(points))
        return np.abs(roots).max(axis=-1) - 1 if self.discrete else roots.real.max(axis=-1)

    def moved(self, point: np.ndarray, wanted: float) -> "RandomSystem":
        """The system whose member at this point has this growth."""
        if not self.discrete:
            return replace(self, A=self.A + (wanted - self.growth(point)) * np.eye(len(self.A)))
        factor = (1 + wanted) / (1 + self.growth(point))
        return replace(self, A=factor * self.A, parts=[factor * part for part in self.parts])

    def text(self) -> str:
        names = [f"p{index}" for index in range(len(self.parts))]
        lines = [
            f"param {name} in [{f.lower!r}, {f.upper!r}]" for name, f in zip(names, self.coefficients, strict=True)
        ]
        if self.cut.any():
            lines.append(f"domain {_literal(self.cut[None])}*[{'; '.join(names)}] <= {self.limit!r}")
        factors = ["", *(f.text.format(p=name) + "*" for name, f in zip(names, self.coefficients, strict=True))]

        def total(matrices: Iterable[np.ndarray]) -> str:
            terms = (f + _literal(each) for f, each in zip(factors, matrices, strict=True))
            return f"({' + '.join(terms)})"

        lines.append(f"state x[{len(self.A)}]")
        right = f"{total([self.A, *self.parts])}*x + {_literal(self.offset[:, None])}"
        if self.B.size:
            lines.append(f"input u[{self.B.shape[1]}] in [-1, 1]")
            right += f" + {_literal(self.B)}*u"
        lines.append(f"next x = {right}" if self.discrete else f"x' = {right}")
        if self.outputs is not None:
            lines.append(f"output y = {total(self.outputs)}*[x; 1{'; u' if self.B.size else ''}]")
        center = _literal(self.center[:, None])
        if self.shape == "box":
            lines.append(f"init x = {center} +/- {_literal(self.basis.diagonal()[:, None])}")
        else:
            where = " where alpha >= 0, sum(alpha) <= 1" if self.shape == "simplex" else ""
            lines.append(f"init x in star({center}, {_literal(self.basis)}){where}")
        return "\n".join(lines) + "\n"


def draw(seed: int, most_parameters: int = 3) -> RandomSystem:
    random = np.random.default_rng(seed)
    kind, size = KINDS[seed % len(KINDS)], int(random.integers(2, 6))
    A, horizon = _nominal(kind, size, random), float(random.choice([0.5, 2, 5, 10]))
    count = int(random.choice(most_parameters + 1, p=_rarer_when_more(most_parameters + 1)))
    coefficients, parts = [_coefficient(random) for _ in range(count)], []
    for coefficient in coefficients:
        part = _direction(kind, A, random) * random.choice([0.1, 0.4, 1.0]) / np.ptp(coefficient.values)
        A = A - coefficient.values.mean() * part
        parts.append(part)

    B = 0.3 * random.normal(size=(size, int(random.choice([0, 0, 0, 1, 2]))))
    offset = random.normal(size=size) * (random.random() < 0.3)
    center, radius = random.normal(size=size), random.choice([0, 0.05, 1]) * random.random(size)
    if kind == "badly scaled":
        units = 10.0 ** random.integers(-6, 7, size)
        A, *parts = (matrix * units[:, None] / units for matrix in (A, *parts))
        B, offset, center, radius = B * units[:, None], offset * units, center * units, radius * units
    discrete = kind != "stiff" and random.random() < 0.15
    if discrete:
        A, parts, B, offset = np.eye(size) + 0.05 * A, [0.05 * part for part in parts], 0.05 * B, 0.05 * offset
        horizon *= 10

    ranges = np.array([(coefficient.lower, coefficient.upper) for coefficient in coefficients]).reshape(-1, 2)
    cut = random.normal(size=count) / np.ptp(ranges, axis=1) * (count > 1 and random.random() < 0.2)
    limit = float(cut @ ranges.mean(axis=1) + 0.1)
    return RandomSystem(kind, A, parts, coefficients, B, offset, center, np.diag(radius), cut, limit, discrete, horizon)


def draw_varied(seed: int, most_parameters: int = 15) -> RandomSystem:
    """Half have more than a few parameters. Most have outputs of their own, and some start in a star."""
    random = np.random.default_rng([seed, 3])
    if most_parameters <= _FEW or random.random() < 0.5:
        system = draw(seed, min(most_parameters, _FEW))
    else:
        system = _with_tolerances(draw(seed, 0), int(random.integers(_FEW + 1, most_parameters + 1)), random)
    size, signals = system.B.shape
    units = np.abs(system.center) if system.kind == "badly scaled" else np.ones(size)
    if random.random() < 0.3:
        basis = units[:, None] * random.normal(size=(size, random.integers(1, 4))) * random.choice([0.03, 0.5])
        system = replace(system, basis=basis, shape=str(random.choice(["star", "simplex"])))
    if len(system.parts) <= _FEW and random.random() < 0.3:
        return system
    outputs = random.normal(size=(1 + len(system.parts), random.choice([1, 1, 2]), size + 1 + signals))
    outputs *= random.random(outputs.shape) < 0.5
    outputs[0, :, random.integers(size)] = 1
    outputs[1:] *= (random.random(len(system.parts)) < random.choice([0, 0.3]))[:, None, None]
    for index, coefficient in enumerate(system.coefficients, 1):
        outputs[index] *= 0.2 / np.ptp(coefficient.values)
        outputs[0] -= coefficient.values.mean() * outputs[index]
    return replace(system, outputs=outputs / np.append(units, np.ones(1 + signals)))


def _with_tolerances(system: RandomSystem, count: int, random: np.random.Generator) -> RandomSystem:
    """Many small uncertain parts for a system with none. Some become resonators."""
    size = len(system.A)
    if not system.discrete and system.kind not in ("badly scaled", "stiff") and random.random() < 0.4:
        system = replace(system, kind="resonant", A=_resonator(size, random), horizon=float(random.choice([2, 5])))
    A, parts, strength = system.A, [], random.choice([0.1, 0.3, 1.0]) / count
    coefficients = [_coefficient(random) if random.random() < 0.04 else _tolerance(random) for _ in range(count)]
    for index, coefficient in enumerate(coefficients):
        if system.kind in ("resonant", "badly scaled") or system.discrete:
            # A share of one entry. In a resonator, every third is the stiffness, which sets the frequency.
            entries = (system.A - system.discrete * np.eye(size)).ravel()
            place = size if system.kind == "resonant" and index % 3 == 0 else random.choice(np.flatnonzero(entries))
            part = (entries * (np.arange(size**2) == place)).reshape(size, size)
        else:
            part = _direction(system.kind, system.A, random)
        parts.append(part * strength * random.uniform(0.3, 1.5) / np.ptp(coefficient.values))
        A = A - coefficient.values.mean() * parts[-1]
    system = replace(system, A=A, parts=parts, coefficients=coefficients)
    tied = random.permutation(count) < random.choice([0, 2, 3, count], p=[0.93, 0.04, 0.02, 0.01])
    cut = tied * random.normal(size=count) / (system.upper - system.lower)
    return replace(system, cut=cut, limit=float(cut @ (system.lower + system.upper) / 2 + 0.1))


def _resonator(size: int, random: np.random.Generator) -> np.ndarray:
    """One lightly damped mode, loosely tied to states that die out."""
    frequency, A = random.uniform(2, 8), 0.3 * random.normal(size=(size, size)) - np.diag(random.uniform(2, 9, size))
    A[0] = np.eye(size)[1]
    A[1, :2] = -(frequency**2), -2 * frequency * 10 ** random.uniform(-2.5, -1)
    return A


def _tolerance(random: np.random.Generator) -> Coefficient:
    width = float(random.choice([0.01, 0.1, 0.3]))
    forms = [("{p}", lambda p: p), ("(1/{p})", lambda p: 1 / p), ("{p}^2", np.square), ("sqrt({p})", np.sqrt)]
    return Coefficient(*forms[random.choice(4, p=[0.6, 0.25, 0.1, 0.05])], 1 - width, 1 + width)


def _rarer_when_more(choices: int) -> np.ndarray:
    weights = np.array([0.4, *(0.6 ** np.arange(choices - 1))])
    return weights / weights.sum()


def _nominal(kind: str, size: int, random: np.random.Generator) -> np.ndarray:
    noise, rotation = random.normal(size=(size, size)), np.linalg.qr(random.normal(size=(size, size)))[0]
    if kind == "stiff":
        rates = 10.0 ** np.sort(np.append(random.uniform(-1, 5, size - 1), 0))
        return rates[:, None] * (0.8 * noise / np.abs(noise).sum(axis=1, keepdims=True) - np.eye(size))
    if kind == "non-normal":
        triangular = np.triu(noise, 1) * random.choice([3, 10, 30]) - np.diag(random.uniform(0.5, 3, size))
        return rotation @ triangular @ rotation.T if size == 2 else triangular
    if kind == "lightly damped":
        return random.choice([1, 3]) * (noise - noise.T) - 0.01 * np.eye(size)
    if kind == "chain":
        return np.diag(random.normal(size=size - 1), 1) - random.choice([0, 1]) * np.eye(size)
    abscissa = random.uniform(0.1, 1) if kind == "unstable" else -random.uniform(0.05, 1)
    return noise + (abscissa - np.linalg.eigvals(noise).real.max()) * np.eye(size)


def _direction(kind: str, A: np.ndarray, random: np.random.Generator) -> np.ndarray:
    part = np.zeros_like(A)
    for _ in range(random.integers(1, 3)):
        row, column = random.integers(len(A), size=2)
        if kind == "non-normal" and len(A) > 2:
            row, column = sorted((row, column))
        part[row, column] = random.choice([-1, 1]) * (0.2 * max(1, -A[row, row]) if kind == "stiff" else 1)
    if kind in ("lightly damped", "stable") and random.random() < 0.5:
        # An uncertain frequency puts the extremes inside the ranges.
        part = part - part.T + np.diag(part.diagonal())
    return part / (1 + np.abs(A).max() / 3 * (kind == "non-normal"))


def _coefficient(random: np.random.Generator) -> Coefficient:
    near = float(random.choice([1e-3, 0.03, 0.5]))
    choices = [
        Coefficient("{p}", lambda p: p, -1.0, 2.0),
        Coefficient("{p}", lambda p: p, 99.0, 101.0),
        Coefficient("{p}^3", lambda p: p**3, -1.0, 1.5),
        Coefficient("(1/{p})", lambda p: 1 / p, near, 1.0),
        Coefficient("sqrt({p})", np.sqrt, float(random.choice([0, near])), 2.0),
        Coefficient("abs({p})", abs, -near, 1.0),
        Coefficient("log({p})", np.log, near, 2.0),
        Coefficient("sin(3*{p})", lambda p: np.sin(3 * p), 0.0, 2.0),
        Coefficient("tan({p})", np.tan, 0.0, 1.5),
        Coefficient("exp(-{p}^2)", lambda p: np.exp(-(p**2)), -1.0, 2.0),
    ]
    return choices[random.choice(len(choices), p=np.array([5, 2, 1, 2, 2, 2, 1, 1, 1, 1]) / 18)]


def _literal(matrix: np.ndarray) -> str:
    return "[" + "; ".join(", ".join(repr(float(entry)) for entry in row) for row in matrix) + "]"
