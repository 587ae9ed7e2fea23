"""Models as Python objects. Each method writes one query of the language, and sends it the usual way through."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from urdl import driver
from urdl.api import queries
from urdl.api import values as api_values
from urdl.api.errors import ModelError, bad_argument, foreign_errors, public_errors, warn
from urdl.api.labels import Labels
from urdl.api.results import (
    Displayed,
    LmeResult,
    MarginResult,
    ReachResult,
    SensitivityResult,
    SimulateResult,
    StepInfoResult,
    TuneResult,
    VerifyResult,
    result_of,
)
from urdl.api.sets import started_in
from urdl.diagnostics import Diagnostic
from urdl.driver.queries import Runner, Settings
from urdl.interop import statespace
from urdl.problem.outcome import Failure, Outcome, Status
from urdl.problem.queries import Plot, TimedQuery
from urdl.problem.system import System
from urdl.semantics.program import Program
from urdl.syntax import tree
from urdl.syntax.parser import parse
from urdl.syntax.source import from_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Number = float | str
Interval = tuple[Number, Number]


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """An uncertain linear system, from `load`, `loads`, `from_matrices` or `from_statespace`. It never changes.

    A query takes `at=time` or `during=(start, end)`, with `step`. The end may be `math.inf`. `using` names a method.
    Further keywords are the method's options, or `seed`, `timeout`, `jobs` and `scheduler`.
    """

    __module__ = "urdl"

    _program: Program
    _name: str
    _generation: int = 0
    _labels: Labels = field(default_factory=Labels)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._system().declared)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The range of each uncertain parameter."""
        domain = self._system().domain
        ranges = zip(domain.region.lower.tolist(), domain.region.upper.tolist(), strict=True)
        return dict(zip(domain.names, ranges, strict=True))

    @property
    def inputs(self) -> dict[str, tuple[float, float]]:
        """The bounds of each input."""
        return {given.name: (given.lower, given.upper) for given in self._system().inputs}

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._program.outputs.names) if self._program.outputs else ()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The compiler's warnings."""
        return self._program.diagnostics

    @public_errors()
    def override(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """The model with other constants, parameters, input ranges or initial ranges, as after `with`.

        A tuple is a range, a number or an array is a value, and a string is an expression such as `"8 +/- 10%"`.
        """
        writer = api_values.Writer(f"_override{self._generation + 1}_")
        clauses = api_values.overrides(self._labels.keyed({**(values or {}), **named}), writer)
        program = driver.checked(self._program.override(clauses, writer.constants))
        return replace(self, _program=program, _generation=self._generation + 1)

    @public_errors()
    def lme(self) -> LmeResult:
        """The LME closure report."""
        return self._ask("check lme", {})

    @public_errors()
    def reach(
        self,
        *quantities: str | Iterable[str],
        at: Number | None = None,
        during: Interval | None = None,
        step: Number | None = None,
        using: str | None = None,
        **options: Any,
    ) -> ReachResult:
        """The reachable set of all the states, or of these quantities."""
        ending = queries.ending(at, during, step, using, options)
        return self._ask(
            " ".join(filter(None, ("reach", queries.quantities(quantities, self._labels), ending))), options, during
        )

    @public_errors()
    def verify(
        self,
        claim: str,
        /,
        *,
        at: Number | None = None,
        during: Interval | None = None,
        step: Number | None = None,
        using: str | None = None,
        **options: Any,
    ) -> VerifyResult:
        """A verdict on a property, such as `"x <= 5"` or `"never abs(x) <= 0.1"`, or with no time on `"stable"`."""
        claimed = queries.claimed(claim, self._labels, at, during, step)
        return self._ask(f"verify {claimed}{queries.method(using, options)}", options, during)

    @public_errors()
    def simulate(
        self,
        runs: int | None = None,
        *,
        at: Number | None = None,
        during: Interval | None = None,
        step: Number | None = None,
        **options: Any,
    ) -> SimulateResult:
        """The nominal trajectory, or so many sampled ones."""
        count = "" if runs is None else f" {api_values.scalar('runs', runs)}"
        return self._ask(f"simulate{count} {queries.ending(at, during, step, None, options)}", options, during)

    @public_errors()
    def margin(
        self,
        claim: str,
        /,
        *,
        at: Number | None = None,
        during: Interval | None = None,
        step: Number | None = None,
        using: str | None = None,
        parameters: str | Iterable[str] = (),
        **options: Any,
    ) -> MarginResult:
        """How far the ranges of all the parameters, or of these, can grow before the property fails."""
        names = ", ".join(api_values.word("parameters", name, indexed=True) for name in queries.listed(parameters))
        ending = (f" for {names}" if names else "") + queries.method(using, options)
        return self._ask(f"margin {queries.claimed(claim, self._labels, at, during, step)}{ending}", options, during)

    @public_errors()
    def sensitivity(
        self,
        quantity: str,
        /,
        *,
        at: Number | None = None,
        during: Interval | None = None,
        step: Number | None = None,
        using: str | None = None,
        **options: Any,
    ) -> SensitivityResult:
        """The parameters, ranked by how much of the quantity's range goes when each is fixed."""
        ending = queries.ending(at, during, step, using, options)
        return self._ask(f"sensitivity {queries.quantities([quantity], self._labels)} {ending}", options, during)

    @public_errors()
    def stepinfo(
        self,
        quantity: str,
        /,
        *,
        origin: Number | None = None,
        within: str | float | None = None,
        using: str | None = None,
        **options: Any,
    ) -> StepInfoResult:
        """The figures of a step from 0, or from `origin`. The settling band `within` is `"5%"`, or the share 0.05."""
        start = "" if origin is None else f" from {api_values.scalar('origin', origin)}"
        ending = f"{start}{queries.band(within)}{queries.method(using, options)}"
        return self._ask(f"stepinfo {queries.quantities([quantity], self._labels)}{ending}", options)

    @public_errors()
    def tune(
        self, ranges: Mapping[str, Interval], /, *claims: str, using: str | None = None, **options: Any
    ) -> TuneResult:
        """Values of these constants for which the claims are proved. A claim is what follows `verify` in a file.

        For instance, `tune({"kp": (1, 10)}, "x <= 1.1 during [0, 5]", "stable")`.
        """
        above = [queries.verification(claim, self._labels) for claim in claims]
        if not above:
            raise bad_argument("claim", "there is no claim to meet", 'add one, such as `"x <= 1 during [0, 5]"`')
        return self._ask(f"tune {queries.ranges(ranges)}{queries.method(using, options)}", options, above=above)

    def to_control(self, values: Mapping[str, Any] | None = None, /, *, dt: float | None = None, **named: Any) -> Any:
        """A python-control system at these values of the parameters, with the others at their nominal ones."""
        with foreign_errors("to_control"):
            return statespace.to_control(self._matrices({**(values or {}), **named}), dt)

    def to_scipy(self, values: Mapping[str, Any] | None = None, /, *, dt: float | None = None, **named: Any) -> Any:
        """The same as a `scipy.signal` system. `dt` is the length of a discrete step."""
        with foreign_errors("to_scipy"):
            return statespace.to_scipy(self._matrices({**(values or {}), **named}), dt)

    def __repr__(self) -> str:
        return f"Model {self._name}: {self._program.summary}"

    @public_errors()
    def _system(self) -> System:
        return driver.system_of(self._program, self._name)

    def _matrices(self, values: Mapping[str, Any]) -> statespace.StateSpace:
        system = self._system()
        states, dynamics, outputs = self._program.as_written()
        point = statespace.parameter_point(system.domain, values, system.schedule)
        system = replace(system, states=states, dynamics=dynamics)
        return statespace.statespace_at(system, outputs if outputs.names else None, point)

    def _ask(
        self, text: str, options: Mapping[str, Any], during: Interval | None = None, above: Sequence[tree.Verify] = ()
    ) -> Any:
        if during is not None and queries.is_infinite(during[1]) and self._program.scope.hides("inf"):
            raise bad_argument(
                "during", "this model declares `inf`, so its time cannot be endless", "rename that `inf`"
            )
        query = driver.checked(self._program.ask([*above, queries.statement(text)])).queries[-1]
        settings = queries.settings(options)
        outcome = Runner(settings).run(query)
        result = result_of(outcome, partial(_paint, self._program, self._labels, settings))
        if outcome.failure:
            error = ModelError([outcome.failure.at(query.span)])
            error.result = result if outcome.answer else None
            raise error
        return result


@public_errors()
def load(path: str | os.PathLike[str], *, initial: Any = None, constants: Mapping[str, Any] | None = None) -> Model:
    """The model in a `.urs`, SpaceEx or Flow* file, or a standard model. Its queries are checked but not run.

    `initial` is a set that takes the place of its `init` lines. `constants` gives it numbers and matrices by name.
    """
    return _model(driver.open_file(_name(path)), initial, constants)


@public_errors()
def loads(text: str, *, initial: Any = None, constants: Mapping[str, Any] | None = None) -> Model:
    """The same from text. Paths in it are relative to the current folder."""
    if not isinstance(text, str):
        raise bad_argument("text", f"the text must be a string, not a {type(text).__name__}", "for a file, use `load`")
    return _model(parse(from_text(text, "<string>")), initial, constants)


@public_errors()
def run(
    path: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] = "",
    seed: int = 0,
    timeout: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Any]:
    """A `Result` for each of the file's own queries. One that could not finish has an `error`, and stops no other.

    `overrides` are as in `Model.override`. Plots are written under `out`.
    """
    settings = queries.settings({"seed": seed, "timeout": timeout, "jobs": jobs, "scheduler": scheduler})
    writer = api_values.Writer()
    program = driver.build(
        driver.open_file(_name(path)), api_values.overrides(overrides or {}, writer), writer.constants
    )
    warn(program.diagnostics)
    runner, outcomes = Runner(replace(settings, out=Path(out))), list[Outcome]()
    for query in program.queries:
        outcomes.append(runner.run(query, outcomes))
    return [result_of(outcome, partial(_paint, program, Labels(), settings)) for outcome in outcomes]


