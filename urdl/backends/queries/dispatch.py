"""From a query to the backend that answers it."""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any

import numpy as np

from urdl.problem.context import Context, NotApplicable
from urdl.problem.features import ALL_TIME, CHANGING, FINITE_TIME, Feature
from urdl.problem.methods import METHODS, Method
from urdl.problem.queries import Margin, Sensitivity, Simulate, StepInfo, TimedQuery, Verify


def _own(name: str, backend: str, accepts: frozenset[Feature]) -> Method:
    return Method(name, None, "", f"urdl.backends.queries.{backend}:{name}", accepts)


# These follow runs of their own, whichever method they use, so they list their features too.
_OWN_BACKENDS: Mapping[type[TimedQuery], Method] = {
    Simulate: _own("simulate", "simulate", FINITE_TIME | CHANGING),
    Margin: _own("margin", "margin.bracket", ALL_TIME | CHANGING),
    Sensitivity: _own("sensitivity", "sensitivity", FINITE_TIME | CHANGING),
    StepInfo: _own("stepinfo", "stepinfo.figures", ALL_TIME | CHANGING),
}


# Backends test their results for overflow themselves, and NumPy's warnings would only reach the user as noise.
@np.errstate(all="ignore")
def answer(query: TimedQuery, context: Context) -> Any:
    """The `Answer` of the query's kind. Raises `Unfinished` or `NotApplicable` where there is none."""
    method = METHODS[query.method.name]
    for each in (_OWN_BACKENDS.get(type(query), method), method):
        if refused := next((feature for feature in Feature if feature in query.features - each.accepts), None):
            able = (name for name, one in METHODS.items() if one.guarantee == "sound" and query.features <= one.accepts)
            advice = f" Leave out `using`, or use `{name}`." if each is method and (name := next(able, "")) else ""
            raise NotApplicable(f"`{each.name}` {refused.value}.{advice}")
    return backend_of(query)(query, method.with_defaults(query.method.options), context)


def backend_of(query: TimedQuery) -> Callable[..., Any]:
    """Imports the query's backend. Call it before starting a clock that should not count imports."""
    method = _OWN_BACKENDS.get(type(query), METHODS[query.method.name])
    for feature, package in method.special.items():
        if feature in query.features:
            return resolve_name(f"{package}.verify:verify" if isinstance(query, Verify) else f"{package}.reach:reach")
    return resolve_name(method.verifier if isinstance(query, Verify) else method.backend)
