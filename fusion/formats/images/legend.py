"""Labels' names and colours."""

import colorsys
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace


@dataclass(frozen=True)
class Legend:
    """What a file says of a label.

    Attributes:
        color: As #rrggbb.
        terminology: Its codes, as 3D Slicer writes a TerminologyEntry. DICOM's are kept so too.
        role: An RTSTRUCT's type for it, such as GTV or ORGAN.
    """

    name: str
    color: str | None = None
    terminology: str | None = None
    role: str | None = None


def legend_to_json(legend: Legend) -> dict[str, str | None]:
    """Return a legend as the sidecar has it: its name and colour, and whatever else is known."""
    known = {key: value for key, value in asdict(legend).items() if value is not None}
    return {"name": legend.name, "color": legend.color} | known


def name_key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def renamed(legend: Legend, changes: Mapping[str, str] | None) -> Legend:
    """With --rename applied."""
    for old, new in (changes or {}).items():
        if name_key(old) == name_key(legend.name):
            return replace(legend, name=new)
    return legend


def hex_color(parts: Iterable[float], full: float = 255) -> str:
    """From red, green and blue, each from 0 to `full`."""
    red, green, blue = (round(min(max(part / full, 0), 1) * 255) for part in parts)
    return f"#{red:02x}{green:02x}{blue:02x}"


def label_text(value: int, legends: dict[int, Legend]) -> str:
    """A label's value, and its name if it has one."""
    name = legends[value].name if value in legends else str(value)
    return name if name == str(value) else f"{value} {name}"


def named(value: int, legends: dict[int, Legend]) -> Legend:
    """A label's legend, with a name and a colour made up where they are not known."""
    legend = legends.get(value, Legend(f"label {value}" if value else "background"))
    made_up = hex_color(colorsys.hsv_to_rgb(value * 0.618 % 1, 0.7, 0.95 * bool(value)), 1)
    return replace(legend, color=legend.color or made_up)


def legend_of(value: int, legends: dict[int, Legend]) -> tuple[str, tuple[int, int, int]]:
    """The same name, and the colour as red, green and blue."""
    legend = named(value, legends)
    red, green, blue = bytes.fromhex(str(legend.color)[1:])
    return legend.name, (red, green, blue)
