"""The parts of a report, and the HTML that they become."""

from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from fusion.text import printable

_LONGEST = 600  # characters; a name or a list of inputs can be of any length


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str  # in base 64
    is_small: bool = False


@dataclass(frozen=True)
class Listing:
    caption: str
    header: list[str]
    rows: list[list[Any]]


@dataclass
class Section:
    """Its `findings` go to the top of the page."""

    title: str
    parts: list[str | Picture | Listing] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)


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
