"""`stepinfo` on textbook designs, and a hunt for a member beyond its bounds: `python -m benchmarks.step_figures`."""

import argparse
import re
import sys
import time
from collections import Counter

import numpy as np

from benchmarks.measuring import Setup, queries, table
from tests.oracles import steps
from tests.oracles.design import Design
from tests.oracles.reached import named
from urdl.driver.imports import preload
from urdl.driver.queries import Runner, Settings
from urdl.problem.results import StepFigure
from urdl.workers import one_blas_thread

#: Each design whose `reach` is tight and that is a step response, with a quantity that steps.
STEPPED = {
    "buck": "iL",
    "butterworth4": "vo",
    "dc_motor_pid": "w",
    "disk_servo": "y",
    "flexible_satellite": "th2",
    "lcl_inverter": "ig",
    "two_carts": "p2",
}
_MEMBERS = 100


def textbook(_: Setup | None = None) -> str:
    """Each gap is the wider of a figure's two. The cost is against the design's own `reach`."""
    columns = (
        "Design",
        "Final, %",
        "Peak, %",
        "Overshoot, points",
        "Rise, %",
        "Settling, %",
        "Note",
        "Seconds",
        "Cost",
    )
    return table(columns, (_row(name, quantity) for name, quantity in STEPPED.items()))


def _row(name: str, quantity: str) -> list[str | float]:
    design, seconds = named(name)[0], []
    for text in (re.findall(r"(?m)^reach .*", design.text)[0], f"stepinfo {quantity}"):
        (query,) = queries(design.model + text)
        preload(query)
        started = time.process_time()
        answer = Runner(Settings()).run(query).answer
        seconds.append(time.process_time() - started)

    oracle = Design(f"{design.model}reach {quantity} during [0, 1]\n")
    inside = np.random.default_rng(0).uniform(-1, 1, (_MEMBERS, len(design.parameters)))
    points = design.at(np.vstack([design.corners(), inside]))
    if faults := steps.escapes(answer, steps.member_figures(oracle, points, 8 * answer.band.sets[-1].time[1])):
        raise RuntimeError(f"in {name}, {faults[0]}")
    gaps = (f"{_gap(figure, each == 'overshoot'):.2f}" for each, figure in answer.figures.items())
    note = ", ".join("ripple" if "ripple" in each else "wide" for each in answer.notes)
    return [name, *gaps, note, seconds[1], seconds[1] / seconds[0]]


def _gap(figure: StepFigure, in_points: bool) -> float:
    pairs = zip((figure.lower, figure.upper), figure.reached, strict=True)
    return max(abs(bound - reached) * (1 if in_points else 100 / abs(reached)) for bound, reached in pairs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=0, help="hunt among so many random systems instead")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--parameters", type=int, default=3, help="the most parameters of a system")
    arguments, outcomes = parser.parse_args(), Counter[str]()
    with one_blas_thread():
        for seed in range(arguments.first, arguments.first + arguments.systems):
            outcome, description = steps.examine(seed, arguments.parameters)
            outcomes[outcome] += 1
            if outcome != "tight":
                print(f"seed {seed}: {outcome}. {description}", flush=True)
        print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()) or textbook())
    return int("WRONG" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
