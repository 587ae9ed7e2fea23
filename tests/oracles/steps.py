"""Step figures of sampled members by SciPy alone, and random systems to hold `stepinfo` against them."""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm, matrix_balance

from tests.oracles.design import Design
from tests.programs import outcomes

NAMES = ("final", "peak", "overshoot", "rise_time", "settling_time")
_INSTANTS = 2**13


def figures(times, y, final, origin=0.0, within=0.02, whole_steps=False):
    """Of one response. Times are interpolated, unless they are `whole_steps`."""
    share = (y - origin) / (final - origin)

    def crossing(at, values):
        before = max(at - 1, 0)
        if whole_steps or values[before] == values[at]:
            return times[at]
        return times[before] + (times[at] - times[before]) * values[before] / (values[before] - values[at])

    since, until = (crossing(np.argmax(share >= level), share - level) for level in (0.1, 0.9))
    excess = np.abs(share - 1) - within
    settled = crossing(np.flatnonzero(excess > 0)[-1] + 1, excess) if (excess > 0).any() else 0.0
    top = max(share.max(), 1.0)
    return np.array([final, origin + top * (final - origin), 100 * (top - 1), until - since, settled])


def member_figures(design, points, end, origin=0.0, within=0.02):
    """As `(point, figure)`, for the design's first quantity. Every member has settled by `end`."""
    start, found = np.append(np.mean(list(design.initial.values()), axis=1), 1.0), []
    for F, H in zip(*design.matrices(points), strict=True):
        M, size = np.vstack([F, np.zeros(len(start))]), len(F)
        M[size, size] = design.discrete
        rest = np.linalg.solve(design.discrete * np.eye(size) - F[:, :size], F[:, size])
        # Each stretch is eight times as long as the one before it.
        edges = [0, int(end)] if design.discrete else [0, *(end / 8.0 ** np.arange(2, -1, -1))]
        A, (scales, _) = matrix_balance(M[:size, :size], permute=False, separate=True)
        state, times, values = (start[:size] - rest) / scales, [], []
        for since, until in pairwise(edges):
            count = 2 ** int(np.ceil(np.log2(until + 1))) if design.discrete else _INSTANTS
            step, states = A if design.discrete else expm(A * (until - since) / count), state[:, None]
            while states.shape[1] < count:
                states, step = np.hstack([states, step @ states]), step @ step
            times.append(np.arange(count) * (1 if design.discrete else (until - since) / count) + since)
            values.append(H[0, :size] * scales @ states)
            state = step @ state
        final = H[0] @ np.append(rest, 1.0)
        response = final + np.concatenate(values)
        found.append(figures(np.concatenate(times), response, final, origin, within, design.discrete))
    return np.array(found)


def escapes(answer, values, origin=0.0):
    """The figures of these members that lie outside the proved ranges, by more than the oracle's own error."""
    step, found = np.abs(values[:, 0] - origin).min(), []
    errors = 1e-9 * step, 1e-5 * step, 1e-3, *(2e-5 * values[:, 3:].max(axis=0))
    for name, column, error in zip(NAMES, values.T, errors, strict=True):
        figure = answer.figures[name]
        if column.min() < figure.lower - error or column.max() > figure.upper + error:
            found.append(f"{name} gets from {column.min()} to {column.max()}, beyond {figure.lower} to {figure.upper}")
    return found


def random_design(seed, most_parameters=3):
    """A design, its step's origin and band, and a time by which it has settled. None if it is not stable."""
    rng = np.random.default_rng([17, seed])
    size, count, discrete = int(rng.integers(1, 6)), int(rng.integers(1, most_parameters + 1)), rng.random() < 0.3
    A = np.diag(-(10 ** rng.uniform(-1, 0.7, size)))
    for at in range(0, size - 1, 2):
        if rng.random() < 0.7:
            speed, damping = 10 ** rng.uniform(-0.5, 0.7), 10 ** rng.uniform(-1.1, 0)
            A[at : at + 2, at : at + 2] = speed * np.array([[0, 1], [-1, -2 * damping]])
    A += np.triu(rng.normal(size=(size, size)), 2) * 0.5
    A = A * rng.uniform(0.1, 0.4) / max(1, np.abs(A).max()) if discrete else A * 10.0 ** rng.integers(-3, 4)
    drive = rng.normal(size=(size, 1)) * np.abs(A).max()
    shown = np.append(rng.normal(size=size), rng.normal() * (rng.random() < 0.3))
    factors = [f"{way}p{at}" for at in range(count) for way in "*/"] + [""] * count + [f"*p0*p{count - 1}"]
    names = [*(f"*x{at}" for at in range(size)), ""]

    def row(entries):
        return " + ".join(f"({v:.4g}){rng.choice(factors)}{n}" for v, n in zip(entries, names, strict=True) if v)

    lines = [f"param p{at} = 1 +/- {rng.choice([2, 5, 10, 20])}%" for at in range(count)]
    lines += [f"state {', '.join(name[1:] for name in names[:-1])}", f"output y = {row(shown)}"]
    for at, entries in enumerate(np.hstack([A, drive])):
        lines.append(f"next x{at} = x{at} + {row(entries)}" if discrete else f"x{at}' = {row(entries)}")
    lines += [f"init x{at} = {round(rng.normal(), 2) * (rng.random() < 0.2)}" for at in range(size)]
    design = Design("\n".join([*lines, "reach y during [0, 1]", ""]))
    roots = np.linalg.eigvals(design.matrices(design.at(design.corners()))[0][:, :, :size])
    decay = -np.log(np.abs(roots).max()) if discrete else -roots.real.max()
    origin, within = round(rng.normal(), 2) * (rng.random() < 0.3), rng.choice([0.01, 0.02, 0.02, 0.05, 0.2])
    return (design, origin, float(within), 25 / decay) if decay > 2e-3 * np.abs(roots).max() else None


def examine(seed, most_parameters=3, members=60):
    """`WRONG`, `tight`, `noted` or `no answer`, and what shows it."""
    if (drawn := random_design(seed, most_parameters)) is None:
        return "no answer", "It is not stable."
    design, origin, within, end = drawn
    text = f"{design.model}stepinfo y from {origin} within {100 * within:g}%"
    (outcome,) = outcomes(text)
    if (answer := outcome.answer) is None:
        return "no answer", outcome.failure.message
    inside = np.random.default_rng(seed).uniform(-1, 1, (members, len(design.parameters)))
    worst = [list(figure.worst.values()) for figure in answer.figures.values()]
    points = np.vstack([worst, design.at(np.vstack([design.corners(), inside]))])
    values = member_figures(design, points, end, origin, within)
    faults = escapes(answer, values, origin)
    for (name, figure), value in zip(answer.figures.items(), values.diagonal(), strict=True):
        if abs(figure.worst_value - value) > 2e-4 * abs(value) + 1e-3 * (name == "overshoot"):
            faults.append(f"the worst member's {name} is {value}, and not {figure.worst_value}")
    if faults:
        return "WRONG", "\n".join([*faults, text])
    return "noted" if answer.notes else "tight", " ".join(answer.notes)
