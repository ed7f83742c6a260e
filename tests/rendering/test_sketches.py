"""Plots as a page shows them, read back from their SVG."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from bayes_reserve.rendering import svg
from bayes_reserve.rendering.figures import figure
from bayes_reserve.rendering.sketch import (
    INK,
    ORANGE,
    Band,
    Bars,
    Dots,
    Line,
    Panel,
    Rule,
    Scale,
    Sketch,
    Spans,
    Stairs,
)

OWN = "#123456"
X, Y = np.array([1.0, 20.0, 300.0]), np.array([50.0, 2.0, 700.0])


def read_off(panel, colour):
    """The points of what is drawn in a colour, as a reader finds them from the axes' labels."""
    root = ElementTree.fromstring(svg.element(Sketch([panel])))
    (path,) = [e for e in root.find("{*}g") if colour in (e.get("fill"), e.get("stroke"))]
    points = np.array(re.findall(r"[ML](\S+) ([^ML]+)", path.get("d")), float)
    scales, values = (panel.x, panel.y)[:: -1 if panel.is_sideways else 1], []
    for n, (anchor, scale) in enumerate(zip(("middle", "end"), scales, strict=True)):
        texts = [e for e in root.findall("{*}text") if e.get("text-anchor") == anchor]
        at = [float(e.get("xy"[n])) - 3.06 * n for e in texts]  # a label's middle is at its tick
        labels = np.array([e.text.replace("k", "e3") for e in texts], float)
        line = np.polyfit(at, np.log(labels) if scale.is_log else labels, 1)
        value = np.polyval(line, points[:, n])
        values.append(np.exp(value) if scale.is_log else value)
    return np.column_stack(values[:: -1 if panel.is_sideways else 1])


def assert_shows(points, x, y):
    np.testing.assert_allclose(points, np.column_stack([x, y]), rtol=0.005, atol=0.5)


@pytest.mark.parametrize("is_log", [False, True])
def test_lines_bands_and_dots_lie_at_their_values(is_log):
    scale = Scale(is_log=is_log)
    marks = [Band(X, Y, 2 * Y, OWN, ""), Line(X, Y, INK), Dots(X, np.r_[np.nan, Y[1:]], "")]
    panel = Panel("", [*marks, Rule(77, "#777777", "a", ":")], scale, scale)
    assert_shows(read_off(panel, INK), X, Y)
    assert_shows(read_off(panel, OWN), [*X, *X[::-1]], [*Y, *2 * Y[::-1]])
    assert_shows(read_off(panel, ORANGE)[::2], X[1:], Y[1:])
    np.testing.assert_allclose(read_off(panel, "#777777")[:, 0], 77, rtol=0.005)


@pytest.mark.parametrize("is_sideways", [False, True])
def test_bars_stand_on_their_base_as_in_the_figure(is_sideways):
    marks = [Bars(X, Y, 8, OWN, "a", -X), Spans(X, Y, 2 * Y, "b")]
    panel = Panel("", marks, is_sideways=is_sideways)
    corners = read_off(panel, OWN).reshape(3, 4, 2)
    assert_shows(corners[:, 0], X - 4, -X)
    assert_shows(corners[:, 2], X + 4, Y - X)
    assert_shows(read_off(panel, INK)[1::2], X, 2 * Y)
    bars = figure(Sketch([panel])).axes[0].patches
    far = np.array([bar.get_bbox().max for bar in bars])[:, :: -1 if is_sideways else 1]
    assert_shows(corners[:, 2], *far.T)


def test_a_histogram_follows_its_edges():
    points = read_off(Panel("", [Stairs(X, Y[:2], OWN, "a")]), OWN)
    assert_shows(points, X.repeat(2), [0, 50, 50, 2, 2, 0])


@pytest.mark.parametrize("is_log", [False, True])
@pytest.mark.parametrize(
    "y", [[], [0.0, 0.0], [5.0, 5.0], [-3.0, np.nan], [2.0, 3.0], [1e-9, 1e15]]
)
def test_any_values_give_an_axis_with_a_few_distinct_labels(y, is_log):
    line = Line(np.arange(len(y)), y, INK, "<b> & co")
    text = svg.element(Sketch([Panel("", [line], y=Scale(is_log=is_log))]))
    texts = ElementTree.fromstring(text).findall("{*}text")
    labels = [e.text for e in texts if e.get("text-anchor") == "end"]
    assert 1 <= len(set(labels)) == len(labels) <= 11
    assert texts[-1].text == line.label and not re.search("nan|inf", text)
