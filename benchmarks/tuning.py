"""What `tune` costs on some designs, beside one `verify` of the values that it finds."""

from statistics import mean

from benchmarks.measuring import Setup, queries, table, timed
from tests.oracles.tuning_designs import DESIGNS, MOTOR


def designs(setup: Setup) -> str:
    motor = setup.shared / "engineering" / "dc_motor_pid.urs"
    texts = {"PID of a DC motor": f'use "{motor}"{MOTOR}'} if motor.exists() else {}
    columns = ("Design", "Constants", "Queries", "Verdict", "One `verify`, s", "`tune`, s", "Ratio")
    return table(columns, [_row(name, text) for name, text in (texts | DESIGNS).items()])


def _row(name: str, text: str) -> list[str | float]:
    tuned = timed(query := queries(text)[-1])
    one = mean(timed(claim).seconds for claim in query.claims(tuned.answer.values))
    sizes = str(len(query.knobs)), str(len(query.names))
    return [name, *sizes, str(tuned.verdict), one, tuned.seconds, tuned.seconds / one]
