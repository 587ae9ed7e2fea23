"""Each method against SciPy's bare matrix exponential, and the time that the command takes to start."""

import sys
from statistics import geometric_mean

from benchmarks.measuring import URDL, Setup, figures, process, run_text, table
from benchmarks.paper import by_scipy, by_urdl, compiled, seconds
from tests.oracles.reached import STANDARD_MODELS
from urdl.backends.queries.dispatch import answer
from urdl.problem.context import Context

SAMPLING = ("box_bloat", "bloat_mean", "max_sv", "enclose_orh", "uniform_orh", "model_learn")
METHODS = (*SAMPLING, "enclosure")
STRICT = "box_bloat(coverage = 0.9999)"
_STARTS = 7


def against_scipy(_: Setup) -> str:
    at, during = {}, {}
    for model in STANDARD_MODELS:
        at[model], during[model] = _at_and_during(model)
    strict = {model: _strict(model) for model in STANDARD_MODELS}

    def mean_ratio(method: str) -> float:
        return geometric_mean(row[method] / row["SciPy"] for row in at.values())

    rows = [[f"`{method}` / SciPy on 906 samples", mean_ratio(method)] for method in METHODS]
    strict_ratio = geometric_mean(ours / theirs for _, ours, theirs in strict.values())
    rows.insert(1, [f"`{STRICT}` / SciPy on as many samples", strict_ratio])
    ratios = {(method, model): during[model][method] / at[model][method] for method in SAMPLING for model in at}
    method, model = max(ratios, key=ratios.__getitem__)
    rows.append([f"Sampling at 100 instants / at one, at worst (`{method}` on `{model}`)", ratios[method, model]])
    return f"{figures(rows)}\n\nMilliseconds for `reach at` the final time:\n\n{_milliseconds(at)}"


def _milliseconds(times: dict[str, dict[str, float]]) -> str:
    columns = next(iter(times.values()))
    return table(("Model", *columns), ([model, *(1000 * row[key] for key in columns)] for model, row in times.items()))


def _at_and_during(model: str) -> tuple[dict[str, float], dict[str, float]]:
    end = STANDARD_MODELS[model]["time"]
    at = {"SciPy": by_scipy(compiled(model, f"reach at {end}"))}
    at |= {method: by_urdl(compiled(model, f"reach at {end} using {method}")) for method in METHODS}
    flowpipe = f"reach during [{end}/100, {end}] step {end}/100 using"
    during = {f"{method} during": by_urdl(compiled(model, f"{flowpipe} {method}")) for method in SAMPLING}
    times = seconds(at | during)
    return {name: times[name] for name in at}, {method: times[f"{method} during"] for method in SAMPLING}


def _strict(model: str) -> tuple[int, float, float]:
    query = compiled(model, f"reach at {STANDARD_MODELS[model]['time']} using {STRICT}")
    count = answer(query, Context()).guarantee.samples
    times = seconds({"URDL": by_urdl(query), "SciPy": by_scipy(query, count)}, rounds=2)
    return count, times["URDL"], times["SciPy"]


def startup(_: Setup) -> str:
    """The three take turns, so that a slow spell of the machine touches each alike."""
    imports, run, usage = [], [], []
    for _round in range(_STARTS):
        imports.append(process(sys.executable, "-c", "import numpy, scipy.linalg, sympy, lark").seconds)
        finished = run_text("use flight_collision\nreach at 20 using box_bloat")
        run += [finished.seconds] if finished.result else []
        usage.append(process(*URDL, "--help").seconds)
    base = min(imports)
    return figures(
        [
            [f"`urdl run` of one `box_bloat` query ({min(run):.2f} s) / imports ({base:.2f} s)", min(run) / base],
            [f"`urdl --help` ({min(usage):.3f} s) / imports", min(usage) / base],
        ]
    )
