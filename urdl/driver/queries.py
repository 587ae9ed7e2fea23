"""From a compiled query to its outcome."""

import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from urdl.backends.queries import dispatch
from urdl.driver.best import BestSoFar
from urdl.driver.imports import preload, tuner
from urdl.files import native
from urdl.problem.context import Context, NotApplicable, Unfinished
from urdl.problem.outcome import Failure, Interrupted, Outcome, Status
from urdl.problem.queries import Margin, Plot, Query, Reach, TimedQuery, Tune
from urdl.problem.results import Answer, ReachAnswer, SimulateAnswer
from urdl.workers import ClusterError, Spread, one_blas_thread

if TYPE_CHECKING:
    from urdl.report.plot import Backends
    from urdl.workers.child import Link

# After its deadline a query may still stop by itself, and so close its workers in good order.
_GRACE_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 3600.0


@dataclass(frozen=True)
class Settings:
    """Only `seed` can change an answer. Plots go under `out`, and one with no file may open a `window`."""

    seed: int = 0
    timeout: float | None = None
    jobs: int = 1
    scheduler: str | None = None
    out: Path = Path()
    window: bool = False


class Runner:
    """Runs queries one by one. A fault in URDL itself is raised; every other trouble is the outcome's `failure`."""

    def __init__(self, settings: Settings, progress: Callable[[str, float, float], None] = Context.progress) -> None:
        self._settings = settings
        self._progress = progress
        self._cluster_failure: Failure | None = None

    def run(self, query: Query, earlier: Sequence[Outcome] = ()) -> Outcome:
        """A `plot` draws on the `earlier` outcomes."""
        if isinstance(query, Plot):
            return self._plot(query, _sources(query, earlier))
        if not isinstance(query, TimedQuery | Tune):
            return Outcome(query)
        if self._cluster_failure:
            return Outcome(query, failure=self._cluster_failure)
        try:
            attempt = attempt_here if self._settings.timeout is None else attempt_in_child
            return attempt(query, self._settings, self._progress)
        except ClusterError as error:
            self._cluster_failure = Failure(str(error), Status.INVALID)
            return Outcome(query, failure=self._cluster_failure)

    def plot_backends(self) -> "Backends":
        from urdl.backends.replay.trajectory import trajectory
        from urdl.report.plot import Backends

        def answer(query: TimedQuery) -> Answer:
            outcome = self.run(query)
            if outcome.answer is None:
                raise Unfinished(outcome.failure and outcome.failure.message)
            return outcome.answer

        return Backends(answer, trajectory)

    def _plot(self, query: Plot, sources: Sequence[Outcome]) -> Outcome:
        from urdl.report.plot import PlotError, plot

        for source in sources:
            if source.failure:
                message = f"There is nothing to draw, since the query on line {source.query.span.line} has no answer."
                return Outcome(query, failure=Failure(message, source.status))
        path = None if query.path is None else self._settings.out / native(query.path)
        if path is not None or self._settings.window:
            import_module("urdl.report.plot.figure")
        backends, started = self.plot_backends(), time.perf_counter()
        try:
            outcome = Outcome(query, plot(query, sources, backends, path, self._settings.window))
        except PlotError as error:
            outcome = Outcome(query, failure=Failure(str(error), Status.INVALID))
        return replace(outcome, seconds=time.perf_counter() - started)


def _sources(plot: Plot, earlier: Sequence[Outcome]) -> list[Outcome]:
    results = [outcome for outcome in earlier if isinstance(outcome.query, TimedQuery)]
    labelled = {outcome.query.label: outcome for outcome in results}
    return [labelled[label] for label in plot.sources if label in labelled] if plot.sources else results[-1:]


