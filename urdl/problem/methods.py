"""The table of methods. Help, completion, option checks and dispatch all follow from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from urdl import limits
from urdl.problem.features import ALL_TIME, CHANGING, FINITE_TIME, Feature


@dataclass(frozen=True)
class Option:
    """A switch takes `true` or `false`. With no `default`, the method works the value out."""

    name: str
    kind: type[float] | type[int] | type[bool]
    default: float | None
    summary: str
    allowed: str
    allows: Callable[[float], bool]


@dataclass(frozen=True)
class Method:
    """It takes only the features that it `accepts`. Code is named as `module:name`, and imported on first use.

    `backend` answers a `Reach`, as `(query, options, context)`, and `verifier` a `Verify`. The usual verifier reads the
    `flowpipe`, and the usual flowpipe is the backend's sets. A query with a feature that is in `special` goes instead
    to `reach.reach` or `verify.verify` in that package. `covers` says whether the sets hold between the instants.

    `structure` is the exact analysis that the compiler makes for it. It may import the `libraries`, and hand the query
    to the methods in `hands_to`. If it `reports_reached`, its sets come with values of real runs.
    """

    name: str
    guarantee: Literal["exact", "sound", "statistical", "pac"] | None
    summary: str
    backend: str
    accepts: frozenset[Feature] = frozenset()
    options: tuple[Option, ...] = ()
    covers: Literal["instants", "interval"] = "instants"
    verifier: str = "urdl.backends.queries.verify:verify"
    flowpipe: str = "urdl.backends.queries.verify:MethodSets"
    special: Mapping[Feature, str] = field(default_factory=dict)
    structure: Literal["vertices", "grid"] | None = None
    libraries: tuple[str, ...] = ()
    hands_to: tuple[str, ...] = ()
    reports_reached: bool = False

    @property
    def needs_vertices(self) -> bool:
        """Whether it answers only where the compiler has shown that the extremes lie at the domain's vertices."""
        return self.structure == "vertices" and not self.hands_to

    def with_defaults(self, given: Mapping[str, float]) -> dict[str, float]:
        return {option.name: option.default for option in self.options if option.default is not None} | dict(given)


def _share(name: str, default: float, summary: str) -> Option:
    return Option(name, float, default, summary, "a number between 0 and 1", lambda value: 0 < value < 1)


def _samples(summary: str) -> Option:
    allowed = f"a whole number from 1 to {limits.SAMPLES:,}"
    return Option("samples", int, None, summary, allowed, lambda value: 1 <= value <= limits.SAMPLES)


def _finite(name: str, default: float | None, summary: str, least: float) -> Option:
    return Option(name, float, default, summary, f"at least {least}", lambda value: least <= value < math.inf)


_COVERAGE = _share("coverage", 0.99, "the share of the parameter distribution that the set must hold")
_SCALED = Option("scaled", bool, True, "weigh each direction by its own spread", "true or false", lambda value: True)
_TOLERANCE = _share("tolerance", 0.01, "the gap to aim for, as a share of the quantity's width")
_EFFORT = Option(
    "effort",
    float,
    1,
    "how many times the usual budget of work to allow",
    "a number from 0.01 to 1,000,000",
    lambda value: 0.01 <= value <= 1e6,
)
_TESTING = (
    _COVERAGE,
    _share("error", 0.01088, "the largest probability that the claim is wrong"),
    _finite("bayes_factor", 9000, "the evidence that the test demands", 1),
    _samples("how many samples shape the candidate set"),
    _finite("epsilon", None, "extra bloat on the candidate set", 0),
    _SCALED,
)
_LEARNING = (
    _COVERAGE,
    _share("error", 0.01, "the largest probability that the claim is wrong"),
    _samples("how many samples to use; the coverage then follows from them"),
    _SCALED,
)


_METHODS = "urdl.backends.methods"
# The distance between two zonotopes can take a linear program.
_MEASURING = ("highspy",)
# A sample is one value of each parameter, and covers all that is left open. It cannot cover jitter, or other values.
_SAMPLED = FINITE_TIME | {Feature.SCHEDULE}


def _tested(name: str, summary: str, **more: Any) -> Method:
    backend = f"{_METHODS}.hypothesis.loop:reach"
    return Method(name, "statistical", f"{summary}, bloated and tested", backend, _SAMPLED, _TESTING, **more)


METHODS = {
    method.name: method
    for method in (
        Method(
            "auto",
            None,
            "the best guarantee that it can afford, with sampling as the last resort",
            "urdl.backends.queries.auto:reach",
            ALL_TIME | CHANGING,
            covers="interval",
            verifier="urdl.backends.queries.auto:verify",
            structure="vertices",
            hands_to=("vertices", "enclosure", "box_bloat"),
        ),
        Method(
            "vertices",
            "exact",
            "the hull of the sets at the domain's vertices",
            f"{_METHODS}.vertices.reach:reach",
            FINITE_TIME,
            flowpipe=f"{_METHODS}.vertices.flowpipe:VertexHull",
            structure="vertices",
        ),
        Method(
            "enclosure",
            "sound",
            "a proved outer bound, with a reached inner bound beside it",
            f"{_METHODS}.enclosure.reach:reach",
            ALL_TIME | CHANGING,
            (_TOLERANCE, _EFFORT),
            covers="interval",
            flowpipe=f"{_METHODS}.enclosure.flowpipe:Enclosure",
            special={
                Feature.ENDLESS: f"{_METHODS}.enclosure.endless",
                Feature.STABILITY: f"{_METHODS}.enclosure.stability",
            },
            reports_reached=True,
        ),
        _tested("box_bloat", "the bounding box of sampled sets"),
        _tested("bloat_mean", "the nominal system's set", libraries=_MEASURING),
        _tested("max_sv", "the set of the system with the largest singular value", libraries=_MEASURING),
        _tested("enclose_orh", "an oriented rectangular hull of sampled sets"),
        _tested("uniform_orh", "an oriented rectangular hull over the vertices and a grid", structure="grid"),
        Method(
            "model_learn",
            "pac",
            "a linear model learned from samples",
            f"{_METHODS}.learning.model:reach",
            _SAMPLED,
            _LEARNING,
        ),
    )
}


def find_method(spelling: str) -> Method | None:
    """Method names ignore case and underscores, so that the paper's `boxBloat` works."""
    wanted = spelling.replace("_", "").lower()
    return next((method for name, method in METHODS.items() if name.replace("_", "") == wanted), None)
