"""Labels' names and colours."""

import colorsys
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace

# A label without a colour is given one. The hue advances by the golden ratio from each value to the
# next, which keeps the colours of neighbouring values far apart.
_HUE_STEP = 0.618
_SATURATION = 0.7
_BRIGHTNESS = 0.95


@dataclass(frozen=True)
class Legend:
    """What a file says about one label.

    Attributes:
        name: The label's name. Case and extra spaces are ignored when files are matched by name.
        color: Its colour, as #rrggbb.
        terminology: Its standard codes, in the form of 3D Slicer's TerminologyEntry. Codes from
            DICOM files are kept in the same form.
        role: Its type in an RTSTRUCT file, such as GTV or ORGAN.

    Example:
        >>> import fusion
        >>> fusion.Legend("liver", "#dd8265")
        Legend(name='liver', color='#dd8265', terminology=None, role=None)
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
    """Return the form in which names are compared: normalised in Unicode, case and spacing."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def renamed(legend: Legend, changes: Mapping[str, str] | None) -> Legend:
    """Return a legend with --rename applied. `changes` maps old names to new ones."""
    for old_name, new_name in (changes or {}).items():
        if name_key(old_name) == name_key(legend.name):
            return replace(legend, name=new_name)
    return legend


def hex_color(parts: Iterable[float], full: float = 255) -> str:
    """Write red, green and blue as #rrggbb. Each is clipped to the range from 0 to `full`."""
    fractions = [min(max(part / full, 0), 1) for part in parts]
    red, green, blue = (round(fraction * 255) for fraction in fractions)
    return f"#{red:02x}{green:02x}{blue:02x}"


def label_text(value: int, legends: dict[int, Legend]) -> str:
    """Write a label's value, followed by its name if it has one, as in "3 liver"."""
    if value not in legends or legends[value].name == str(value):
        return str(value)
    return f"{value} {legends[value].name}"


def legend_with_defaults(value: int, legends: dict[int, Legend]) -> Legend:
    """Return a label's legend, with a name and a colour made up where they are not known."""
    default_name = f"label {value}" if value else "background"
    legend = legends.get(value, Legend(default_name))
    return replace(legend, color=legend.color or _default_color(value))


def _default_color(value: int) -> str:
    """Make up a colour for a label, as #rrggbb. The background is black."""
    hue = value * _HUE_STEP % 1
    brightness = _BRIGHTNESS if value else 0.0
    return hex_color(colorsys.hsv_to_rgb(hue, _SATURATION, brightness), full=1)


def name_and_rgb(value: int, legends: dict[int, Legend]) -> tuple[str, tuple[int, int, int]]:
    """Return a label's name, and its red, green and blue from 0 to 255, made up if not known."""
    legend = legend_with_defaults(value, legends)
    red, green, blue = bytes.fromhex(str(legend.color)[1:])
    return legend.name, (red, green, blue)
