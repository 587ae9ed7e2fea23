"""The figures of a step response, as lines on its band."""

from collections.abc import Iterator, Mapping

import numpy as np

from urdl.problem.queries import StepInfo
from urdl.problem.results import StepFigure
from urdl.report.plot.layers import Layer
from urdl.report.text.numbers import down, nearest, up
from urdl.sets.arrays import Floats


def marked(band: Layer, query: StepInfo, figures: Mapping[str, StepFigure]) -> list[Layer]:
    """The band and its marks. An infinite bound has no line."""
    layers = [band]
    for label, lines in _marks(band.paths[0], query, figures):
        if paths := [path for path in np.array(lines, dtype=float) if np.isfinite(path).all()]:
            layers.append(Layer("figure", f"{query.label}: {label}" if query.label else label, paths))
    return layers


def _marks(outline: Floats, query: StepInfo, figures: Mapping[str, StepFigure]) -> Iterator[tuple[str, list[object]]]:
    times, values = outline.T
    final, peak, rise, settling = (figures[name] for name in ("final", "peak", "rise_time", "settling_time"))
    step = (final.lower + final.upper) / 2 - query.origin

    def level(value: float) -> object:
        return (times.min(), value), (times.max(), value)

    yield f"final {_range(final)}", [level(final.lower), level(final.upper)]
    furthest = peak.lower if step < 0 else peak.upper
    yield f"peak {_range(peak)}, overshoot {_range(figures['overshoot'])}%", [level(furthest)]
    # A duration has no place of its own. The longest is drawn from where the band leaves the step's first tenth.
    tenth = query.origin + step / 10
    start = times[values <= tenth if step < 0 else values >= tenth].min(initial=np.inf)
    yield f"rise time {_range(rise)}", [((start, tenth), (start + rise.upper, tenth))]
    uprights = [((time, values.min()), (time, values.max())) for time in (settling.lower, settling.upper)]
    yield f"{nearest(100 * query.within)}% settling time {_range(settling)}", [*uprights]


def _range(figure: StepFigure) -> str:
    return f"{down(figure.lower, 5)} to {up(figure.upper, 5)}"
