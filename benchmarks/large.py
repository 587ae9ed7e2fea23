"""ARCH-COMP's stiff beams and heated cubes, beside the fastest simulation of one run, and three uncertain meshes.

Each size has a process of its own, so that its peak memory includes compiling.
"""

import itertools
import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.sparse import diags_array, eye_array, kron

from benchmarks.measuring import Setup, figure, figures, process, queries, table
from benchmarks.proofs import excess
from urdl.driver.imports import preload
from urdl.driver.queries import Runner, Settings
from urdl.workers import one_blas_thread

#: The peak of each file at each size, and how far from it the limits lie.
PEAKS = {
    "beam_constant": {100: 71.6026, 500: 68.2495, 1000: 68.2495},
    "beam_varying": {100: 73.7807, 500: 73.6554, 1000: 73.6554},
    "heat": {10: 0.02966356, 20: 0.01716509, 50: 0.01161179, 100: 0.01005442},
}
MARGINS = {"beam_constant": 0.3, "beam_varying": 0.3, "heat": 1e-4}
#: The best times of ARCH-COMP 2026, on its own machine.
QUOTED = {
    ("beam_constant", 1000): "3.7 (JuliaReach)",
    ("beam_varying", 1000): "68 (CORA)",
    ("heat", 50): "1,193 (CORA)",
    ("heat", 100): "no result",
}

_CASE = """
import sys
sys.path.insert(0, sys.argv[1])
from benchmarks.large import case
case(sys.argv[2], sys.argv[3], int(sys.argv[4]))
"""

# From an amount of effort to the peak that it finds.
Simulation = Callable[[int], float]


def competition(setup: Setup) -> str:
    if not (setup.shared / "large").is_dir():
        return "The folder `large/` is absent."
    rows = []
    for name, size in ((name, size) for name, peaks in PEAKS.items() for size in peaks):
        command = sys.executable, "-c", _CASE, str(Path(__file__).parents[1]), str(setup.shared), name, str(size)
        found = json.loads(process(*command).output)

        ratio, simulation = found["seconds"][0] / found["simulation"], f"{figure(found['simulation'])} ({found['by']})"
        rows.append([f"`{name}`, {size}", ", ".join(found["verdicts"]), found["megabytes"]])
        rows[-1] += [*found["seconds"], simulation, ratio, QUOTED.get((name, size), "")]
    columns = ("Model and size", "Above, below", "Peak, MB", "Proof, s", "Counterexample, s")
    return table((*columns, "Simulation, s", "Proof / simulation", "Competition, s (quoted)"), rows)


def meshes(setup: Setup) -> str:
    if not (setup.shared / "large").is_dir():
        return "The folder `large/` is absent."
    beam = (setup.shared / "large" / "beam_constant.urs").read_text().partition("verify")[0]
    beam = beam.replace(", rho = 7.3e-4", "\nparam E = 3e7 +/- 2%, rho = 7.3e-4 +/- 2%")
    beam = beam.replace("const K = 3e7", "let K = E").replace("const M_inv", "let M_inv")
    cases = {"The 100-node beam, with stiffness and density to 2%": f"{beam}reach v[70] during [0, 0.01]"}
    for name in ("reached_rod", "wide_five_parameters"):
        cases[f"`{name}`"] = (setup.shared / "faults" / f"{name}.urs").read_text()
    rows = []
    for name, text in cases.items():
        outcome, seconds = _run(queries(text)[0])
        rows.append([f"{name}: width / reached ({seconds:.2f} s)", excess(outcome.answer)])
    if (station := setup.shared / "arch" / "iss_varying.urs").exists():
        text = (
            station.read_text()
            .partition("verify")[0]
            .replace('"iss.mat"', json.dumps(str(station.with_name("iss.mat"))))
        )
        outcome, seconds = _run(queries(f"{text}reach x during [0, 20]")[0])
        rows.append([f"The space station's 270 states: width / reached ({seconds:.2f} s)", excess(outcome.answer)])
    return figures(rows)


def case(shared: str, name: str, size: int) -> None:
    """Prints the figures of one file at one size."""
    text, peak, margin = Path(shared, "large", f"{name}.urs").read_text(), PEAKS[name][size], MARGINS[name]
    model, _, claim = text.replace("N = 100\n", f"N = {size}\n").replace("n = 20,", f"n = {size},").rpartition("verify")
    quantity, when = claim.split("<=")[0], claim.partition("during")[2]
    both = queries(model + "".join(f"verify{quantity}<= {peak + each:.9g} during{when}" for each in (margin, -margin)))
    with one_blas_thread():
        runs = [_run(query) for query in both]
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        peak = PEAKS["beam_constant"][size] if name != "heat" else peak
        ways = {"Lanczos": _lanczos(size)} if name == "heat" else _beam_simulations(size)
        simulation, by = min((_fastest(way, peak, margin), by) for by, way in ways.items())
    verdicts, seconds = [str(outcome.verdict) for outcome, _ in runs], [seconds for _, seconds in runs]
    print(
        json.dumps(
            {"verdicts": verdicts, "seconds": seconds, "megabytes": megabytes, "simulation": simulation, "by": by}
        )
    )