def _name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise bad_argument("path", f"expected a path or a standard model's name, not a {type(path).__name__}")
    if "\n" in (name := os.fsdecode(path)) and not os.path.lexists(name):
        raise bad_argument("path", "this looks like the text of a model, and not its path", "use `urdl.loads`")
    return name


def _model(file: tree.File, initial: Any, constants: Mapping[str, Any] | None) -> Model:
    given = {
        api_values.word("constant", name): api_values.array(name, each) for name, each in (constants or {}).items()
    }
    program = driver.build(file, (), given) if initial is None else started_in(initial, file, given)
    warn(program.diagnostics)
    return Model(program, file.source.name)


@public_errors()
def _paint(
    program: Program,
    labels: Labels,
    settings: Settings,
    outcome: Outcome,
    quantities: tuple[str, ...],
    axes: "Axes | None",
) -> "Axes":
    from urdl.report.plot import PlotError, draw

    if not isinstance(outcome.query, TimedQuery) or outcome.failure:
        raise bad_argument("plot", f"this `{outcome.kind}` result has nothing to draw")
    statement = queries.statement(f"plot {queries.quantities(quantities, labels)}")
    (query,) = driver.checked(program.ask([statement], [outcome.query])).queries
    assert isinstance(query, Plot)
    try:
        return draw(query, [outcome], Runner(settings).plot_backends(), axes)
    except PlotError as error:
        raise ModelError([Failure(str(error), Status.INVALID).at(query.span)]) from None
