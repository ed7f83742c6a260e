"""Sketches as elements for a page. Lengths are in points, and text stays text."""

import zlib
from collections.abc import Iterator
from html import escape

import numpy as np

from bayes_reserve.rendering.ruler import Ruler, text_width
from bayes_reserve.rendering.sketch import (
    FONTS,
    GREY,
    GRID,
    INK,
    ORANGE,
    RED,
    WIDTH,
    Band,
    Bars,
    Dots,
    Floats,
    Line,
    Mark,
    Panel,
    Rule,
    Sketch,
    Spans,
    Stairs,
)

_SMALL, _USUAL, _TITLE = 8.5, 9.0, 9.5  # sizes of type
_EDGE, _ROW, _TICK, _KEY = 5.0, 14.0, 3.5, 24.0
_BOLD = 1.1  # times as wide
_DASHES = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}  # in widths


def element(sketch: Sketch) -> str:
    """The whole plot."""
    width, height, panels = 72 * WIDTH, 72 * sketch.height, sketch.panels
    named = [*{m.label: m for panel in panels for m in panel.marks if m.label}.values()]
    rows = -(-len(named) // sketch.legend_columns)
    top, foot = _EDGE + _ROW * (1 + bool(sketch.caution)), height - _EDGE - _ROW * rows
    parts = [_text(sketch.caution, width - _EDGE, _EDGE + _USUAL, "end", _USUAL, f'fill="{RED}"')]
    for n, panel in enumerate(panels):
        parts += _panel(panel, width * n / len(panels), width * (n + 1) / len(panels), top, foot)
    parts += _legend([named[n : n + rows] for n in range(0, len(named), rows)], width, foot)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:g} {height:g}" fill="{INK}" '
        f'font-family="{", ".join(FONTS)}, sans-serif">\n{"".join(parts)}</svg>'
    )


def _panel(panel: Panel, left: float, right: float, top: float, foot: float) -> Iterator[str]:
    order = slice(None, None, -1 if panel.is_sideways else 1)
    outlines = [list(_outline(mark))[order] for mark in panel.marks]
    across, up = [panel.x, panel.y][order]
    xs, ys = (np.concatenate(each) for each in zip(*outlines, strict=True))
    stands = any(isinstance(mark, Bars | Stairs) for mark in panel.marks)
    bottom = foot - _ROW * (1.5 + bool(across.label))
    y = Ruler.of(up, ys, bottom, top, stands=stands and not panel.is_sideways)
    x_text = left + _EDGE + _USUAL
    left += _EDGE + _ROW * bool(up.label) + 2 * _TICK + y.widest(_SMALL)
    x = Ruler.of(across, xs, left, right, stands=stands and panel.is_sideways)
    right -= _EDGE + x.widest(_SMALL) / 2
    x = x._replace(end=right)

    x_title = max(min(left, right - _BOLD * text_width(panel.title, _TITLE)), x_text - _USUAL)
    yield _text(panel.title, x_title, top - 6, "start", _TITLE, 'font-weight="bold"')
    yield _text(across.label, (left + right) / 2, bottom + 2.1 * _ROW, "middle", _USUAL)
    yield _text(up.label, -(top + bottom) / 2, x_text, "middle", _USUAL, 'transform="rotate(-90)"')
    columns, lines = x.place(x.ticks), y.place(y.ticks)
    for at, label in zip(columns, x.labels, strict=True):
        yield _text(label, at, bottom + _ROW, "middle", _SMALL)
    for at, label in zip(lines, y.labels, strict=True):
        yield _text(label, left - 2 * _TICK, at + 0.36 * _SMALL, "end", _SMALL)
    grid = (
        _uprights(columns, top, bottom)
        if panel.is_sideways
        else _uprights(lines, left, right)[::-1]
    )
    yield _path(*grid, _stroke(GRID, 0.8))

    box = f'x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" height="{bottom - top:.1f}"'
    name = f"plot-{zlib.crc32((panel.title + box).encode(errors='replace')):x}"
    yield f'<clipPath id="{name}"><rect {box}/></clipPath><g clip-path="url(#{name})">\n'
    for mark, (own_x, own_y) in zip(panel.marks, outlines, strict=True):
        is_rule = isinstance(mark, Rule)
        yield _shape(mark, x.place(own_x), np.array([top, bottom]) if is_rule else y.place(own_y))
    yield "</g>\n"

    yield _path(np.array([left, left, right]), np.array([top, bottom, bottom]), _stroke(GREY, 0.8))
    for own_x, own_y, length in ((x.ticks, y.ticks, _TICK), (x.minor, y.minor, 2.0)):
        yield _path(*_uprights(x.place(own_x), bottom, bottom + length), _stroke(INK, 0.7))
        yield _path(*_uprights(y.place(own_y), left - length, left)[::-1], _stroke(INK, 0.7))


