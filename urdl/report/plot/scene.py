"""From results to a picture: which layers each kind of result gives, and what the view must hold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from urdl.problem.context import NotApplicable, Unfinished
from urdl.problem.methods import METHODS
from urdl.problem.outcome import Outcome
from urdl.problem.properties import Property, Stability
from urdl.problem.queries import (
    Margin,
    MethodChoice,
    Plot,
    Query,
    Reach,
    Sensitivity,
    Simulate,
    StepInfo,
    Structure,
    TimedQuery,
    Tune,
    Verify,
)
from urdl.problem.results import (
    Answer,
    Counterexample,
    MarginAnswer,
    ReachAnswer,
    ReachSet,
    SensitivityAnswer,
    SimulateAnswer,
    StepInfoAnswer,
    UnstableMember,
    VerifyAnswer,
)
from urdl.problem.system import Quantities, System
from urdl.report.plot.geometry import clipped, projection, rectangle
from urdl.report.plot.layers import Bars, Layer, Limits, Picture, PlotError
from urdl.report.plot.quantities import Mixture, mixture, wanted_of
from urdl.report.plot.spectrum import spectrum
from urdl.report.plot.step import marked
from urdl.sets.arrays import Floats
from urdl.sets.shapes import Box

Watching = TypeVar("Watching", bound=TimedQuery)

_DIRECTIONS = 24
_MOST_BARS = 25
_MOST_RUNS = 2000
_LONGEST_TITLE = 70
# An endless set is drawn for this share of the time before it.
_BEYOND = 0.15


@dataclass(frozen=True)
class Backends:
    """A verdict holds no sets and no trajectory, so its plot asks for them through these."""

    answer: Callable[[TimedQuery], Answer]
    trajectory: Callable[[System, Quantities, Counterexample], SimulateAnswer]


@dataclass
class _Scene:
    """Each unsafe region is a legend entry, the times at which it applies, and its half-planes in the picture."""

    layers: list[Layer] = field(default_factory=list)
    regions: list[tuple[str, Limits, list[tuple[Floats, float]]]] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def compose(plot: Plot, sources: Sequence[Outcome], backends: Backends) -> tuple[Picture | Bars, tuple[str, ...]]:
    """The picture of these results, and notes on what it leaves out."""
    if not sources:
        raise PlotError("There is no result to plot. Ask for one first, such as `reach during [0, 10]`.")
    match sources:
        case [Outcome(query=Sensitivity() as query, answer=SensitivityAnswer() as answer)]:
            return _bars(query, answer), ()
        case [Outcome(query=Verify(property=Stability()) | Margin(property=Stability()) as query, answer=answer)]:
            notes = ("A result of `stable` is drawn as eigenvalues.",) if plot.quantities.names else ()
            return _spectrum(query, answer), notes
        case [Outcome(query=TimedQuery() as query)] if not plot.quantities.names and len(_watched(query).names) == 1:
            plot = replace(plot, system=query.system, quantities=_watched(query))
    if not 1 <= len(plot.quantities.names) <= 2:
        raise PlotError("Name one quantity to plot against time, or two to plot against each other.")

    scene = _Scene()
    for source in sources:
        _add(scene, plot, source, backends)
    if not scene.layers:
        raise PlotError(" ".join(["There is nothing to draw.", *scene.notes]))
    if not all(np.all(np.abs(path) < 1e300) for layer in scene.layers for path in layer.paths):
        raise PlotError("The values are too large to draw.")
    timed = len(plot.quantities.names) == 1
    x_limits, y_limits = _view(scene, timed)
    layers = [*scene.layers, *_unsafe_layers(scene, x_limits, y_limits, timed)]
    steps = all(isinstance(source.query, TimedQuery) and source.query.system.discrete for source in sources)
    x_label, y_label = ["step" if steps else "time", *plot.quantities.names][-2:]
    title = scene.titles[0] if len(scene.titles) == 1 else ""
    return Picture(title, x_label, y_label, x_limits, y_limits, layers, steps), tuple(scene.notes)


def _watched(query: TimedQuery) -> Quantities:
    if isinstance(query, Verify | Margin):
        return query.property.quantities
    assert isinstance(query, Reach | Simulate | Sensitivity | StepInfo)
    return query.quantities


def _bars(query: Sensitivity, answer: SensitivityAnswer) -> Bars:
    if not answer.ranking:
        raise PlotError("The model has no uncertain parameter, so there is nothing to draw.")
    shown = answer.ranking[:_MOST_BARS]
    title = f"Sensitivity of {_short(query.quantities.names[0])}, from {answer.basis}"
    if len(shown) < len(answer.ranking):
        title += f" (the first {len(shown)} of {len(answer.ranking)})"
    return Bars(title, [entry.parameter for entry in shown], [entry.share for entry in shown])


def _spectrum(query: Verify | Margin, answer: Answer | None) -> Picture:
    if isinstance(query, Margin) and isinstance(answer, MarginAnswer):
        return spectrum(_at_margin(query, answer).system, f"stable: {_holds(answer)}", answer.counterexample)
    assert isinstance(answer, VerifyAnswer)
    return spectrum(query.system, f"stable: {answer.verdict}", answer.counterexample)


def _holds(answer: MarginAnswer) -> str:
    return f"holds up to a factor of {answer.holds_up_to:.10g}" if answer.holds_up_to else "is not proved"


def _add(scene: _Scene, plot: Plot, source: Outcome, backends: Backends) -> None:
    label = source.query.label
    match _extended(plot, source, backends):
        case Reach() as query, ReachAnswer() as answer:
            scene.layers.append(_sets(query, answer, _from_held(plot, query), label, backends))
        case Simulate() as query, SimulateAnswer() as answer:
            paths = _paths(answer, _from_held(plot, query))
            runs = "nominal run" if query.runs is None else f"{len(paths)} sampled run{'s' * (len(paths) > 1)}"
            scene.layers.append(Layer("runs", _named(label, runs), paths))
        case Verify(property=Stability()) | Margin(property=Stability()), _:
            raise PlotError("A result of `stable` is drawn as eigenvalues, so it needs a plot of its own.")
        case Verify() as query, VerifyAnswer() as answer:
            scene.titles.append(f"{_short(query.property.text)}: {answer.verdict}")
            _add_verdict(scene, plot, query, answer.counterexample, backends)
        case Margin() as query, MarginAnswer() as answer:
            scene.titles.append(f"{_short(query.property.text)}: {_holds(answer)}")
            _add_verdict(scene, plot, _at_margin(query, answer), answer.counterexample, backends)
        case StepInfo() as query, StepInfoAnswer() as answer:
            _add_step(scene, plot, query, answer, backends)
        case Tune(), _:
            raise PlotError("A `tune` result has only values to show. Plot a query that has them in its `with`.")
        case Sensitivity(), SensitivityAnswer():
            raise PlotError("A `sensitivity` result is drawn as bars, so it needs a plot of its own.")
        case _:
            raise PlotError(f"{_subject(source.query.label)} has no answer to draw.")


def _extended(plot: Plot, source: Outcome, backends: Backends) -> tuple[Query, Answer | None]:
    """A result of all the states is asked again for a quantity that also has a parameter or an input in it."""
    query = source.query
    if not isinstance(query, Reach | Simulate) or not query.system.is_whole(query.quantities.names):
        return query, source.answer
    wanted = wanted_of(plot, query, query.quantities)
    if wanted is None or all(mixture(wanted, query.quantities).found):
        return query, source.answer
    query = _for_other_quantities(replace(query, quantities=wanted))
    try:
        return query, backends.answer(query)
    except (Unfinished, NotApplicable) as reason:
        raise PlotError(f"There is nothing to draw. {reason}") from None


def _for_other_quantities(query: Watching) -> Watching:
    """Exactness at the vertices was shown only for the quantities that were first asked for."""
    method = MethodChoice() if METHODS[query.method.name].needs_vertices else query.method
    return replace(query, method=method, structure=Structure(preserving=query.structure.preserving))


def _from_held(plot: Plot, query: Reach | Simulate) -> Mixture:
    wanted = wanted_of(plot, query, query.quantities)
    found = mixture(wanted or plot.quantities, query.quantities, comparable=wanted is not None)
    for name, present in zip(plot.quantities.names, found.found, strict=True):
        if not present:
            listed = ", ".join(plot.quantities.names)
            raise PlotError(f"{_subject(query.label)} does not hold `{name}`. Ask for it, as in `reach {listed} ...`.")
    return found


def _sets(query: Reach, answer: ReachAnswer, mixed: Mixture, label: str | None, backends: Backends) -> Layer:
    guarantee = answer.guarantee
    claim = guarantee.kind if guarantee.coverage is None else f"{100 * guarantee.coverage:.10g}% coverage"
    label = _named(label, f"{answer.method}, {claim}")
    if len(mixed.weights) == 2:
        outlines = [projection(each.shape, mixed.weights) for each in answer.sets]
        if guarantee.coverage is None and isinstance(answer.sets[0].shape, Box):
            outlines = _corners_cut(outlines, query, answer.method, mixed.weights, backends)
        return Layer("sets", label, [outline + mixed.offset for outline in outlines])
    ranges = np.array([_range(each, mixed.weights[0]) for each in answer.sets]) + mixed.offset
    times = np.array([each.time for each in answer.sets], dtype=float)
    if times[-1, 1] == np.inf:
        label = f"{label}; the last set holds for ever"
        times[-1, 1] = times[-1, 0] + _BEYOND * (times[-1, 0] - times[0, 0] or 1.0)
    if guarantee.covers == "interval":
        times, ranges = times.ravel(), np.repeat(ranges, 2, axis=0)
    else:
        times = times[:, 0]
    outline = np.column_stack([np.concatenate([times, times[::-1]]), np.concatenate([ranges[:, 0], ranges[::-1, 1]])])
    return Layer("sets" if guarantee.covers == "interval" else "instants", label, [outline])


def _corners_cut(outlines: list[Floats], query: Reach, method: str, plane: Floats, backends: Backends) -> list[Floats]:
    """A proof reports boxes, which hide the set's shape. The same proof in slanted directions brings it out."""
    widths = np.median([np.ptp(outline, axis=0) for outline in outlines], axis=0)
    # An endless query would choose other windows for other quantities.
    if query.when.endless or not np.all((widths > 1e-100) & (widths < 1e100)):
        return outlines
    angles = np.linspace(0, np.pi, _DIRECTIONS if len(outlines) == 1 else _DIRECTIONS // 2, endpoint=False)
    normals = np.stack([np.cos(angles), np.sin(angles)], axis=1) * widths.min() / widths
    slanted = Quantities(
        [f"direction {k}" for k in range(len(normals))], query.quantities.matrix.mix_rows(normals @ plane)
    )
    try:
        bounds = backends.answer(replace(query, quantities=slanted, method=replace(query.method, name=method)))
    except (Unfinished, NotApplicable):
        return outlines
    assert isinstance(bounds, ReachAnswer)
    sides = np.vstack([normals, -normals])
    cut = (
        clipped(outline, zip(sides, np.concatenate([each.lower, -each.upper]), strict=True))
        for outline, each in zip(outlines, bounds.sets, strict=True)
    )
    # Rounding can cut away all of a set that has no area.
    return [new if len(new) else old for new, old in zip(cut, outlines, strict=True)]


def _range(reached: ReachSet, weights: Floats) -> Limits:
    (used,) = np.nonzero(weights)
    if len(used) == 1:
        low, high = sorted(weights[used[0]] * np.array([reached.lower[used[0]], reached.upper[used[0]]]))
        return low, high
    below, above = reached.shape.support(np.array([-weights, weights]))
    return -below, above


def _paths(answer: SimulateAnswer, mixed: Mixture) -> list[Floats]:
    runs = answer.trajectories[:_MOST_RUNS] @ mixed.weights.T + mixed.offset
    return [run if run.shape[1] == 2 else np.column_stack([answer.times, run]) for run in runs]


def _at_margin(query: Margin, answer: MarginAnswer) -> Verify:
    """The same question on the ranges that were proved. What was known of the declared ranges does not carry over."""
    system, domain = query.system, query.system.domain
    if answer.holds_up_to:
        declared = zip(domain.names, zip(domain.region.lower, domain.region.upper, strict=True), strict=True)
        lower, upper = np.array([answer.ranges.get(name, ends) for name, ends in declared]).reshape(-1, 2).T
        system = replace(system, domain=replace(domain, region=replace(domain.region, lower=lower, upper=upper)))
    label = query.label or ("proved ranges" if answer.holds_up_to else "declared ranges")
    return Verify(
        span=query.span, label=label, system=system, when=query.when, property=query.property, outputs=query.outputs
    )


def _add_verdict(
    scene: _Scene, plot: Plot, query: Verify, run: Counterexample | UnstableMember | None, backends: Backends
) -> None:
    wanted = wanted_of(plot, query, query.property.quantities)
    if wanted is None:
        listed = ", ".join(plot.quantities.names)
        raise PlotError(f"{_subject(query.label)} is of another model, on which `{listed}` cannot be drawn.")
    itself = mixture(wanted, wanted)
    reach = Reach(span=query.span, system=query.system, when=query.when, quantities=wanted)
    reach = replace(reach, method=query.method, structure=query.structure)
    if not all(mixture(wanted, query.property.quantities).found):
        reach = _for_other_quantities(reach)
    try:
        bounds = backends.answer(reach)
        assert isinstance(bounds, ReachAnswer)
        scene.layers.append(_sets(reach, bounds, itself, query.label, backends))
    except (Unfinished, NotApplicable) as reason:
        scene.notes.append(f"The plot shows no bounds. {reason}")
    if isinstance(run, Counterexample):
        paths = _paths(backends.trajectory(query.system, wanted, run), itself)
        scene.layers.append(Layer("counterexample", f"counterexample, at {run.time:.4g}", paths))
    times = float(query.when.instants[0]), float(query.when.instants[-1])
    scene.regions += [(label, times, sides) for label, sides in _regions(query.property, wanted)]


def _add_step(scene: _Scene, plot: Plot, query: StepInfo, answer: StepInfoAnswer, backends: Backends) -> None:
    reach = query.as_reach(query.quantities, query.when)
    mixed = _from_held(plot, reach)
    if not answer.band.sets:
        raise PlotError(f"{_subject(query.label)} has no band of responses to draw.")
    band = _sets(reach, answer.band, mixed, query.label, backends)
    scene.titles.append(f"Step response of {_short(answer.name)}")
    # The figures are those of the quantity itself, and not of a multiple of it.
    is_itself = np.array_equal(mixed.weights, [[1.0]]) and not mixed.offset.any()
    scene.layers += marked(band, query, answer.figures) if is_itself else [band]


def _regions(broken: Property, wanted: Quantities) -> Iterator[tuple[str, list[tuple[Floats, float]]]]:
    """Each bad region's half-planes, `normal @ point >= bound`. One on other quantities can only be left out."""
    mixed = mixture(broken.quantities, wanted)
    normals = np.pad(mixed.weights, ((0, 0), (2 - len(wanted.names), 0)))
    for region in broken.bad:
        sides = [
            (side.sign * normals[side.quantity], side.sign * (side.limit - mixed.offset[side.quantity]))
            for side in region
            if mixed.found[side.quantity]
        ]
        if sides:
            yield "unsafe" if len(sides) == len(region) else "unsafe, under further conditions", sides


def _view(scene: _Scene, timed: bool) -> tuple[Limits, Limits]:
    """Limits that hold all the layers, and the edge of each unsafe region that is near enough to matter."""
    points = np.concatenate([path for layer in scene.layers for path in layer.paths])
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    span = np.where(high - low > 1e-12 * size + 1e-280, high - low, np.where(size > 1e-280, size, 1.0))
    middle = (low + high) / 2
    for _, _, sides in scene.regions:
        if edge := _nearest_corner(middle, span, sides):
            low, high = np.minimum(low, edge), np.maximum(high, edge)
    span = np.maximum(span, high - low)
    room = span * [0.02 if timed else 0.08, 0.08]
    (left, bottom), (right, top) = (low - room).tolist(), (high + room).tolist()
    return (left, right), (bottom, top)


def _nearest_corner(middle: Floats, span: Floats, sides: list[tuple[Floats, float]]) -> list[float]:
    """A point of the region in the smallest of some views around the data that meets it, if any does."""
    for reach in 0.5 * 1.1 ** np.arange(24):
        inside = clipped(rectangle(*zip(middle - reach * span, middle + reach * span, strict=True)), sides)
        if len(inside):
            edges = np.roll(inside, -1, axis=0) - inside
            along = np.concatenate([inside + share * edges for share in np.linspace(0, 1, 33)])
            return along[np.argmin(np.sum(((along - middle) / span) ** 2, axis=1))].tolist()
    return []


def _unsafe_layers(scene: _Scene, x_limits: Limits, y_limits: Limits, timed: bool) -> list[Layer]:
    polygons: dict[str, dict[bytes, Floats]] = {}
    for label, (start, end), sides in scene.regions:
        # A region that applies at one instant gets a sliver of time, so that it can be seen.
        sliver = 0.01 * (x_limits[1] - x_limits[0]) * (start == end)
        times = start - sliver, max(start, x_limits[1]) if end == np.inf else end + sliver
        polygon = clipped(rectangle(times if timed else x_limits, y_limits), sides)
        if len(polygon):
            polygons.setdefault(label, {})[polygon.tobytes()] = polygon
    if scene.regions and not polygons:
        scene.notes.append("The unsafe region lies far outside the picture.")
    return [Layer("unsafe", label, list(found.values())) for label, found in polygons.items()]


def _named(label: str | None, what: str) -> str:
    return f"{label} ({what})" if label else what


def _subject(label: str | None) -> str:
    return f"The result `{label}`" if label else "The last result"


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TITLE else text[: _LONGEST_TITLE - 3] + "..."
