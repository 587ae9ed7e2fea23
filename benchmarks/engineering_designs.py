"""Proofs of textbook and generated designs, against `lsim`: `python -m benchmarks.engineering_designs`."""

import argparse
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy import signal

from benchmarks.measuring import Setup, figure, figures, queries, table
from tests.oracles.design import Design, Range
from tests.oracles.reached import DESIGNS, named
from urdl.driver.imports import preload
from urdl.driver.queries import Runner, Settings
from urdl.problem.outcome import Outcome
from urdl.problem.results import ReachAnswer, reached_range
from urdl.workers import one_blas_thread

#: `stable` and `endless` are `verify stable`, and the file's `reach` with no end.
QUERIES = ("verify", "reach", "margin", "stable", "endless")
_SAMPLES, _INSTANTS = 200, 1000
_TIGHT, _LOOSE, _GAP = 1.02, 2.0, 0.02

Clock = Callable[[], float]


@dataclass(frozen=True)
class Measured:
    """`costs` are in yardsticks. `width` is the proved range over the reached one, and `gap` a share of the latter."""

    name: str
    yardstick: float
    costs: dict[str, float]
    said: dict[str, str]
    width: float
    gap: float
    megabytes: float


def yardstick(design: Design, clock: Clock) -> float:
    """The seconds that SciPy takes to simulate 200 sampled systems at 1,000 instants each. Building them is free."""
    points = design.at(np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(design.parameters))))
    start, size = np.mean(list(design.initial.values()), axis=1), len(design.initial)
    held = np.tile(np.mean([*design.inputs.values(), (1, 1)], axis=1), (_INSTANTS, 1))
    systems = [
        (F[:, :size], F[:, size:], H[:, :size], H[:, size:]) for F, H in zip(*design.matrices(points), strict=True)
    ]
    started = clock()
    for system in systems:
        if design.discrete:
            signal.dlsim((*system, 1), held, x0=start)
        else:
            signal.lsim(system, held, np.linspace(0, design.horizon, _INSTANTS), start)
    return clock() - started


def measure(name: str, asked: Sequence[str], clock: Clock) -> Measured:
    """Meant for a process of its own, whose peak memory is then that of the design's dearest query."""
    design, reached = named(name)
    watched, during = ", ".join(design.quantities), f"during [0, {design.horizon:g}]"
    texts = {
        "verify": f"verify always {design.claim} {during}",
        "reach": f"reach {watched} {during} using enclosure",
        "margin": f"margin always {design.claim} {during}",
        "stable": "verify stable",
        "endless": f"reach {watched} during [0, inf]",
    }
    costs, said, width, gap = {}, {}, np.inf, np.inf
    with one_blas_thread():
        unit = yardstick(design, clock)
        for kind in asked:
            (query,) = queries(design.model + texts[kind])
            preload(query)
            started = clock()
            outcome = Runner(Settings()).run(query)
            costs[kind], said[kind] = (clock() - started) / unit, _summary(outcome, reached)
            if kind == "reach" and outcome.answer:
                width, gap = _tightness(outcome.answer, reached)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Measured(name, unit, costs, said, width, gap, peak)


def _summary(outcome: Outcome, reached: dict[str, Range]) -> str:
    answer = outcome.answer
    if answer is None:
        return "no answer"
    if isinstance(answer, ReachAnswer):
        whole, (low, high) = reached_range(answer.sets), np.array([reached[name] for name in answer.names]).T
        own = zip(np.fmin(whole.lower, low), np.fmax(whole.upper, high), strict=True)
        return f"{_tightness(answer, dict(zip(answer.names, own, strict=True)))[0]:.4g}"
    if outcome.kind == "margin":
        return " to ".join("none" if end is None else figure(end) for end in (answer.holds_up_to, answer.fails_at))
    return str(outcome.verdict)