def _legend(columns: list[list[Mark]], width: float, top: float) -> Iterator[str]:
    widths = [_KEY + max(text_width(m.label, _SMALL) for m in own) + _ROW for own in columns]
    left = (width - sum(widths) + _ROW) / 2
    for marks, room in zip(columns, widths, strict=True):
        for row, mark in enumerate(marks):
            middle = top + _ROW * (row + 0.5)
            x, y = np.array([0.0, 17.0]), np.zeros(2)
            if isinstance(mark, Dots):
                x, y = x[1:] / 2, y[1:]
            elif isinstance(mark, Band | Bars | Stairs):
                x, y = x.repeat(2), np.array([-3.0, 3.0, 3.0, -3.0])
            yield _shape(mark, left + x, middle + y)
            yield _text(mark.label, left + _KEY, middle + 0.36 * _SMALL, "start", _SMALL)
        left += room


def _outline(mark: Mark) -> tuple[Floats, Floats]:
    """A mark's points, in the units of its data. A NaN lifts the pen."""
    match mark:
        case Rule(x):
            return np.full(2, x), np.full(2, np.nan)
        case Band(x, lower, upper):
            return np.r_[x, x[::-1]], np.r_[lower, upper[::-1]]
        case Stairs(edges, heights):
            return edges.repeat(2), np.r_[0, heights.repeat(2), 0]
        case Bars(x, heights, width, base=base):
            first, last, end = x - width / 2, x + width / 2, base + heights
            return _strokes(first, first, last, last), _strokes(base, end, end, base)
        case Spans(x, lower, upper):
            return _uprights(x, lower, upper)
    return np.asarray(mark.x, float), np.asarray(mark.y, float)


def _uprights(at: Floats, start: Floats | float, end: Floats | float) -> tuple[Floats, Floats]:
    """A straight stroke at each position."""
    return _strokes(at, at), _strokes(start + 0 * at, end)


def _strokes(*corners: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(*corners, np.nan), axis=-1).ravel()


def _shape(mark: Mark, x: Floats, y: Floats) -> str:
    match mark:
        case Line() | Rule():
            dashes = " ".join(f"{mark.width * each:.1f}" for each in _DASHES[mark.dashes])
            look = _stroke(mark.colour, mark.width)
            return _path(x, y, f'{look} stroke-dasharray="{dashes or "none"}"')
        case Spans():
            return _path(x, y, _stroke(INK, 1.2))
        case Dots(size=size, is_diamond=True):
            r, look = 0.7 * size, f'fill="{ORANGE}" stroke="white" stroke-width="0.5"'
            return _path(_strokes(x - r, x, x + r, x), _strokes(y, y - r, y, y + r), look)
        case Dots(size=size):  # a stroke of no length is a dot
            return _path(*_uprights(x, y, y), f'{_stroke(ORANGE, size + 1)} stroke-linecap="round"')
    return _path(x, y, f'fill="{mark.colour}" fill-opacity="{getattr(mark, "opacity", 1):g}"')


def _stroke(colour: str, width: float) -> str:
    return f'fill="none" stroke="{colour}" stroke-width="{width:g}" stroke-linejoin="round"'


def _path(x: Floats, y: Floats, look: str) -> str:
    is_point = np.isfinite(x + y)
    moves = np.where(np.append(False, is_point)[:-1], "L", "M")[is_point]
    points = zip(moves.tolist(), x[is_point].tolist(), y[is_point].tolist(), strict=True)
    steps = "".join(f"{move}{a:.2f} {b:.2f}" for move, a, b in points)
    return f'<path d="{steps}" {look}/>\n' if steps else ""


def _text(text: str, x: float, y: float, anchor: str, size: float, look: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-size="{size:g}" {look}'
    return f"<text {place.strip()}>{escape(text)}</text>\n" if text else ""
