"""The arguments of a Python call, as one query of the language and the settings that run it."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from urdl import limits
from urdl.api.errors import bad_argument
from urdl.api.labels import Labels
from urdl.api.values import fragment, scalar, word
from urdl.diagnostics import ModelError, Source
from urdl.driver.queries import Settings
from urdl.syntax import tree
from urdl.syntax.parser import parse, parse_expression, parse_property

_SETTINGS = {
    "seed": ("a whole number, 0 or more", lambda value: isinstance(value, Integral) and int(value) >= 0),
    "timeout": ("a positive number of seconds", lambda value: isinstance(value, Real) and 0 < float(value) < math.inf),
    "jobs": (
        f"a whole number from 1 to {limits.JOBS}",
        lambda value: isinstance(value, Integral) and 1 <= int(value) <= limits.JOBS,
    ),
    "scheduler": ("an address such as tcp://HOST:8786", lambda value: isinstance(value, str)),
}


def statement(text: str) -> Any:
    file = parse(Source("<query>", text))
    if any(diagnostic.severity == "error" for diagnostic in file.diagnostics):
        raise ModelError(file.diagnostics)
    (query,) = file.statements
    assert isinstance(query, tree.Query)
    return query


def listed(given: Any) -> list[Any]:
    """One name, or a collection of them."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def quantities(texts: Iterable[str | Iterable[str]], labels: Labels) -> str:
    return ", ".join(
        fragment("quantity", labels.spelled(text), parse_expression) for given in texts for text in listed(given)
    )


def claim(text: str, labels: Labels) -> str:
    """A property, with or without `always`, or `never` and a region."""
    mode = re.match(r"\s*(always|never)\b\s*", text) if isinstance(text, str) else None
    rest = text[mode.end() :] if mode else text
    return f"{mode[1] if mode else 'always'} {fragment('property', labels.spelled(rest), parse_property)}"


def claimed(text: str, labels: Labels, at: Any, during: Any, step: Any) -> str:
    """A claim and its time, or `stable`."""
    if not (isinstance(text, str) and text.strip() == "stable"):
        return f"{claim(text, labels)} {when(at, during, step)}"
    if not (at is None and during is None and step is None):
        raise bad_argument("time", "`stable` is about all time, and takes no `at`, `during` or `step`")
    return "stable"


def verification(text: str, labels: Labels) -> tree.Verify:
    """A claim that has its time in it, and any `using` or `with`."""

    def parsed(source: Source) -> tree.Verify:
        file = parse(Source(source.name, f"verify {source.text}"))
        if any(diagnostic.severity == "error" for diagnostic in file.diagnostics):
            raise ModelError(file.diagnostics)
        match file.statements:
            case [tree.Verify() as query]:
                return query
        raise bad_argument("claim", "a claim must be one property with its time, or `stable`")

    return parsed(Source("<claim>", fragment("claim", labels.spelled(text), parsed)))


def ranges(given: Any) -> str:
    if not (isinstance(given, Mapping) and given and all(isinstance(ends, tuple) for ends in given.values())):
        raise bad_argument("ranges", "give a range for each constant to tune", 'write, for instance, `{"kp": (1, 10)}`')
    clauses = (
        f"{word('constant', name, indexed=True)} in [{', '.join(scalar(name, end) for end in ends)}]"
        for name, ends in given.items()
    )
    return ", ".join(clauses)


def band(within: Any) -> str:
    """The clause `within`, from a percentage or a share."""
    if within is None:
        return ""
    if isinstance(within, str) and within.rstrip().endswith("%"):
        return f" within ({scalar('within', within.rstrip()[:-1])})%"
    if not (isinstance(within, Real) and 0 < float(within) < 1):
        raise bad_argument("within", '`within` must be a percentage such as `"5%"`, or a share between 0 and 1')
    return f" within (100*{scalar('within', within)})%"


def ending(at: Any, during: Any, step: Any, using: str | None, options: Mapping[str, Any]) -> str:
    """The time and the method."""
    chosen = method(using, options)
    return when(at, during, step) + chosen


def method(using: str | None, options: Mapping[str, Any]) -> str:
    """The clause `using`, if it is needed. The compiler judges every option that is not a setting."""
    given = {name: value for name, value in options.items() if name not in _SETTINGS}
    if times := sorted(given.keys() & {"at", "during", "step"}):
        raise bad_argument(
            times[0],
            f"this query takes no `{times[0]}`",
            "`stepinfo` covers all time, and a claim of `tune` has its own",
        )
    if "method" in given or (isinstance(using, str) and "(" in using):
        hint = 'write, for instance, `using="box_bloat", coverage=0.999`'
        raise bad_argument("using", "`using` names the method, and its options are further keywords", hint)
    arguments = ", ".join(f"{word('option', name)} = {scalar(name, value)}" for name, value in given.items())
    if using is None and not arguments:
        return ""
    return f" using {word('using', 'auto' if using is None else using)}" + (f"({arguments})" if arguments else "")


def settings(options: Mapping[str, Any]) -> Settings:
    given = {name: value for name, value in options.items() if name in _SETTINGS and value is not None}
    for name, value in given.items():
        allowed, allows = _SETTINGS[name]
        if isinstance(value, bool) or not allows(value):
            raise bad_argument(name, f"`{name}` must be {allowed}")
    return Settings(**given)


def is_infinite(time: Any) -> bool:
    return isinstance(time, Real) and time == math.inf


def when(at: Any, during: Any, step: Any) -> str:
    if (at is None) == (during is None) or (during is None and step is not None):
        raise bad_argument("time", "give either `at=time`, or `during=(start, end)` with an optional `step`")
    if during is None:
        return f"at {scalar('at', at)}"
    ends = [] if isinstance(during, str | Mapping) or not hasattr(during, "__len__") else during
    if getattr(ends, "ndim", 1) != 1 or len(ends) != 2:
        raise bad_argument("during", "`during` must be a pair, `(start, end)`", "for one instant, use `at`")
    start, end = ends

    interval = f"during [{scalar('during', start)}, {'inf' if is_infinite(end) else scalar('during', end)}]"
    return interval if step is None else f"{interval} step {scalar('step', step)}"
