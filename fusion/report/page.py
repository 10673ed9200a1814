"""The parts of a report, and the HTML that they become."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from fusion.core.errors import PluginError
from fusion.core.text import printable

UNSURE = 0.8  # a confidence below which the report counts an answer as doubtful
_LONGEST = 600  # characters; a name or a list of inputs can be of any length


@dataclass(frozen=True)
class Picture:
    """A picture in a report. Make one with `Picture.of`."""

    caption: str
    png: str  # in base 64
    is_small: bool = False

    @classmethod
    def of(cls, figure: Any, caption: str, is_small: bool = False) -> "Picture":
        """From a `matplotlib.figure.Figure`. Small pictures are set side by side."""
        data = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure.savefig(data, format="png", metadata={"Software": None})
        return cls(caption, base64.b64encode(data.getvalue()).decode(), is_small)


@dataclass(frozen=True)
class Listing:
    """A table in a report. Its cells are shown as text, and never read as HTML."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass
class Section:
    """A part of a report. Its `findings` are sentences that go to the top of the page."""

    title: str
    parts: list[str | Picture | Listing] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if isinstance(self.parts, str) or isinstance(self.findings, str):
            raise PluginError(f"The section '{self.title}' needs lists of parts and findings.")


def shown(value: Any, longest: int = _LONGEST) -> str:
    if isinstance(value, float):
        return (
            "n/a" if value != value else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"
        )
    text = "n/a" if value is None else f"{value:,}" if type(value) is int else str(value)
    return printable(text if len(text) <= longest else text[: longest - 1] + "…")


def to_html(title: str, warnings: list[str], sections: list[Section]) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["shown"] = shown
    template = resources.files("fusion.report").joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=title, warnings=warnings, sections=sections
    )
