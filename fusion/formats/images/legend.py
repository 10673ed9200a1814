"""Labels' names and colours."""

import colorsys
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Legend:
    """A label's name, and its colour as #rrggbb."""

    name: str
    color: str | None = None


def hex_color(parts: Iterable[float], full: float = 255) -> str:
    """From red, green and blue, each from 0 to `full`."""
    red, green, blue = (round(min(max(part / full, 0), 1) * 255) for part in parts)
    return f"#{red:02x}{green:02x}{blue:02x}"


def label_text(value: int, legends: dict[int, Legend]) -> str:
    """A label's value, and its name if it has one."""
    name = legends[value].name if value in legends else str(value)
    return name if name == str(value) else f"{value} {name}"


def legend_of(value: int, legends: dict[int, Legend]) -> tuple[str, tuple[int, int, int]]:
    """A label's name and colour, made up where they are not known."""
    legend = legends.get(value, Legend(f"label {value}" if value else "background"))
    color = legend.color or hex_color(
        colorsys.hsv_to_rgb(value * 0.618 % 1, 0.7, 0.95 * bool(value)), 1
    )
    red, green, blue = bytes.fromhex(color[1:])
    return legend.name, (red, green, blue)
