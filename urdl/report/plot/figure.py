"""Pictures drawn by Matplotlib: on axes, into a file, or in a window."""

import io
import itertools
from contextlib import AbstractContextManager

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, PercentFormatter

from urdl.report.plot.layers import Bars, Layer, Picture
from urdl.sets.arrays import Floats
from urdl.threads import no_warnings, shared

# Okabe and Ito's colours, which readers with colour blindness tell apart. Their red is kept for danger.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#555555", "#8c6d31")
_DANGER = "#d5380e"
_MOST_MARKS = 220


def new_axes(picture: Picture | Bars, managed: bool) -> Axes:
    """Axes on a new figure. A `managed` one belongs to pyplot, so that `show` and notebooks display it."""
    size = (7.0, 1.3 + 0.3 * len(picture.names)) if isinstance(picture, Bars) else (7.0, 4.4)
    if not managed:
        return Figure(figsize=size, layout="constrained").add_subplot()
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def paint(picture: Picture | Bars, axes: Axes) -> Axes:
    texts = _paint_bars(picture, axes) if isinstance(picture, Bars) else _paint_layers(picture, axes)
    for text in [*texts, axes.set_title(picture.title or axes.get_title(), fontsize=11)]:
        text.set_parse_math(False)
        text.set_usetex(False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return axes


def encode(picture: Picture | Bars, file_format: str) -> bytes:
    """The picture as a `png`, `svg` or `pdf` file. It holds no date, so the same plot gives the same bytes."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
    buffer = io.BytesIO()
    # Names may be in a script that the font lacks. That shows in the picture, and needs no Python warning.
    with no_warnings(), _repeatable_svg():
        figure = paint(picture, new_axes(picture, managed=False)).figure
        assert isinstance(figure, Figure)
        figure.savefig(buffer, format=file_format, dpi=150, metadata=undated)
    return buffer.getvalue()


def show(picture: Picture | Bars) -> bool:
    """Open a window and wait until it is closed. False if Matplotlib has no way to open one."""
    from matplotlib import pyplot

    try:
        axes = new_axes(picture, managed=True)
    except (ImportError, RuntimeError):
        return False
    try:
        if axes.figure.canvas.required_interactive_framework is None:
            return False
        with no_warnings():
            paint(picture, axes)
            pyplot.show()
        return True
    finally:
        pyplot.close()


@shared
def _repeatable_svg() -> AbstractContextManager[object]:
    return matplotlib.rc_context({"svg.hashsalt": "urdl", "svg.fonttype": "none"})


def _paint_layers(picture: Picture, axes: Axes) -> list[Text]:
    """What is on the axes already stays in view and in the legend, and keeps its colours to itself."""
    limits = np.array([picture.x_limits, picture.y_limits])
    if axes.has_data():
        both = np.hstack([limits, [axes.get_xlim(), axes.get_ylim()]])
        limits = np.stack([both.min(axis=1), both.max(axis=1)], axis=1)
    handles, labels = _legend_entries(axes)
    colours = itertools.islice(itertools.cycle(_COLOURS), len(handles), None)
    crowded = sum(layer.role in ("sets", "instants") for layer in picture.layers) > 2
    view = np.ptp(limits, axis=1)
    for layer in picture.layers:
        match layer.role:
            case "unsafe":
                handles.append(_unsafe(layer, axes))
            case "counterexample":
                handles.append(_counterexample(layer, axes, picture.steps))
            case "runs":
                handles.append(_runs(layer, axes, next(colours), picture.steps))
            case "figure":
                handles.append(_figure(layer, axes, next(colours)))
            case "points":
                handles += axes.plot(*np.concatenate(layer.paths).T, ".", markersize=3, color=next(colours))
            case _:
                handles.append(_sets(layer, axes, next(colours), 0.06 if crowded else 0.25, view))
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.grid(color="0.92")
    if picture.steps and picture.x_label == "step":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    labels += [layer.label for layer in picture.layers]
    columns = max(1, 96 // (max(map(len, labels)) + 8))
    # Below the axes it hides nothing, and needs no search for a free corner.
    legend = axes.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns, frameon=False, fontsize=9
    )
    return [axes.set_xlabel(picture.x_label), axes.set_ylabel(picture.y_label), *legend.get_texts()]


def _legend_entries(axes: Axes) -> tuple[list[Artist], list[str]]:
    legend = axes.get_legend()
    if legend is None:
        return axes.get_legend_handles_labels()
    entries = [(handle, text) for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True) if handle]
    return [handle for handle, _ in entries], [text.get_text() for _, text in entries]


def _sets(layer: Layer, axes: Axes, colour: str, opacity: float, view: Floats) -> Artist:
    many = len(layer.paths) > 3
    face, edge = to_rgba(colour, opacity / 3 if many else opacity), to_rgba(colour, 0.55 if many else 1)
    width = 0.6 if many else 1.3
    axes.add_collection(PolyCollection(layer.paths, facecolors=[face], edgecolors=[edge], linewidths=width))
    dots = [path[:1] for path in layer.paths if np.all(np.ptp(path, axis=0) < 0.004 * view)]
    if layer.role == "instants" and len(layer.paths[0]) <= _MOST_MARKS:
        dots = list(layer.paths)
    if dots:
        points = np.concatenate(dots)
        axes.plot(*points.T, linestyle="", marker="o", markersize=5 if len(points) <= 4 else 1.8, color=colour)
    return Patch(facecolor=to_rgba(colour, opacity), edgecolor=colour)


def _runs(layer: Layer, axes: Axes, colour: str, steps: bool) -> Artist:
    opacity = max(0.15, len(layer.paths) ** -0.25)
    width = 1.6 if len(layer.paths) == 1 else 0.7
    if len(layer.paths[0]) == 1:
        axes.plot(*np.concatenate(layer.paths).T, linestyle="", marker="o", markersize=2.5 * width, color=colour)
        return Line2D([], [], linestyle="", marker="o", markersize=3, color=colour)
    axes.add_collection(LineCollection(layer.paths, colors=[to_rgba(colour, opacity)], linewidths=width, zorder=2))
    if steps and len(layer.paths[0]) <= _MOST_MARKS:
        axes.plot(*np.concatenate(layer.paths).T, linestyle="", marker=".", markersize=3 * width, color=colour)
    return Line2D([], [], color=colour)


def _figure(layer: Layer, axes: Axes, colour: str) -> Artist:
    axes.add_collection(LineCollection(layer.paths, colors=[colour], linewidths=1.2, linestyles="dashed", zorder=3))
    return Line2D([], [], color=colour, linewidth=1.2, linestyle="dashed")


def _unsafe(layer: Layer, axes: Axes) -> Artist:
    face, edge = to_rgba(_DANGER, 0.12), to_rgba(_DANGER, 0.6)
    axes.add_collection(PolyCollection(layer.paths, facecolors=[face], edgecolors=[edge], linewidths=1, zorder=0.9))
    return Patch(facecolor=face, edgecolor=edge)


def _counterexample(layer: Layer, axes: Axes, steps: bool) -> Artist:
    (path,) = layer.paths
    axes.plot(*path.T, color=_DANGER, linewidth=1.6, marker="." if steps else "", zorder=4)
    axes.plot(*path[-1], color=_DANGER, marker="X", markersize=9, markeredgecolor="white", zorder=5)
    return Line2D([], [], color=_DANGER, marker="X", markersize=8, markeredgecolor="white")


def _paint_bars(bars: Bars, axes: Axes) -> list[Text]:
    places = np.arange(len(bars.names))
    drawn = axes.barh(places, bars.shares, color=_COLOURS[0], height=0.65)
    axes.bar_label(drawn, [f"{share:.0%}" for share in bars.shares], padding=3, fontsize=9)
    axes.set_yticks(places, bars.names)
    axes.set(xlim=(0, 1.08), ylim=(len(places) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x", color="0.92")
    return [axes.set_xlabel("share of the range that goes when the parameter is fixed"), *axes.get_yticklabels()]
