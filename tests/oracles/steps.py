"""Step figures of sampled members by SciPy alone, and random systems to hold `stepinfo` against them."""

from itertools import pairwise, product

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


def _constant(seed, most_parameters):
    if (drawn := random_design(seed, most_parameters)) is None:
        return None
    design, origin, within, end = drawn
    ranges = np.array(list(design.parameters.values()))
    return design.model, ranges, origin, within, lambda points: member_figures(design, points, end, origin, within)


def _sampled(seed, _):
    """A digital PI loop on two lags, whose reference may step between two ticks."""
    rng = np.random.default_rng([18, seed])
    period, kp, ki, lag = (
        round(10 ** rng.uniform(*ends), 2) for ends in ((-1.3, -0.5), (-1, 0.4), (-0.5, 0.3), (-1, 0))
    )
    first, late = int(rng.choice([0, 0, 50])), int(rng.choice([0, 0, 300, 430]))
    goal, direct, shown = rng.choice([-2, 1]), rng.choice([0, 0, 0.2, 1]), rng.choice([0.02, 0.05, 0.2])
    parts, width = 100, rng.choice([0.05, 0.2])
    ranges = np.array([[1 - width, 1 + width]] * 2)
    reference = f"{goal}*step(t - {late * period / parts:.6g})" if late else goal
    model = f"""
        param a, b in [{1 - width}, {1 + width}]
        state x, v, u, total
        x' = a*(v - x)
        v' = (b*u - v)/{lag}
        every {period} from {first * period / parts:.6g} {{
            next total = total + {period}*({reference} - x)
            next u = {kp}*({reference} - x) + {ki}*total
        }}
        output y = x + {direct}*u
        init others = 0
        """

    def members(points):
        found = []
        for a, b in points:
            step = expm(np.array([[-a, a, 0], [0, -1 / lag, b / lag], [0, 0, 0]]) * period / parts)
            flows = np.array([np.linalg.matrix_power(step, count) for count in range(parts + 1)])
            state, total, times, values = np.zeros(3), 0.0, [[0, first]] * (first > 0), [[0.0, 0.0]] * (first > 0)
            for tick in range(first, int(150 / period) * parts, parts):
                error = goal * (tick >= late) - state[0]
                state[2], total = kp * error + ki * total, total + period * error
                times.append(tick + np.arange(parts + 1))
                values.append(flows @ state @ [1, 0, direct])
                state = flows[-1] @ state
            final, times = goal * (1 + direct / b), np.concatenate(times) * period / parts
            found.append(figures(times, np.concatenate(values), final, within=shown))
        return np.array(found)

    # The continuous loop, with a period's delay, is well damped.
    slowest = np.roots([lag + period, 1 + (lag + period) * 0.8, 0.8 * (1 + 1.2 * kp), 1.2 * ki]).real.max()
    return (model, ranges, 0.0, float(shown), members) if slowest < -0.15 else None


def examine(seed, most_parameters=3, members=60):
    """`WRONG`, `tight`, `noted` or `no answer`, and what shows it. Every fourth system is sampled."""
    if (drawn := (_sampled if seed % 4 == 3 else _constant)(seed, most_parameters)) is None:
        return "no answer", "It is not stable."
    model, ranges, origin, within, simulated = drawn
    text = f"{model}stepinfo y from {origin} within {100 * within:g}%"
    (outcome,) = outcomes(text)
    if (answer := outcome.answer) is None:
        return "no answer", outcome.failure.message
    inside = np.random.default_rng(seed).uniform(*ranges.T, (members // (1 + 3 * (seed % 4 == 3)), len(ranges)))
    worst = [list(figure.worst.values()) for figure in answer.figures.values()]
    values = simulated(np.vstack([worst, *product(*ranges), inside]))
    faults = escapes(answer, values, origin)
    for (name, figure), value in zip(answer.figures.items(), values.diagonal(), strict=True):
        if abs(figure.worst_value - value) > 2e-4 * abs(value) + 1e-9 * abs(origin) + 1e-3 * (name == "overshoot"):
            faults.append(f"the worst member's {name} is {value}, and not {figure.worst_value}")
    if faults:
        return "WRONG", "\n".join([*faults, text])
    return "noted" if answer.notes else "tight", " ".join(answer.notes)
