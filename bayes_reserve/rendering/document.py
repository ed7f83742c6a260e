"""What a page or a workbook is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from bayes_reserve.rendering.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_reserve.rendering.sketch import Sketch


class Notice(NamedTuple):
    """A verdict or a warning, whose `tone` is good, warning or bad."""

    text: str
    tone: str = "warning"


class Headline(NamedTuple):
    """The few figures that a reader sees first, as label, value and remark."""

    figures: Sequence[tuple[str, str, str]]


class Picture(NamedTuple):
    """A plot, which is drawn only for a page."""

    description: str
    draw: Callable[[], "Sketch | Figure"]
    caption: str = ""


class Points(NamedTuple):
    """A list of sentences."""

    title: str
    points: Sequence[str]


class Listing(NamedTuple):
    """Text to copy as it stands."""

    title: str
    text: str


Part = str | Notice | Headline | Picture | Points | Listing | Table


class Section(NamedTuple):
    """A heading on a page, and a sheet in a workbook."""

    title: str
    parts: Sequence[Part]
    is_folded: bool = False
    """Whether a screen shows only its title, until that is clicked."""


@dataclass(frozen=True)
class Document:
    """Sections under a title. Its `cautions` are repeated wherever figures may be seen alone."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    cautions: Sequence[str] = ()
