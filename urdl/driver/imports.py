"""Imports cost more than most queries. So each loads only for a query that may need it, and before its clock starts."""

from collections.abc import Callable, Iterator
from importlib import import_module
from pkgutil import resolve_name

from urdl.backends.queries import dispatch
from urdl.problem.context import Context
from urdl.problem.methods import METHODS
from urdl.problem.queries import Margin, MethodChoice, Reach, Sensitivity, Simulate, TimedQuery, Tune, Verify
from urdl.problem.results import Answer

_FEW_STATES = 30


def preload(query: TimedQuery | Tune) -> None:
    if isinstance(query, Tune):
        tuner()
        import_module("highspy")
        for claim in query.declared:
            preload(claim)
        return
    dispatch.backend_of(query)
    for module in (*_modules(query), *_libraries(query)):
        import_module(module)


def tuner() -> Callable[[Tune, Context], Answer]:
    return resolve_name("urdl.backends.queries.tune.search:tune")


def _modules(query: TimedQuery) -> Iterator[str]:
    if isinstance(query, Simulate):
        return
    chosen = METHODS[query.method.name]
    choosing = METHODS[MethodChoice().name] if isinstance(query, Margin | Sensitivity) else chosen
    for method in (chosen, choosing, *(METHODS[name] for name in choosing.hands_to)):
        paths = [method.backend] if isinstance(query, Reach) else [method.backend, method.verifier, method.flowpipe]
        yield from (path.partition(":")[0] for path in paths)
        yield from method.libraries
        job = "reach" if isinstance(query, Reach) else "verify"
        yield from (f"{package}.{job}" for feature, package in method.special.items() if feature in query.features)


def _libraries(query: TimedQuery) -> Iterator[str]:
    system = query.system
    cut = not (system.domain.region.is_box and system.initial.predicate.is_box)
    joint = isinstance(query, Verify | Margin) and any(len(region) > 1 for region in query.property.bad)
    if cut or joint:
        yield "highspy"
    if any(each.kind != "uniform" for each in system.domain.distributions):
        yield "scipy.special"
    if len(system.states) > _FEW_STATES or query.when.endless:
        yield from ("scipy.sparse.csgraph", "scipy.sparse.linalg")
