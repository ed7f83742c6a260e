"""The look that all Matplotlib figures share."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bayes_reserve.rendering import sketch
from bayes_reserve.rendering.sketch import FONTS, GREY, GRID, INK, RED, WIDTH

_STYLE: Any = {
    "text.parse_math": False,  # a segment's name may hold dollar signs
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.sans-serif": FONTS,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or each pass of the layout would measure the axes for it
    "axes.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_reserve",
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 8.5),
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
}


@contextmanager
def styled() -> Iterator[None]:
    """The package's style, for a block or a function, with the user's own left as it is."""
    with mpl.rc_context(_STYLE):
        yield


class Plot(Figure):
    """A figure that a notebook shows once, with or without pyplot."""

    def draw(self, renderer: Any) -> None:
        """Draw in the package's style, since ticks are made only now."""
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def svg(figure: Figure) -> str:
    """The figure as an element for a page. Its text stays text."""
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        unsigned = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.set_dpi(150)
        # `savefig` would draw it twice: once for the layout, and once for the file.
        FigureCanvasSVG(figure).print_svg(image := io.StringIO(), metadata=unsigned)
    return image.getvalue()[image.getvalue().index("<svg") :]


def panels(columns: int = 1, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    """A figure of the usual width, with some axes side by side."""
    figure = Plot((WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(1, columns, squeeze=False)[0])


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend below the axes, where it hides nothing."""
    named: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        named |= dict(zip(labels, handles, strict=True))
    figure.legend([*named.values()], [*named], loc="outside lower center", ncols=columns)


def caution(figure: Figure, text: str) -> None:
    """A warning that travels with the picture."""
    if text:
        figure.suptitle(text, color=RED, fontsize=9, x=0.99, ha="right")


def formatted(axis: Axis, text: Callable[[float], str] = sketch.rounded) -> None:
    """Label the major ticks alone."""
    axis.set_major_formatter(lambda value, _: text(value))
    axis.set_minor_formatter(NullFormatter())
