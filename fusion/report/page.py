"""The parts of a report, and the HTML that they become."""

import base64
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from fusion.core.errors import PluginError
from fusion.core.text import printable

#: The report counts an answer as doubtful below this confidence.
UNSURE = 0.8

# Text is cut short at this many characters, since a name or a list of inputs can be of any length.
_LONGEST_TEXT = 600
# A float this large is shown without decimals.
_LEAST_WITHOUT_DECIMALS = 1000


@dataclass(frozen=True)
class Picture:
    """A picture in a report. Make one with `Picture.of`.

    Attributes:
        caption: The text above the picture.
        png: The PNG file, in base 64.
        is_small: Whether it is shown small, beside other small pictures.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import fusion
        >>> figure = Figure()
        >>> bars = figure.subplots().bar(["ann", "bo"], [12, 9])
        >>> fusion.Picture.of(figure, "Each rater's boxes.").caption
        "Each rater's boxes."
    """

    caption: str
    png: str
    is_small: bool = False

    @classmethod
    def of(cls, figure: Any, caption: str, is_small: bool = False) -> "Picture":
        """Make a picture of a figure.

        Args:
            figure: A `matplotlib.figure.Figure`.
            caption: The text above the picture.
            is_small: Show it small, beside other small pictures.
        """
        png = io.BytesIO()
        with warnings.catch_warnings():
            # Users' names may be in a script that the font lacks.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure.savefig(png, format="png", metadata={"Software": None})
        return cls(caption, base64.b64encode(png.getvalue()).decode(), is_small)


@dataclass(frozen=True)
class Listing:
    """A table in a report. Its cells are shown as text, and never read as HTML.

    Attributes:
        caption: The text above the table.
        header: The columns' names.
        rows: Each row's cells. Numbers are formatted, and None is shown as "n/a".
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass
class Section:
    """A part of a report, under one heading.

    Attributes:
        title: The heading. It is shown only if the section has parts.
        parts: Its paragraphs, pictures and tables, in order.
        findings: Sentences that go to the top of the page.

    Example:
        >>> import fusion
        >>> counts = fusion.Listing("Boxes drawn.", ["rater", "boxes"], [["ann", 12], ["bo", 9]])
        >>> fusion.Section("Boxes", [counts], ["Ann drew the most boxes."]).findings
        ['Ann drew the most boxes.']
    """

    title: str
    parts: list[str | Picture | Listing] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if isinstance(self.parts, str) or isinstance(self.findings, str):
            raise PluginError(f"The section '{self.title}' needs lists of parts and findings.")


def shown(value: Any, longest: int = _LONGEST_TEXT) -> str:
    """Write a value as the report shows it. Text is made printable, and cut at `longest`."""
    if isinstance(value, float):
        return _shown_float(value)
    if value is None:
        text = "n/a"
    elif type(value) is int:  # `isinstance` would let True and False in.
        text = f"{value:,}"
    else:
        text = str(value)
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    return printable(text)


def _shown_float(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    if abs(value) >= _LEAST_WITHOUT_DECIMALS:
        return f"{value:,.0f}"
    return f"{value:.3f}"


def to_html(title: str, warnings: list[str], sections: list[Section]) -> str:
    """Fill in the template page.html, with all text escaped."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["shown"] = shown
    source = resources.files("fusion.report").joinpath("page.html").read_text("utf-8")
    template = environment.from_string(source)
    return template.render(title=title, warnings=warnings, sections=sections)
