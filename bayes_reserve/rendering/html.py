"""Documents as HTML. All text is escaped, so nothing from a ledger becomes markup."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bayes_reserve._files import PathLike, replacing
from bayes_reserve._version import __version__
from bayes_reserve.rendering import svg
from bayes_reserve.rendering.document import Document, Part, Picture
from bayes_reserve.rendering.sketch import Sketch


@dataclass(frozen=True, repr=False)
class Page:
    """One self-contained web page, which a notebook shows in a frame.

    Attributes
    ----------
    title, html : str
    """

    title: str
    html: str

    def save(self, path: PathLike) -> None:
        """Write the page to a file. An earlier one is replaced only once the new one is whole."""
        with replacing(path) as scratch:
            scratch.write_bytes(self.html.encode())

    def __repr__(self) -> str:
        return f"{self.title}: a page. Write it to a file with .save(path)."

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="{escape(self.title)}" srcdoc="{escape(self.html)}" '
            'style="width: 100%; height: 800px; border: 1px solid #ccc"></iframe>'
        )


def page(document: Document) -> Page:
    """A whole page, with its plots drawn."""
    template = _templates().get_template("page.html")
    return Page(document.title, template.render(document=document, version=__version__))


def fragment(parts: Sequence[Part]) -> str:
    """Some parts for a notebook, which brings its own style."""
    return _templates().get_template("fragment.html").render(parts=parts)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("bayes_reserve.rendering"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"kind": lambda part: type(part).__name__, "drawn": _drawn}
    return templates


def _drawn(picture: Picture) -> Markup:
    if isinstance(plot := picture.draw(), Sketch):
        return Markup(svg.element(plot))
    from bayes_reserve.rendering import style

    return Markup(style.svg(plot))