def _tightness(answer: ReachAnswer, reached: dict[str, Range]) -> tuple[float, float]:
    """The width, and the gap at either end of any window, each for the worst quantity."""
    low, high = np.array([reached[name] for name in answer.names]).T
    lower, upper = np.array([(each.lower, each.upper) for each in answer.sets]).transpose(1, 0, 2)
    if (np.maximum(lower.min(axis=0) - low, high - upper.max(axis=0)) > 1e-7 * (high - low)).any():
        raise RuntimeError(f"a run escapes the bounds on {', '.join(answer.names)}")
    # Where no run's value is known, the gap may be the whole window.
    inner = np.array(
        [(box.lower, box.upper) if (box := each.reached) else (each.upper, each.lower) for each in answer.sets]
    )
    gaps = np.fmin(np.maximum(upper - inner[:, 1], inner[:, 0] - lower), upper - lower).max(axis=0)
    return float(((upper.max(axis=0) - lower.min(axis=0)) / (high - low)).max()), float((gaps / (high - low)).max())


def measured(names: Sequence[str], asked: Sequence[str], clock: Clock) -> Iterator[Measured]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        yield from pool.map(partial(measure, asked=asked, clock=clock), names)


def _columns(asked: Sequence[str]) -> list[str]:
    results = {"verify": ["`verify`"], "reach": ["`reach` width", "Gap, %"], "endless": ["Width to `inf`"]}
    middle = [column for kind in asked for column in (*results.get(kind, [f"`{kind}`"]), "Cost")]
    return ["Design", "Yardstick, s", *middle, "MB"]


def _row(found: Measured) -> list[str | float]:
    results = {"reach": [f"{found.width:.4g}", f"{100 * found.gap:.3g}"]}
    middle = [cell for kind, cost in found.costs.items() for cell in (*results.get(kind, [found.said[kind]]), cost)]
    return [found.name, found.yardstick, *middle, found.megabytes]


def _totals(found: Sequence[Measured]) -> Iterator[list[str | float]]:
    asked = found[0].costs

    def count(what: str, holds: Callable[[Measured], bool]) -> list[str | float]:
        return [what, f"{sum(map(holds, found))} of {len(found)}"]

    def median(kind: str) -> list[str | float]:
        return [f"Median `{kind}`, yardsticks", statistics.median(each.costs[kind] for each in found)]

    if "verify" in asked:
        yield count("Limits proved", lambda each: each.said["verify"] == "proved")
        yield median("verify")
    if "stable" in asked:
        yield count("`stable` decided", lambda each: each.said["stable"] in ("proved", "violated"))
    if "reach" in asked:
        what = f"`reach` within {_TIGHT}, with no gap over {_GAP:.0%}"
        yield count(what, lambda each: each.width <= _TIGHT and each.gap <= _GAP)
        yield count(f"`reach` within {_LOOSE:g}", lambda each: each.width <= _LOOSE)
        yield median("reach")
    yield ["Dearest query, yardsticks", max(max(each.costs.values()) for each in found)]
    yield ["Peak memory, MB", max(each.megabytes for each in found)]
    if "margin" in asked and "verify" in asked:
        yield ["`margin` / `verify`, at worst", max(each.costs["margin"] / each.costs["verify"] for each in found)]


def _report(found: Sequence[Measured]) -> str:
    return f"{figures(_totals(found))}\n\n{table(_columns(list(found[0].costs)), map(_row, found))}"


def textbook(_: Setup) -> str:
    return _report(list(measured(list(DESIGNS), QUERIES, time.perf_counter)))


def generated(_: Setup) -> str:
    return figures(_totals(list(measured([str(seed) for seed in range(26)], QUERIES, time.perf_counter))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DESIGN", help="a file's name or a seed (default: all the files)")
    parser.add_argument("--generated", type=int, default=0, metavar="N", help="the first N seeds")
    parser.add_argument("--queries", nargs="+", choices=QUERIES, default=QUERIES)
    parser.add_argument("--cpu", action="store_true", help="processor time, for a machine that is busy")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in DESIGNS and not name.isdigit()]:
        parser.error(f"there is no design {unknown[0]}; the files are {', '.join(DESIGNS)}")
    names = [*arguments.names, *map(str, range(arguments.generated))] or list(DESIGNS)
    asked, found = [kind for kind in QUERIES if kind in arguments.queries], []
    print(table(_columns(asked), []))
    for each in measured(names, asked, time.process_time if arguments.cpu else time.perf_counter):
        found.append(each)
        print(table(_columns(asked), [_row(each)]).splitlines()[-1], flush=True)
    print(f"\n{figures(_totals(found))}")


if __name__ == "__main__":
    main()
