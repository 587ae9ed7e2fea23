"""Seeded designs of the kind that engineers bring: `python -m tests.oracles.random_designs SEED` prints one.

Each is a network of springs, of circuit parts or of thermal masses, in physical units, mostly under feedback. It has
3 to 15 tolerances and 2 to 12 states, and every corner that was tried is stable. Its limit lies 5% of the range beyond
the extreme that the oracle finds.
"""

import sys
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from tests.oracles.design import Design

_PERCENTS = (1, 2, 5, 5, 10, 10, 10, 15, 20, 20, 30)
_SLACK = 0.05


@dataclass
class Plant:
    """From the drive `u` and the load `d` to the measured `y`. `other` is a second quantity worth watching."""

    random: np.random.Generator
    title: str = ""
    parts: dict[str, float] = field(default_factory=dict)
    lets: dict[str, str] = field(default_factory=dict)
    rates: dict[str, str] = field(default_factory=dict)
    y: str = ""
    other: str = ""
    #: A usual size of `y`.
    size: float = 1.0

    def decades(self, low: float, high: float) -> float:
        return float(10 ** self.random.uniform(low, high))

    def part(self, name: str, usual: float, spread: float = 0.3) -> str:
        self.parts[name] = usual * self.decades(-spread, spread)
        return name


def springs(plant: Plant) -> None:
    """A chain of masses, free or tied to the ground, pushed at its first."""
    random, masses = plant.random, int(plant.random.integers(1, 6))
    mass, pace, damping = plant.decades(-3, 4.5), plant.decades(0, 3.5), plant.decades(-1.5, -0.3)
    grounded, size = masses == 1 or random.random() < 0.6, plant.decades(-5, -0.5)
    for i in range(1, masses + 1):
        stretch, speed = (f"({x}{i} - {x}{i - 1})" if i > 1 else f"{x}1" for x in "xv")
        forces = [f"{plant.part(f'k{i}', mass * pace**2)}*{stretch}"] if grounded or i > 1 else []
        plant.lets[f"F{i}"] = " + ".join([*forces, f"{plant.part(f'c{i}', 2 * damping * mass * pace)}*{speed}"])
    for i in range(1, masses + 1):
        pushes = (["u"] if i == 1 else []) + [f"F{i + 1}" if i < masses else "d"]
        plant.rates |= {f"x{i}": f"v{i}", f"v{i}": f"({' + '.join(pushes)} - F{i})/{plant.part(f'm{i}', mass)}"}
    plant.title, plant.size = f"A {'grounded' if grounded else 'free'} chain of {masses} masses", size
    plant.y, plant.other = f"x{random.choice([1, masses])}", str(random.choice([f"F{masses}", f"v{masses}", "x1"]))


def circuit(plant: Plant) -> None:
    """A ladder of LC and RC sections, from a voltage source to a loaded output."""
    random, sections = plant.random, int(plant.random.integers(1, 5))
    ohms, pace, loss = plant.decades(-0.5, 4), plant.decades(2.5, 6), plant.decades(-1.5, -0.3)
    for i in range(1, sections + 1):
        drop = f"{f'v{i - 1}' if i > 1 else 'u'} - v{i}"
        if random.random() < 0.65:
            plant.rates[f"i{i}"] = (
                f"({drop} - {plant.part(f'R{i}', loss * ohms)}*i{i})/{plant.part(f'L{i}', ohms / pace)}"
            )
        else:
            plant.lets[f"i{i}"] = f"({drop})/{plant.part(f'R{i}', ohms)}"
    for i in range(1, sections + 1):
        out = f"i{i + 1}" if i < sections else f"v{i}/{plant.part('Rload', 2 * ohms)} - d"
        plant.rates[f"v{i}"] = f"(i{i} - {out})/{plant.part(f'C{i}', 1 / (ohms * pace), 0.5)}"
    plant.title, plant.size = f"A ladder of {sections} sections", plant.decades(-1, 2.5)
    plant.y, plant.other = f"v{sections}", "i1"


