"""Pictures drawn in characters, for a terminal with no window. Layers differ by glyph, so they need no colour."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from urdl.report.plot.layers import Bars, Layer, Limits, Picture
from urdl.sets.arrays import Floats, Indices, Mask

_ROWS = 19
_MARKS = "-^=|"
# A Braille character is two dots wide and four high. These are the dots' bits, from the top left.
_BRAILLE = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])


@dataclass(frozen=True)
class _Glyphs:
    """With no `line`, lines are drawn in Braille dots."""

    fills: str
    line: str | None
    counterexample: str
    bar: str
    frame: tuple[str, ...]


_UNICODE = _Glyphs("░▒▓█", None, "•", "█", tuple("│┤└─┬"))
_ASCII = _Glyphs(":#%@", ".", "*", "#", tuple("|++-+"))


def sketch(picture: Picture | Bars, width: int, unicode: bool) -> str:
    """The picture in lines of at most about `width` characters."""
    glyphs = _UNICODE if unicode else _ASCII
    if isinstance(picture, Bars):
        return _bars(picture, width, glyphs)
    y_ticks = _ticks(picture.y_limits, 5, _ROWS)
    margin = max(map(len, y_ticks.values()), default=0)
    cells = np.full((_ROWS, max(20, width - margin - 3)), " ")
    fills, marks = itertools.cycle(glyphs.fills), itertools.cycle(_MARKS)
    legend = [
        f"{_draw(layer, picture, cells, glyphs, marks if layer.role == 'figure' else fills)} {layer.label}"
        for layer in _back_to_front(picture)
    ]

    wall, notch, corner, floor, peg = glyphs.frame
    rows = [
        f"{y_ticks.get(row, ''):>{margin}} {notch if row in y_ticks else wall}{''.join(cells[row])}"
        for row in reversed(range(_ROWS))
    ]
    x_ticks = _ticks(picture.x_limits, max(2, cells.shape[1] // 14), cells.shape[1])
    base = "".join(peg if column in x_ticks else floor for column in range(cells.shape[1]))
    numbers = ""
    for column, text in x_ticks.items():
        numbers = f"{numbers} ".ljust(margin + 2 + column - len(text) // 2) + text
    indent = " " * (margin + 1)
    lines = [f"{indent}{picture.y_label} against {picture.x_label}", *rows, indent + corner + base, numbers]
    lines += [indent + entry for entry in legend]
    return "\n".join(line.rstrip() for line in ([picture.title] if picture.title else []) + lines)


def _back_to_front(picture: Picture) -> list[Layer]:
    """Fills are opaque here, so large sets go behind small ones."""

    def depth(layer: Layer) -> tuple[int, float]:
        if layer.role in ("sets", "instants"):
            return 1, -float(np.ptp(np.concatenate(layer.paths)[:, 1]))
        return {"unsafe": 0, "runs": 2, "points": 2, "figure": 2, "counterexample": 3}[layer.role], 0.0

    return sorted(picture.layers, key=depth)


def _draw(
    layer: Layer, picture: Picture, cells: NDArray[np.str_], glyphs: _Glyphs, fills: "itertools.cycle[str]"
) -> str:
    """Draw the layer into `cells`, whose first row is the lowest, and return its key for the legend."""
    rows, columns = cells.shape
    if layer.role == "runs" and glyphs.line is None:
        dots = _traced([_placed(path, picture, 4 * rows, 2 * columns) for path in layer.paths], 4 * rows, 2 * columns)
        codes = np.einsum("aibj,ij->ab", dots.reshape(rows, 4, columns, 2), _BRAILLE[::-1])
        cells[codes > 0] = [chr(0x2800 + code) for code in codes[codes > 0]]
        return "⠒⠒"
    paths = [_placed(path, picture, rows, columns) for path in layer.paths]
    if layer.role == "runs":
        cells[_traced(paths, rows, columns)] = glyphs.line
        return f"{glyphs.line}" * 2
    if layer.role == "figure":
        cells[_traced(paths, rows, columns)] = mark = next(fills)
        return mark * 2
    if layer.role == "points":
        cells[_traced(list(np.concatenate(paths)[:, None]), rows, columns)] = "x"
        return "xx"
    if layer.role == "counterexample":
        cells[_traced(paths, rows, columns)] = glyphs.counterexample
        cells[_traced([paths[0][-1:]], rows, columns)] = "X"
        return glyphs.counterexample + "X"
    glyph = "/" if layer.role == "unsafe" else next(fills)
    for path in paths:
        # Every polygon here meets each vertical line in one piece.
        outline = _traced([np.vstack([path, path[:1]])], rows, columns)
        cells[np.maximum.accumulate(outline) & np.maximum.accumulate(outline[::-1])[::-1]] = glyph
    return glyph * 2


def _placed(path: Floats, picture: Picture, rows: int, columns: int) -> Floats:
    return np.stack([_scaled(path[:, 0], picture.x_limits, columns), _scaled(path[:, 1], picture.y_limits, rows)], 1)


def _scaled(values: Floats, limits: Limits, count: int) -> Floats:
    return np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1) * (count - 1)


def _traced(paths: list[Floats], rows: int, columns: int) -> Mask:
    """The cells that the lines pass through."""
    touched = np.zeros((rows, columns), dtype=bool)
    for path in paths:
        travelled = np.concatenate([[0], np.cumsum(np.abs(np.diff(path, axis=0)).max(axis=1))])
        stops = np.concatenate([travelled, np.arange(0, travelled[-1], 0.5)])
        column, row = (_nearest(np.interp(stops, travelled, axis)) for axis in path.T)
        touched[row, column] = True
    return touched


def _nearest(places: Floats) -> Indices:
    return np.rint(places).astype(np.intp)


def _ticks(limits: Limits, most: int, cells: int) -> dict[int, str]:
    """Round numbers within the limits, by the cell on which each falls."""
    low, high = limits
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(factor * decade for factor in (1, 2, 5, 10) if (high - low) / (factor * decade) <= most + 1)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float)
    digits = max(4, 2 + math.ceil(math.log10(max(abs(low), abs(high)) / step)))
    places = _nearest(_scaled(values, limits, cells)).tolist()
    return {place: f"{value:.{digits}g}" for place, value in zip(places, values, strict=True)}


def _bars(bars: Bars, width: int, glyphs: _Glyphs) -> str:
    margin = max(map(len, bars.names))
    room = max(10, width - margin - 9)
    rows = [
        f"{name:>{margin}} {glyphs.frame[0]}{glyphs.bar * round(share * room)} {share:.0%}"
        for name, share in zip(bars.names, bars.shares, strict=True)
    ]
    return "\n".join([bars.title, *rows])