def _run(query):
    preload(query)
    return _timed(lambda: Runner(Settings()).run(query))


def _timed(function):
    """Its result, and the least processor time of up to five runs within about two seconds."""
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 2:
        started, result = time.process_time(), function()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def _fastest(simulation: Simulation, peak: float, margin: float) -> float:
    """The time at the least effort whose peak is within the margin, as is that of the next. Finding it is free."""
    efforts = (round(16 * 1.25**power) for power in range(45))
    tried = ((effort, abs(simulation(effort) - peak) <= margin) for effort in efforts)
    least = next(effort for (effort, good), (_, stays) in itertools.pairwise(tried) if good and stays)
    return _timed(lambda: simulation(least))[1]


def _lanczos(n: int) -> Simulation:
    """Of the hottest start, with the matrix stored by diagonals. The effort is the number of steps."""
    T, Tx = (diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tolil() for _ in range(2))
    T[0, 0] = T[-1, -1] = Tx[0, 0] = -1
    Tx[-1, -1] += 1 / (1 + 0.5 / (n + 1))
    A = kron(eye_array(n**2), Tx) + kron(eye_array(n), kron(T, eye_array(n))) + kron(T, eye_array(n**2))
    A, hot = A.tocsr() * (0.01 * (n + 1) ** 2), np.zeros((n, n, n))
    A.eliminate_zeros()
    A, hot[: n // 10 + 1, : n // 5 + 1, : 2 * n // 5 + 1] = A.todia(), 1.1

    def simulation(steps: int) -> float:
        last, before, weights = hot.ravel() / np.linalg.norm(hot), np.zeros(n**3), np.zeros((3, steps + 1))
        for step in range(steps):
            following = daxpy(before, A @ last, a=-weights[1, step])
            weights[[0, 2], step] = following @ last, last[n // 2 * (1 + n + n**2)]
            following = daxpy(last, following, a=-weights[0, step])
            weights[1, step + 1] = np.linalg.norm(following)
            following *= 1 / weights[1, step + 1]
            before, last = last, following
        rates, modes = eigh_tridiagonal(weights[0, :-1], weights[1, 1:-1])
        shares = np.linalg.norm(hot) * modes[0] * (weights[2, :-1] @ modes)
        return float((np.exp(np.outer(np.linspace(0, 40, 101), rates)) @ shares).max())

    return simulation


def _beam_simulations(N: int) -> dict[str, Simulation]:
    """Under the largest constant load. The effort is the number of modes, or of steps."""
    length, watched = 200 / N, 7 * N // 10 - 1
    masses = 7.3e-4 * length * np.append(np.ones(N - 1), 0.5)
    diagonal, beside = 3e7 / length * np.append(np.full(N - 1, 2.0), 1), np.full(N - 1, -3e7 / length)

    def by_modes(count: int) -> float:
        roots, chosen = np.sqrt(masses), {"select": "i", "select_range": (0, count - 1)} if count < N / 4 else {}
        squares, modes = eigh_tridiagonal(diagonal / masses, beside / roots[1:] / roots[:-1], **chosen)
        squares, shares = squares[:count], (10100 * modes[-1] * modes[watched] / roots[-1] / roots[watched])[:count]
        decays, times = 5e-7 * (1 + squares), np.linspace(0, 0.01, 20 * count)[:, None]
        turns = np.sqrt(np.abs(squares - decays**2))
        return float(((np.exp(-decays * times) * np.sin(turns * times)) @ (shares / turns)).max())

    def by_trapezoid(steps: int) -> float:
        step, (q, v), peak = 0.01 / steps, np.zeros((2, N)), 0.0
        K, weight = diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]), step**2 / 4 + 5e-7 * step
        factors = dpttrf(masses * (1 + 5e-7 * step) + weight * diagonal, weight * beside)[:2]
        for _ in range(steps):
            force = -(K @ (q + (step / 2 + 1e-6) * v)) - 1e-6 * masses * v
            force[-1] += 10100
            change = dpttrs(*factors, step * force)[0]
            q, v = q + step * (v + change / 2), v + change
            peak = max(peak, v[watched])
        return peak

    return {"modes": by_modes, "trapezoid": by_trapezoid}
