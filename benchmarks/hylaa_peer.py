"""URDL against Hylaa on four safe ARCH properties. Hylaa gets its matrices from URDL's own compiled query."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import Setup, table, timed
from urdl import driver
from urdl.problem.queries import Verify

# Hylaa aborts on current libraries. These versions have wheels for Python up to 3.11.
PACKAGES = ("hylaa==2.0.2", "numpy==1.24.4", "scipy==1.10.1", "swiglpk==5.0.8")
#: Each file, with Hylaa's time step. The first query of each is the safe one.
STEPS = {"building_constant": 0.005, "building_varying": 0.005, "heat01": 0.02, "iss_constant": 0.01}


def _python(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(environment: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", str(environment)], check=True)
    subprocess.run([_python(environment), "-m", "pip", "install", "--quiet", *PACKAGES], check=True)


def against_hylaa(setup: Setup) -> str:
    rows = []
    for name, step in STEPS.items():
        path = setup.shared / "arch" / f"{name}.urs"
        if not path.exists():
            rows.append([name, "data absent", *[""] * 6])
            continue
        query = driver.load(str(path)).queries[0]
        ours = timed(query)
        rows.append([name, str(ours.verdict), ours.seconds, f"{step:g}"])
        if (theirs := run_hylaa(setup.hylaa, query, step)) is None:
            rows[-1] += ["absent", "", ""]
        else:
            ratio = theirs["seconds"] / ours.seconds

            rows[-1] += ["safe" if theirs["safe"] else "unsafe", theirs["seconds"], ratio]
    return table(("Benchmark", "URDL", "URDL, s", "Hylaa's step", "Hylaa", "Hylaa, s", "Ratio"), rows)


def run_hylaa(environment: Path, query: Verify, step: float) -> dict[str, float] | None:
    """Its verdict and seconds, or None where it is not installed."""
    python = _python(environment)
    if not python.exists() or subprocess.run([python, "-c", "import hylaa"], capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "problem.npz")
        np.savez(problem, step=step, horizon=query.when.instants[-1], **_arrays(query))
        settings = os.environ | {"MPLBACKEND": "Agg", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        script = Path(__file__).with_name("hylaa_script.py")
        finished = subprocess.run([python, script, problem], stdout=subprocess.PIPE, check=True, env=settings)
    return json.loads(finished.stdout.splitlines()[-1])


def _arrays(query: Verify) -> dict[str, np.ndarray]:
    """For a box of initial states and no parameters or constant terms. Constant inputs become states."""
    system, nowhere = query.system, np.zeros((1, 0))
    size, count = len(system.states), len(system.inputs)
    held = all(entry.constant for entry in system.inputs)
    dynamics = system.dynamics.at(nowhere)[0, :, :-1]
    inputs = np.array([[entry.lower, entry.upper] for entry in system.inputs]).reshape(count, 2)
    initial = np.column_stack([-system.initial.support(-np.eye(size)), system.initial.support(np.eye(size))])
    if held:
        dynamics, initial = np.pad(dynamics, ((0, count), (0, 0))), np.vstack([initial, inputs])
    size = len(initial)
    watched = query.property.quantities.matrix.at(nowhere)[0, :, :size]
    sides = [side for (side,) in query.property.bad]
    return {
        "A": dynamics[:, :size],
        "B": dynamics[:, size:],
        "inputs": inputs,
        "initial": initial,
        "unsafe_rows": np.array([-side.sign * watched[side.quantity] for side in sides]),
        "unsafe_limits": np.array([-side.sign * side.limit for side in sides]),
    }