def attempt_here(
    query: TimedQuery | Tune,
    settings: Settings,
    progress: Callable[[str, float, float], None],
    on_start: Callable[[], None] = lambda: None,
    on_offer: Callable[[Answer | None], None] | None = None,
) -> Outcome:
    preload(query)
    best = BestSoFar(on_offer)
    # What the parts of any other query offer is no answer to it.
    offer = best.offer if isinstance(query, Reach | Margin | Tune) else Context.offer
    with one_blas_thread(), _workers(settings) as spread:
        on_start()
        deadline = None if settings.timeout is None else time.monotonic() + settings.timeout
        started = time.perf_counter()
        try:
            outcome = _answer(query, Context(settings.seed, deadline, progress, spread, offer))
        except KeyboardInterrupt:
            raise Interrupted(query, best.answer(), time.perf_counter() - started) from None
        if outcome.failure and deadline is not None and time.monotonic() > deadline:
            outcome = replace(outcome, answer=best.answer())
        return replace(outcome, seconds=time.perf_counter() - started)


@contextmanager
def _workers(settings: Settings) -> Iterator[Callable[..., Iterator[Any]]]:
    if settings.scheduler is not None:
        from urdl.workers.cluster import Cluster

        with closing(Cluster(settings.scheduler)) as cluster:
            yield Spread(cluster)
    elif settings.jobs > 1:
        from urdl.workers.local import Pool

        with closing(Pool(settings.jobs)) as pool:
            yield Spread(pool)
    else:
        yield map


def _answer(query: TimedQuery | Tune, context: Context) -> Outcome:
    try:
        answer = tuner()(query, context) if isinstance(query, Tune) else dispatch.answer(query, context)
        _refuse_overflow(answer)
    except Unfinished as error:
        return Outcome(query, failure=Failure(str(error), Status.UNDECIDED))
    except MemoryError:
        return Outcome(query, failure=Failure("The query ran out of memory.", Status.UNDECIDED))
    except NotApplicable as error:
        return Outcome(query, failure=Failure(str(error), Status.INVALID))
    return Outcome(query, answer)


def _refuse_overflow(answer: Answer) -> None:
    """The last guard against an infinity or a NaN that would be printed as a bound."""
    arrays = [answer.trajectories] if isinstance(answer, SimulateAnswer) else []
    if isinstance(answer, ReachAnswer):
        arrays = [bound for each in answer.sets for bound in (each.lower, each.upper)]
    if arrays and not np.isfinite(np.concatenate(arrays)).all():
        raise Unfinished("The values overflow: they grow beyond what floating point can hold. Try an earlier time.")


def attempt_in_child(
    query: TimedQuery | Tune, settings: Settings, progress: Callable[[str, float, float], None]
) -> Outcome:
    """One call into LAPACK or a solver can take minutes, and only killing its process stops it."""
    from urdl.workers.child import Child

    preload(query)
    child = Child.start(_report_attempt, query, settings)
    started, allowed, finished = time.monotonic(), np.inf, False
    best: Answer | None = None
    try:
        while (left := started + allowed - time.monotonic()) > 0:
            match child.link.receive(min(left, _LONGEST_WAIT_SECONDS)):
                case ["started"]:
                    started, allowed = time.monotonic(), (settings.timeout or 0) + _GRACE_SECONDS
                case ["progress", task, done, total]:
                    progress(task, done, total)
                case ["offered", answer]:
                    best = answer
                case ["raised", error]:
                    raise error
                case ["done", answer, failure, seconds]:
                    finished = True
                    return Outcome(query, answer, failure, seconds)
        message = "The query ran out of time."
    except EOFError:
        message = "The query's process was killed, perhaps for lack of memory."
    except KeyboardInterrupt:
        raise Interrupted(query, best, time.monotonic() - started) from None
    finally:
        if finished:
            child.release()
        else:
            child.kill()
    return Outcome(query, best, Failure(message, Status.UNDECIDED), time.monotonic() - started)


def _report_attempt(parent: "Link", query: TimedQuery | Tune, settings: Settings) -> None:
    def progress(task: str, done: float, total: float) -> None:
        parent.send(["progress", task, done, total])

    def offered(answer: Answer | None) -> None:
        parent.send(["offered", answer])

    try:
        outcome = attempt_here(query, settings, progress, lambda: parent.send(["started"]), offered)
    except Exception as error:
        error.add_note(traceback.format_exc())
        parent.send(["raised", error])
    else:
        parent.send(["done", outcome.answer, outcome.failure, outcome.seconds])
