"""Results as strict JSON. Fields may be added, but none that is released may change."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from urdl.diagnostics import Diagnostic
from urdl.files import readable
from urdl.problem.methods import METHODS
from urdl.problem.outcome import Outcome, PlotAnswer
from urdl.problem.queries import Lme, Show
from urdl.problem.results import (
    Counterexample,
    Guarantee,
    MarginAnswer,
    ReachAnswer,
    ReachSet,
    SensitivityAnswer,
    SimulateAnswer,
    StepFigure,
    StepInfoAnswer,
    TuneAnswer,
    UnstableMember,
    VerifyAnswer,
)
from urdl.sets.shapes import Shape
from urdl.sets.star import Star

FORMAT = 1


def render_json(
    file: str, seed: int, diagnostics: Iterable[Diagnostic], outcomes: Iterable[Outcome], **more: object
) -> str:
    """One file's object, on one line of ASCII."""
    record = {
        "format": FORMAT,
        "file": file,
        "seed": seed,
        "diagnostics": [_diagnostic(diagnostic) for diagnostic in diagnostics],
        "results": [_result(outcome) for outcome in outcomes],
    }
    return json.dumps(_plain(record | more), allow_nan=False)


def _plain(value: Any) -> Any:
    """Python's own types, with null for a number that JSON cannot write."""
    match value:
        case str():
            return value if value.isascii() else readable(value)
        case float():
            return float(value) if math.isfinite(value) else None
        case np.ndarray() | np.generic():
            return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
        case Mapping():
            return {key: _plain(entry) for key, entry in value.items()}
        case Iterable():
            return [_plain(entry) for entry in value]
    return value


def _diagnostic(diagnostic: Diagnostic) -> dict[str, object]:
    fields = ("severity", "code", "message", "hint", "file", "line", "column")
    return {field: getattr(diagnostic, field) for field in fields}


def _result(outcome: Outcome) -> dict[str, object]:
    query = outcome.query
    head: dict[str, object] = {
        "query": outcome.kind,
        "label": query.label,
        "line": query.span.line,
        "seconds": outcome.seconds,
    }
    if outcome.failure:
        head["error"] = outcome.failure.message
        if outcome.answer is None:
            return head
    return head | _answer(outcome) | ({"notes": outcome.answer.notes} if outcome.answer else {})


def _answer(outcome: Outcome) -> dict[str, object]:
    match outcome.query, outcome.answer:
        case Show(text=text), _:
            return {"text": text}
        case Lme(closure=closure, gate=gate), _:
            return asdict(closure) | ({"verdict": outcome.verdict} if gate else {})
        case _, PlotAnswer(path=path):
            return {"path": path}
        case _, ReachAnswer() as answer:
            return {
                "method": answer.method,
                "guarantee": _guarantee(answer.guarantee),
                "names": answer.names,
                "sets": [_set(each, answer.method) for each in answer.sets],
            } | ({"model": asdict(answer.model)} if answer.model else {})
        case _, VerifyAnswer() as answer:
            return {
                "method": answer.method,
                "guarantee": _guarantee(answer.guarantee),
                "verdict": answer.verdict,
                "counterexample": _counterexample(answer.counterexample),
            }
        case _, SimulateAnswer() as answer:
            return {"names": answer.names, "times": answer.times, "trajectories": answer.trajectories}
        case _, MarginAnswer() as answer:
            return {
                "holds_up_to": answer.holds_up_to,
                "fails_at": answer.fails_at,
                "counterexample": _counterexample(answer.counterexample),
                "ranges": answer.ranges,
            }
        case _, SensitivityAnswer() as answer:
            return {"ranking": [asdict(share) for share in answer.ranking], "basis": answer.basis}
        case _, StepInfoAnswer() as answer:
            return {
                "method": answer.method,
                "guarantee": _guarantee(answer.guarantee),
                "name": answer.name,
                "figures": {name: _figure(figure) for name, figure in answer.figures.items()},
            }
        case _, TuneAnswer() as answer:
            return {
                "verdict": answer.verdict,
                "values": answer.values,
                "guarantee": answer.guarantee and _guarantee(answer.guarantee),
                "missed": answer.missed,
            }
    raise TypeError(f"no report for {type(outcome.answer).__name__}")


def _guarantee(guarantee: Guarantee) -> dict[str, object]:
    return {field: value for field, value in asdict(guarantee).items() if value is not None}


def _set(reach_set: ReachSet, method: str) -> dict[str, object]:
    record = {"time": reach_set.time, "lower": reach_set.lower, "upper": reach_set.upper}
    box = reach_set.reached
    inner = {"reached": box and {"lower": box.lower, "upper": box.upper}} if METHODS[method].reports_reached else {}
    return record | {"shape": _shape(reach_set.shape)} | inner


def _shape(shape: Shape) -> dict[str, object]:
    if isinstance(shape, Star):
        generators = shape.generators.toarray()
        return {"type": shape.type, "center": shape.center, "generators": generators, "A": shape.A, "b": shape.b}
    return {"type": shape.type} | asdict(shape)


def _figure(figure: StepFigure) -> dict[str, object]:
    return asdict(figure) | {"reached": figure.reached and figure.reached._asdict()}


def _counterexample(run: Counterexample | UnstableMember | None) -> dict[str, object] | None:
    if run is None:
        return None
    record = {
        "time": run.time,
        "parameters": run.parameters,
        "initial": run.initial,
        "inputs": {name: {"times": signal.times, "values": signal.values} for name, signal in run.inputs.items()},
        "values": run.values,
    } | ({} if run.ticks is None else {"ticks": run.ticks})
    if isinstance(run, UnstableMember):
        return record | {"eigenvalue": run.eigenvalue, "period": run.period, "growth": run.growth}
    return record | {"before_tick": run.before_tick}
