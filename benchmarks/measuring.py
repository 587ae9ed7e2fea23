"""What the sections of `peers.py` share: clocks, processes and tables."""

import json
import math
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from urdl import driver
from urdl.driver.queries import Runner, Settings
from urdl.problem.outcome import Outcome
from urdl.problem.queries import Query
from urdl.problem.results import ReachAnswer
from urdl.syntax.parser import parse
from urdl.syntax.source import from_text

URDL = (sys.executable, "-m", "urdl")
_REPEATS = 5
_ENOUGH_SECONDS = 1.0
# A child's peak memory starts at its parent's, so a small process stands between it and this large one.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:])
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Setup:
    """The folder of outside data, and Hylaa's environment. Either may be absent."""

    shared: Path
    hylaa: Path


@dataclass(frozen=True)
class Process:
    seconds: float
    megabytes: float
    output: str

    @property
    def result(self) -> dict[str, Any]:
        """That of the one query of `urdl run --json`. A run that failed must not pass for a fast one."""
        results = json.loads(self.output)["results"] if self.output else []
        if len(results) != 1 or "error" in results[0]:
            raise RuntimeError(f"the query did not finish: {self.output[:500]}")
        return results[0]


def queries(text: str) -> tuple[Query, ...]:
    return driver.build(parse(from_text(text, "benchmark"))).queries


def timed(query: Query) -> Outcome:
    """The fastest of up to five runs, by the `seconds` that `urdl run` reports. A slow query runs once."""
    outcomes: list[Outcome] = []
    while len(outcomes) < _REPEATS and sum(outcome.seconds for outcome in outcomes) < _ENOUGH_SECONDS:
        outcomes.append(Runner(Settings()).run(query))
        if failure := outcomes[-1].failure:
            raise RuntimeError(f"`{query.span.text}` did not finish: {failure.message}")
    return min(outcomes, key=lambda outcome: outcome.seconds)


def proved_ends(answer: ReachAnswer) -> np.ndarray:
    """Each quantity's least and largest bound over the whole time."""
    return np.array([np.min([s.lower for s in answer.sets], axis=0), np.max([s.upper for s in answer.sets], axis=0)])


def process(*command: str) -> Process:
    """A command's wall time and peak memory. Python may cache bytecode, as it does for a user."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    printed = subprocess.run(launch, stdout=subprocess.PIPE, text=True, check=True, env=environment).stdout
    output, _, figures = printed.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Process(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output)


def run_text(text: str, *options: str, command: str = "run") -> Process:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "benchmark.urs")
        path.write_text(text, encoding="utf-8")
        return process(*URDL, command, str(path), "--json", *options)


def figure(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value))) if 0 < value < math.inf else 0}f}"


def table(columns: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    cells = [[cell if isinstance(cell, str) else figure(cell) for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in (columns, ["---"] + ["---:"] * (len(columns) - 1), *cells))


def figures(rows: Iterable[Sequence[str | float]]) -> str:
    return table(("What", "Measured"), rows)


def machine(_: Setup) -> str:
    information = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", information.read_text()) if information.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("URDL", "NumPy", "SciPy"))
    return (
        f"Measured on {cores} cores of {named[1] if named else platform.machine()}, under {platform.system()}, "
        f"with Python {platform.python_version()}, {libraries}."
    )
