"""How tight and how fast the proofs are."""

import numpy as np

from benchmarks.measuring import Setup, figures, queries, table, timed
from benchmarks.paper import compiled, widest
from tests.oracles.reached import STANDARD_MODELS
from urdl import driver
from urdl.driver.sources import standard_model
from urdl.problem.results import ReachAnswer

#: Flow* toolbox at commit b85a321, from a separate run: its seconds and widest state, or where it stopped.
FLOWSTAR = {
    "cruise_control": ("0.14", "1.00"),
    "flight_collision": ("stops by t = 1.3", ""),
    "anaesthesia": ("22", "1.00"),
    "motor_transmission": ("1.6", "1.20"),
    "spacecraft": ("stops at t = 0", ""),
    "two_wheeled_robot": ("stops by t = 6.7", ""),
    "platoon": ("57", "14.1"),
    "quadrotor": ("35", "1.11"),
}
#: The quantity that `margin` limits, and how far above its reached peak each limit lies.
LIMITED = {"flight_collision": "x2", "platoon": "x[4]"}
HEADROOM = (1.05, 1.25)


def against_flowstar(_: Setup) -> str:
    rows = []
    for model, quoted in FLOWSTAR.items():
        outcome = timed(compiled(model, f"reach at {STANDARD_MODELS[model]['time']} using enclosure"))
        width = widest(model, outcome.answer)
        assert _holds_what_is_reached(model, outcome.answer), model
        rows.append([model, outcome.seconds, f"{width:.4f}", *quoted])
    return table(("Model", "URDL, s", "Widest state", "Flow\\*, s (quoted)", "Widest state (quoted)"), rows)


def _holds_what_is_reached(model: str, found: ReachAnswer) -> bool:
    lower, upper = np.array([STANDARD_MODELS[model]["reached"][name] for name in found.names]).T
    slack = 1e-6 * np.maximum(np.abs(lower), np.abs(upper))
    return bool(np.all(found.sets[-1].lower <= lower + slack) and np.all(found.sets[-1].upper >= upper - slack))


def tightness(setup: Setup) -> str:
    cases = {
        "`interval_five`": "use interval_five\nreach during [0, 5]",
        "`transmission_line`": "use transmission_line\nreach received during [0, 0.3]",
        "`platoon`, all 75 gains +/- 1%": _platoon_of_uncertain_gains() + "reach during [0, 20]",
    }
    rows = []
    for name, text in cases.items():
        outcome = timed(queries(f"{text} using enclosure")[0])
        rows.append([f"{name}: width / reached ({outcome.seconds:.2f} s)", excess(outcome.answer)])
    return figures([*rows, _arch_verdicts(setup)])


def _platoon_of_uncertain_gains() -> str:
    declarations = standard_model("platoon").text.partition("check lme")[0]
    return (
        declarations.replace("param p, q = 1 +/- 2%", "const p = 1, q = 1")
        .replace("const K =", "const K0 =")
        .replace("state x[15]", "let K = K0 +/- 1%\nstate x[15]")
    )


def excess(found: ReachAnswer) -> float:
    """The largest ratio, over the quantities, of the proved range to the reached one over the whole horizon."""
    outer = np.max([each.upper for each in found.sets], 0) - np.min([each.lower for each in found.sets], 0)
    inner = np.max([each.reached.upper for each in found.sets], 0) - np.min(
        [each.reached.lower for each in found.sets], 0
    )
    return float((outer / inner).max())


def _arch_verdicts(setup: Setup) -> list[str]:
    """The comment after each `verify` is its known verdict."""
    files = sorted((setup.shared / "arch").glob("*.urs"))
    if not files:
        return ["ARCH verdicts", "data absent"]
    outcomes = {(file.stem, query): timed(query) for file in files for query in driver.load(str(file)).queries}
    others = [
        f"; {query.label} of {name} is {outcome.verdict}"
        for (name, query), outcome in outcomes.items()
        if not query.span.source.text.splitlines()[query.span.line - 1].endswith(f"# {outcome.verdict}")
    ]
    title = f"Known ARCH verdicts ({sum(outcome.seconds for outcome in outcomes.values()):.1f} s{''.join(others)})"
    return [title, f"{len(outcomes) - len(others)} of {len(outcomes)}"]


def margin(_: Setup) -> str:
    rows = []
    for model, quantity in LIMITED.items():
        sets = timed(compiled(model, f"reach {quantity} during [0, 20] using enclosure")).answer.sets
        peak = max(each.reached.upper[0] for each in sets)
        rows += [_margin_row(model, f"{quantity} <= {factor * peak:.3g} during [0, 20]") for factor in HEADROOM]
    columns = ("Property", "Verdict", "Holds up to", "Fails at", "`verify`, s", "`margin`, s", "Ratio")
    return table(columns, rows)


def _margin_row(model: str, claim: str) -> list[str | float]:
    verify, search = map(timed, queries(f"use {model}\nverify always {claim}\nmargin always {claim}"))
    ends = ["none" if end is None else end for end in (search.answer.holds_up_to, search.answer.fails_at)]
    ratio = search.seconds / verify.seconds
    return [
        f"{model}: `{claim}`",
        str(verify.verdict),
        *ends,
        verify.seconds,
        search.seconds,
        ratio,
    ]
