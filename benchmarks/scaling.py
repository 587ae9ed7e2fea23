"""How time and memory grow with the size of a model and of a query. Each figure is from a process of its own."""

from benchmarks.measuring import Setup, figures, run_text, table

CELLS = (10_000, 100_000)
INTERIORS = {
    "slices": "x[2..n - 1]' = k*(x[1..n - 2] - 2*x[2..n - 1] + x[3..n])",
    "`for`": "for i in 2..n - 1 { x[i]' = k*(x[i - 1] - 2*x[i] + x[i + 1]) }",
}


def heat_chain(cells: int, interior: str) -> str:
    return f"""
const n = {cells}
param k in [0.9, 1.1]
state x[n]
x[1]' = k*(x[2] - x[1])
{interior}
x[n]' = k*(x[n - 1] - x[n])
init x[1..5] in [0.9, 1.1]
init others in [0, 0.01]
verify always x[10] <= 0.3 during [0, 20]
"""


def chain(_: Setup) -> str:
    rows, totals = [], []
    for style, interior in INTERIORS.items():
        small, large = runs = [run_text(heat_chain(cells, interior)) for cells in CELLS]
        rest = [run.seconds - run.result["seconds"] for run in runs]
        for cells, run, other in zip(CELLS, runs, rest, strict=True):
            rows.append([style, f"{cells:,}", run.result["verdict"], other, run.result["seconds"], run.megabytes])
        verdict = large.result["verdict"]
        totals += [
            [f"By {style}: verdict at 100,000 cells", verdict],
            [f"By {style}: peak memory, MB", large.megabytes],
            [f"By {style}: whole run, 100,000 / 10,000 cells", large.seconds / small.seconds],
            [f"By {style}: start and compile, 100,000 / 10,000 cells", rest[1] / rest[0]],
        ]
    columns = ("Written by", "Cells", "Verdict", "Start and compile, s", "Query, s", "Peak, MB")
    return f"{figures(totals)}\n\n{table(columns, rows)}"


def _rod(states: int, parameters: int, samples: int, instants: int) -> str:
    """Cells that pass heat on and lose it. The parameters take turns along the rod, and each is used."""
    equations = []
    for i in range(1, states + 1):
        own = [f"p[{j}]" for j in range(1, parameters + 1) if (j - i) % min(states, parameters) == 0]
        loss = f"({' + '.join(own)})/{len(own)}"
        equations.append(f"x[{i}]' = x[{max(i - 1, 1)}] - (2 + {loss})*x[{i}] + x[{min(i + 1, states)}]")
    query = f"reach during [1/{instants}, 1] step 1/{instants} using box_bloat(samples = {samples})"
    return "\n".join(
        [f"param p[{parameters}] in [0.9, 1.1]", f"state x[{states}]", *equations, "init x in [0, 1]", query]
    )


def growth(_: Setup) -> str:
    usual = {"states": 10, "parameters": 3, "samples": 1_000, "instants": 10}
    runs = {"The usual size": run_text(_rod(**usual))}
    runs |= {f"{10 * size:,} {key}": run_text(_rod(**usual | {key: 10 * size})) for key, size in usual.items()}
    base = runs["The usual size"].result["seconds"]
    rows = [[name, run.result["seconds"], run.result["seconds"] / base, run.megabytes] for name, run in runs.items()]
    few, many = (
        run_text(f"use flight_collision\nreach at 20 using box_bloat(samples = {count})") for count in (10**5, 10**7)
    )
    for name, run in (("100,000", few), ("10,000,000", many)):
        rows.append([f"flight_collision, {name} samples", run.result["seconds"], "", run.megabytes])
    total = ["Peak memory, ten million / a hundred thousand samples", many.megabytes / few.megabytes]
    return f"{table(('Case', 'Query, s', 'Against the usual', 'Peak, MB'), rows)}\n\n{figures([total])}"


def jobs(_: Setup) -> str:
    long = "use platoon\nreach at 20 using box_bloat(samples = 1000000)"
    one, two = (run_text(long, "--jobs", count) for count in ("1", "2"))
    same = one.result["sets"] == two.result["sets"]
    short = "use flight_collision\nreach at 20 using box_bloat"
    # A process's time varies by more than the 5% at stake, so it takes many turns for the fastest to settle.
    turns = [
        [run_text(short, *options).seconds for options in ((), ("--jobs", "1"), ("--jobs", "2"))] for _ in range(20)
    ]
    default, *explicit = map(min, zip(*turns, strict=True))
    return figures(
        [
            [f"Long query, one job ({one.seconds:.1f} s) / two ({two.seconds:.1f} s)", one.seconds / two.seconds],
            ["Its answers on one and on two", "identical" if same else "different"],
            ["Short query, the default / the faster of one job and two", default / min(explicit)],
        ]
    )
