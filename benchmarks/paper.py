"""Prints the table of Ghosh and Duggirala's evaluation, with URDL's times and widths: `python benchmarks/paper.py`."""

import math
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from tests.oracles.reached import STANDARD_MODELS
from urdl import driver
from urdl.backends.queries.dispatch import answer
from urdl.problem.context import Context
from urdl.problem.lifted import lift
from urdl.problem.queries import Reach
from urdl.problem.results import ReachAnswer
from urdl.problem.sampling.sampler import sample
from urdl.problem.slicing import upstream
from urdl.syntax.parser import parse
from urdl.syntax.source import from_text
from urdl.workers import one_blas_thread

METHODS = ("bloat_mean", "max_sv", "enclose_orh", "uniform_orh", "box_bloat", "model_learn")
# The paper's seconds for boxBloat, its fastest method on every benchmark.
PAPER = {
    "cruise_control": 1.57,
    "flight_collision": 2.045,
    "anaesthesia": 1.78,
    "motor_transmission": 1.72,
    "spacecraft": 3.05,
    "two_wheeled_robot": 7.604,
    "platoon": 11.455,
    "quadrotor": 5.74,
}
AS_IN_THE_PAPER = ("flight_collision", "spacecraft", "platoon")


def compiled(model: str, query: str) -> Reach:
    (found,) = driver.build(parse(from_text(f"use {model}\n{query}", model))).queries
    assert isinstance(found, Reach)
    return found


def seconds(works: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """The least processor time of each. They take turns, so that a slow spell of the machine touches each alike."""
    least = dict.fromkeys(works, math.inf)
    for _ in range(rounds):
        for name, work in works.items():
            started = time.process_time()
            work()
            least[name] = min(least[name], time.process_time() - started)
    return least


def by_urdl(query: Reach) -> Callable[[], object]:
    return partial(answer, query, Context())


def by_scipy(query: Reach, count: int = 906) -> Callable[[], object]:
    """`scipy.linalg.expm` alone, on a stack of sampled matrices."""
    lifted = lift(query.system, query.quantities.matrix)
    points = sample(query.system.domain, count, np.random.default_rng(0))
    stack = upstream(lifted, np.arange(lifted.watched)).M.at(points) * query.when.instants[-1]
    return partial(scipy.linalg.expm, stack)


def widest(model: str, found: ReachAnswer) -> float:
    """The largest ratio of a state's width to the width that real trajectories reach."""
    lower, upper = np.array([STANDARD_MODELS[model]["reached"][name] for name in found.names]).T
    wide = upper > lower
    return float(((found.sets[-1].upper - found.sets[-1].lower)[wide] / (upper - lower)[wide]).max())


def table(title: str, columns: Sequence[str], rows: Mapping[str, Sequence[float]], digits: int) -> None:
    means = [statistics.geometric_mean(column) for column in zip(*rows.values(), strict=True)]
    print(f"{title}\n\n| Model | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for name, values in [*rows.items(), ("geometric mean", means)]:
        print(f"| {name} | {' | '.join(f'{value:,.{digits}f}' for value in values)} |")
    print()


def main() -> None:
    times, widths = {}, {}
    for model, published in PAPER.items():
        queries = [compiled(model, f"reach at {STANDARD_MODELS[model]['time']} using {method}") for method in METHODS]
        name = model if model in AS_IN_THE_PAPER else f"{model} *"
        widths[name] = [widest(model, answer(query, Context())) for query in queries]
        works = dict(zip(METHODS, map(by_urdl, queries), strict=True)) | {"SciPy": by_scipy(queries[0])}
        times[name] = [1000 * value for value in (*seconds(works).values(), published)]
    table("Milliseconds for one query", (*METHODS, "SciPy, 906 samples", "Paper's boxBloat"), times, 1)
    table("The widest state, against the range that real trajectories reach", METHODS, widths, 2)
    print("* The paper gives only a name and a size. The uncertainties and the horizon are partly our choice.")
    print("The paper's times are from other hardware.")


if __name__ == "__main__":
    with one_blas_thread():
        main()
