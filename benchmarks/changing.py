"""Systems that change in time: published benchmarks, two designs beside SciPy, and the cost of more ticks."""

import time

import numpy as np

from benchmarks.measuring import Setup, figures, proved_ends, queries, table, timed
from tests.oracles.changing_designs import DESIGNS, VERIFIED, five_states, known_verdicts, text_of
from urdl.problem.results import reached_range

_MEMBERS, _BY_SOLVER = 200, 4


def _model(name: str) -> str:
    return "\n".join(line for line in text_of(name).splitlines() if not line.startswith(("reach", "verify"))) + "\n"


def _verdicts() -> str:
    rows = []
    for name in VERIFIED:
        for query, known in zip(queries(text_of(name)), known_verdicts(name), strict=True):
            outcome, claim = timed(query), query.span.text.removeprefix("verify ").removeprefix("always ")
            rows.append([f"{name}: `{claim}`", known, outcome.verdict, outcome.seconds])
    return table(["Query", "Known", "URDL", "Seconds"], rows)


def _varying() -> str:
    (searched, peer), five = five_states(), timed(queries(text_of("five_varying"))[0])
    ends = proved_ends(five.answer)
    widths = np.ptp(ends, axis=0)
    platoon = timed(queries(_model("platoon_arbitrary") + "reach gap during [0, 20]")[0]).answer
    return figures(
        [
            ["five_varying: width / reached, in the worst state", (widths / np.ptp(searched, axis=1)).max()],
            ["five_varying: width / CORA's, in the worst state", (widths / np.ptp(peer, axis=1)).max()],
            ["five_varying: seconds", five.seconds],
            ["platoon_arbitrary: the least gap that is proved", f"{proved_ends(platoon)[0].min():.2f}"],
            ["platoon_arbitrary: the least gap that is reached", f"{reached_range(platoon.sets).lower.min():.2f}"],
        ]
    )


def _designs() -> str:
    rows = []
    for design in DESIGNS:
        outcome, members, marks = (
            timed(queries(text_of(design.name))[0]),
            design.members(_MEMBERS),
            [time.perf_counter()],
        )
        runs = np.array([design.extremes(member) for member in members])
        marks.append(time.perf_counter())
        for member in members[:_BY_SOLVER]:
            design.extremes(member, by_solver=True)
        exact, solver = np.diff([*marks, time.perf_counter()]) * [1, _MEMBERS / _BY_SOLVER]
        proved, reached = np.ptp(proved_ends(outcome.answer), axis=0), reached_range(outcome.answer.sets)
        widths = reached.upper - reached.lower, runs[:, 1].max(axis=0) - runs[:, 0].min(axis=0)
        excess = (f"{100 * (proved / each - 1).max():.2f}" for each in widths)
        rows.append([design.name, *excess, outcome.seconds, outcome.seconds / solver, outcome.seconds / exact])
    columns = ["Design", "% over reached", "% over 200 members", "Seconds", "Time / `solve_ivp`", "Time / `expm`"]
    return table(columns, rows)


def _ticks() -> str:
    motor, brake = _model("dc_motor_sampled") + "reach w, i during ", _model("brake") + "reach x during "
    pairs = {
        "dc_motor_sampled at 10 kHz / at 1 kHz": (motor + "[0, 3]", motor + "[0, 3] with Ts = 1e-4"),
        "dc_motor_sampled for 30 s / for 3 s": (motor + "[0, 3]", motor + "[0, 30]"),
        "brake with jitter for 1 s / for 0.1 s": (brake + "[0, 0.1]", brake + "[0, 1]"),
    }
    seconds = {name: [timed(queries(text)[0]).seconds for text in texts] for name, texts in pairs.items()}
    return table(["Ten times the ticks", "Time ratio"], [[name, more / few] for name, (few, more) in seconds.items()])


def systems(_: Setup) -> str:
    return "\n\n".join([_verdicts(), _varying(), _designs(), _ticks()])