def thermal(plant: Plant) -> None:
    """A tree of heat capacities, heated at its root. Temperatures are above the surroundings."""
    random, nodes = plant.random, int(plant.random.integers(2, 7))
    capacity, lag = plant.decades(-2, 7), plant.decades(-1, 4)
    flows: list[list[str]] = [["u"], *([] for _ in range(nodes - 1))]
    for i in range(1, nodes):
        j = int(random.integers(max(0, i - 2), i))
        plant.lets[f"q{i}"] = f"(T{j + 1} - T{i + 1})/{plant.part(f'R{i}', lag / capacity, 0.5)}"
        flows[i].append(f"q{i}")
        flows[j].append(f"- q{i}")
    for i in sorted({nodes - 1, int(random.integers(nodes))}):
        flows[i].append(f"- T{i + 1}/{plant.part(f'Ra{i + 1}', 5 * lag / capacity)}")
    flows[-1].append("+ d")
    for i in range(nodes):
        plant.rates[f"T{i + 1}"] = f"({' '.join(flows[i])})/{plant.part(f'C{i + 1}', capacity, 0.7)}"
    plant.title, plant.size = f"A thermal network of {nodes} nodes", plant.decades(0, 2)
    plant.y, plant.other = f"T{random.integers(1, min(nodes, 3) + 1)}", f"T{nodes}"


FAMILIES = (springs, circuit, thermal)


def draw(seed: int) -> Design:
    """The design with its `reach` and its `verify`."""
    design = draw_model(seed)
    lower, upper = design.reached()[design.quantities[0]]
    room = _SLACK * (upper - lower)
    claim = f"<= {upper + room:.5g}" if abs(upper) >= abs(lower) else f">= {lower - room:.5g}"
    return Design(f"{design.text}verify always {design.quantities[0]} {claim} during [0, {design.horizon:g}]\n")


def draw_model(seed: int) -> Design:
    """The same without its `verify`, which is dear to find."""
    for attempt in count():
        plant = Plant(np.random.default_rng([seed, attempt]))
        FAMILIES[seed % len(FAMILIES)](plant)
        if design := _closed(plant, discrete=seed % 7 == 6):
            return design
    raise AssertionError


def _closed(plant: Plant, discrete: bool) -> Design | None:
    """The plant with a controller, a task and tolerances. None if that is no design that one would ship."""
    random, constants = plant.random, dict[str, float]()
    response, poles = _response(plant)
    paces = np.abs(poles[np.abs(poles) > 1e-9 * np.abs(poles).max()])
    crossover = paces.min() * plant.decades(-0.6, 0.7)
    law = str(random.choice(["open", "P", "PI", "PI", "PID", "PID", "lead"]))
    task = str(random.choice(["step", "step", "load", "signal", "step and signal", "box"]))
    drive, load = plant.size / np.abs(response(crossover))
    _control(plant, law, crossover, drive / plant.size, constants)

    constants |= {"r": plant.size * ("step" in task)} | ({} if "signal" in task else {"d": load * (task == "load")})
    inputs = [f"input d in [{-0.1 * load:.3g}, {0.1 * load:.3g}]"] * ("signal" in task)
    intervals = task == "box" or random.random() < 0.15
    start = f"{plant.y} in [{-0.1 * plant.size:.3g}, {(1 if task == 'box' else 0.1) * plant.size:.3g}], " * intervals
    uncertain = random.permutation(list(plant.parts))[: random.integers(3, 16)]
    if len(uncertain) < 3 or not 2 <= len(plant.rates) <= 12:
        return None
    tolerances = {str(name): int(random.choice(_PERCENTS)) for name in uncertain}
    declared = [f"# {plant.title}; control: {law}; task: {task}", *_declarations(plant, constants, tolerances), *inputs]
    quantities = f"y, {plant.other if law == 'open' or random.random() < 0.5 else 'u'}"

    def written(horizon: float, period: float | None = None) -> Design:
        lines = [*declared, *_dynamics(plant, period), f"init {start}others = 0", ""]
        return Design("\n".join([*lines, f"reach {quantities} during [0, {horizon:g}] using enclosure", ""]))

    design = written(1)
    roots = design.eigenvalues(design.at(design.corners()))
    if (-roots.real / np.abs(roots).clip(1e-300)).min() < 0.01 or np.abs(roots).min() < 1e-3 * crossover:
        return None
    # Long enough to settle, but for no more than twenty turns of the slowest oscillation.
    turning = np.abs(roots[0].imag)
    horizon = random.uniform(3, 7) / -roots[0].real.max()
    horizon = min(horizon, 40 * np.pi / turning[turning > 0].min()) if turning.any() else horizon
    if not discrete:
        return written(float(f"{horizon:.2g}"))
    # Euler's step keeps a root inside the unit circle if it is below 2 |Re| / |root|^2.
    period = 0.7 * (-roots.real / np.abs(roots) ** 2).min()
    return written(round(horizon / period), period) if 20 <= horizon / period <= 600 else None


