"""What it costs to write a model as on the whiteboard, against the same model in first-order states."""

import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import Setup, figures, proved_ends, queries, table
from urdl.driver.queries import Runner, Settings

ROOT = Path(__file__).parents[1]
DESIGNS = ROOT / "tests" / "oracles" / "designs"
NATURAL = [
    ROOT / "examples" / "two_carts.urs",
    ROOT / "examples" / "buck.urs",
    *sorted(DESIGNS.glob("whiteboard/*.urs")),
]
_TURNS, _ENOUGH = 5, 6.0
_MASSES = """
    const n = {count}
    param m = 1 +/- 5%, c = 0.1 +/- 20%, k = 4 +/- 10%
    const L = 2*eye(n) - diag(ones(n - 1, 1), 1) - diag(ones(n - 1, 1), -1)
    state q[n]
    m*eye(n)*q'' + c*L*q' + k*L*q = ones(n, 1)*sin(t)
    init others = 0
"""


def _answered(path: Path) -> tuple[float, np.ndarray, str]:
    """The processor time to compile and answer, the `reach`'s ends over the whole time, and the verdict."""
    started = time.process_time()
    reach, verify = (Runner(Settings()).run(query).answer for query in queries(path.read_text(encoding="utf-8"))[:2])
    return time.process_time() - started, proved_ends(reach), verify.verdict


def _compiling(count: int) -> float:
    started = time.process_time()
    queries(_MASSES.format(count=count))
    return time.process_time() - started


def against_first_order(_: Setup) -> str:
    _answered(NATURAL[0])
    rows = []
    for path in NATURAL:
        turns = [(_answered(DESIGNS / path.name), _answered(path))]
        while len(turns) < _TURNS and len(turns) * turns[0][0][0] < _ENOUGH:
            turns.append((_answered(DESIGNS / path.name), _answered(path)))
        (before, old, was), (after, new, verdict) = (
            min(each, key=lambda run: run[0]) for each in zip(*turns, strict=True)
        )
        moved = f"{100 * (np.abs(new - old) / (old[1] - old[0])).max():.3f}"
        rows.append([path.stem, f"{was}, {verdict}", moved, before, after / before])
    small, large = np.min([[_compiling(1_000), _compiling(10_000)] for _ in range(_TURNS)], axis=0).tolist()
    columns = ["Design", "Verdicts", "Bounds differ, % of range", "First-order, s", "Time ratio"]
    growth = [[f"Compiling 10,000 masses ({large:.2g} s) / 1,000", large / small]]
    return f"{table(columns, rows)}\n\n{figures(growth)}"