def _control(plant: Plant, law: str, crossover: float, gain: float, constants: dict[str, float]) -> None:
    """Defines `u`, with a loop gain of about 1 at the crossover."""
    random, lets, rates = plant.random, {"y": plant.y}, plant.rates
    lets["e"] = "r" if law == "open" else f"r - {plant.part('Ks', 1, 0)}*y" if random.random() < 0.5 else "r - y"
    constants["Kp"], command = gain, "Kp*e"
    if "I" in law:
        constants["Ki"], rates["z"], command = gain * crossover * plant.decades(-1, -0.2), "e", command + " + Ki*z"
    if law == "PID":
        constants |= {"Kd": gain / crossover * plant.decades(-0.7, 0), "Tf": plant.decades(-1.7, -0.8) / crossover}
        rates["f"], command = "(e - f)/Tf", command + " + Kd*(e - f)/Tf"
    if law == "lead":
        ratio = plant.decades(0.3, 0.7)
        constants |= {"Kp": gain / ratio, "wz": crossover / ratio, "wp": crossover * ratio}
        rates["f"], command = "wp*(e - f)", "Kp*(wp/wz*(e - f) + f)"
    if random.random() < 0.5:
        command = f"{plant.part('Ka', 1, 0)}*({command})"
    if random.random() < 0.4:
        rates["a"], command = f"({command} - a)/{plant.part('tau', 0.05 / crossover, 0.6)}", "a"
    plant.lets = lets | {"u": command} | plant.lets


def _response(plant: Plant):
    """The nominal plant's gains from `u` and from `d` as a function of frequency, and its poles."""
    header = [f"param {name} = {value!r}" for name, value in plant.parts.items()] + ["input u, d in [0, 1]"]
    design = Design("\n".join([*header, *_dynamics(plant), "init others = 0", f"reach {plant.y} during [0, 1]"]))
    (dynamics,), (watched,) = design.matrices(np.array([list(plant.parts.values())]))
    size = len(dynamics)
    A, B, C = dynamics[:, :size], dynamics[:, size:-1], watched[0, :size]
    return lambda pace: C @ np.linalg.solve(1j * pace * np.eye(size) - A, B), np.linalg.eigvals(A)


def _declarations(plant: Plant, constants: dict[str, float], tolerances: dict[str, int]) -> list[str]:
    fixed = constants | {name: value for name, value in plant.parts.items() if name not in tolerances}
    ranges = [f"{name} = {plant.parts[name]:.3g} +/- {tolerances[name]}%" for name in plant.parts if name in tolerances]
    return [*_wrapped("const", [f"{name} = {value:.3g}" for name, value in fixed.items()]), *_wrapped("param", ranges)]


def _wrapped(word: str, items: list[str]) -> list[str]:
    return [f"{word} {', '.join(items[first : first + 5])}" for first in range(0, len(items), 5)]


def _dynamics(plant: Plant, period: float | None = None) -> list[str]:
    lines = [f"state {', '.join(plant.rates)}", *(f"let {name} = {text}" for name, text in plant.lets.items())]
    if period is None:
        return lines + [f"{name}' = {text}" for name, text in plant.rates.items()]
    return lines + [f"next {name} = {name} + {period:.3g}*({text})" for name, text in plant.rates.items()]


if __name__ == "__main__":
    print(draw(int(sys.argv[1])).text, end="")
