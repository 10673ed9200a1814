"""Files of label names and colours, and matching labels between files by name.

Files may give one structure different values. Each file is therefore renumbered into a shared
numbering, which is kept in `reading.internal.legends` and grows as files are read.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.patterns import distinct
from fusion.core.text import choices
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.label_values import remapped
from fusion.formats.images.legend import Legend, hex_color, name_key, renamed
from fusion.formats.images.volume import Volume

_RGB = r"(?P<r>\d+)\s+(?P<g>\d+)\s+(?P<b>\d+)"
# An ITK-SNAP line has a value, a colour, an opacity, two switches for visibility and a name:
#     1  255 0 0  1  1 1  "left kidney"
_ITK_SNAP_LINE = re.compile(rf'(?P<value>-?\d+)\s+{_RGB}\s+[\d.]+\s+[01]\s+[01]\s+"(?P<name>.*)"')
# A FreeSurfer line has a value and a name, and then perhaps a colour and further columns:
#     17  Left-Hippocampus  220 216 20  0
_FREESURFER_LINE = re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S+)(\s+{_RGB}(\s+\S+)*)?")
_STARTS_WITH_VALUE = re.compile(r"-?\d+\s")
_HEX_COLOR = re.compile("#[0-9a-fA-F]{6}")


def start_legends(reading: Reading) -> None:
    """Start the shared numbering with the labels of --label-names, if that was given."""
    if reading.flags.label_names is not None:
        reading.internal.legends.update(read_legends(reading.flags.label_names, reading))


def read_legends(source: Any, reading: Reading) -> dict[int, Legend]:
    """Read the names and colours of labels, by value.

    The source is a BIDS dseg.tsv, a FreeSurfer colour table, an ITK-SNAP label file, or a mapping
    from values to names.
    """
    from fusion.formats.tables.encoding import to_utf8  # This imports pandas.

    if isinstance(source, Mapping):
        with damage_reported("label_names", "a mapping from whole numbers to names"):
            return {int(value): Legend(str(name)) for value, name in source.items()}

    path = reading.file(source)
    with damage_reported(path, "a file of label names"):
        text = to_utf8(path.read_bytes(), str(path), reading.flags.encoding).decode()
    lines = _content_lines(text)

    # A table starts with its header, whereas the other formats start with a label's value.
    first_line = next(iter(lines.values()), "")
    if _STARTS_WITH_VALUE.match(first_line):
        return _legends_from_lines(lines, path)
    return _legends_from_table(path, reading)


def _content_lines(text: str) -> dict[int, str]:
    """Return the lines that are neither blank nor comments, stripped, by their line numbers."""
    lines = {}
    for line_number, line in enumerate(text.splitlines(), start=1):
        content = line.strip()
        if content and not content.startswith("#"):
            lines[line_number] = content
    return lines


def _legends_from_lines(lines: dict[int, str], path: Path) -> dict[int, Legend]:
    """Parse the lines of an ITK-SNAP label file or of a FreeSurfer colour table."""
    legends = {}
    for line_number, line in lines.items():
        match = _ITK_SNAP_LINE.fullmatch(line) or _FREESURFER_LINE.fullmatch(line)
        if match is None:
            raise InputError(
                f"{path}, line {line_number}: expected a label's number, name and colour."
            )
        color = None
        if match["r"] is not None:
            color = hex_color(int(part) for part in match.group("r", "g", "b"))
        legends[int(match["value"])] = Legend(match["name"], color)
    return legends


def _legends_from_table(path: Path, reading: Reading) -> dict[int, Legend]:
    """Read a table with the columns index, name and perhaps color, as in a BIDS dseg.tsv."""
    from fusion.formats.tables.loading import read_table

    table = read_table(path, reading)
    roles = table.roles(["index", "name"], ["color"], None)
    values = table.numbers(roles["index"])
    names = table.ids(roles["name"]).cells()
    is_fractional = values != values.round()
    if is_fractional.any():
        raise table.error(is_fractional, roles["index"], "a label's index must be a whole number")
    color_cells = table.column(roles["color"]).cells() if "color" in roles else [""] * len(table)

    legends = {}
    for value, name, color_cell in zip(values, names, color_cells, strict=True):
        color = color_cell.lower() if _HEX_COLOR.fullmatch(color_cell) else None
        legends[int(value)] = Legend(name, color)
    return legends


def add_to_shared_numbering(file_legends: Mapping[int, Legend], reading: Reading) -> dict[int, int]:
    """Add a file's labels to the shared numbering, after applying --rename.

    A name that is already known takes the value that it has there. A new name keeps its value if
    that is free, so files that agree are not renumbered.

    Returns:
        The new value for each of the file's values that must change.
    """
    shared = reading.internal.legends
    # If several labels have one name, the order is reversed so that the first of them wins.
    value_by_name = {name_key(legend.name): value for value, legend in reversed(shared.items())}
    # Labels whose values are free go first, before a renumbered label can take one of those values.
    free_values = [value for value in file_legends if value not in shared]
    taken_values = [value for value in file_legends if value in shared]

    changes = {}
    for value in free_values + taken_values:
        legend = renamed(file_legends[value], reading.flags.rename)
        shared_value = _place_label(value, legend, shared, value_by_name)
        if shared_value != value:
            changes[value] = shared_value
        if legend.terminology or legend.role:
            # Names from --label-names, or from a plainer format, gain the codes that a file has.
            shared[shared_value] = _completed(shared[shared_value], legend)
    return changes


def _place_label(
    value: int, legend: Legend, shared: dict[int, Legend], value_by_name: dict[str, int]
) -> int:
    """Return a label's value in the shared numbering, and add the label to it if it is new.

    Args:
        value: The label's value in its file.
        legend: What the file says about it.
        shared: The legends of the shared numbering, by value. This is updated.
        value_by_name: The shared value for the `name_key` of each name. This is updated too.
    """
    key = name_key(legend.name)
    if value == 0 and key not in value_by_name:
        shared.setdefault(0, legend)  # Whatever it is called, it is the background.
        return 0
    if value in shared and name_key(shared[value].name) == key:
        return value
    if key not in value_by_name:
        new_value = max(shared) + 1 if value in shared else value
        value_by_name[key] = new_value
        shared[new_value] = legend
    return value_by_name[key]


def _completed(legend: Legend, fallback: Legend) -> Legend:
    """Return a legend with anything that it lacks taken from another."""
    return Legend(
        name=legend.name or fallback.name,
        color=legend.color or fallback.color,
        terminology=legend.terminology or fallback.terminology,
        role=legend.role or fallback.role,
    )


def renumberings(volumes: Sequence[Volume], reading: Reading) -> list[dict[int, int]]:
    """Add each volume's labels to the shared numbering, and return the changes that each needs.

    Where volumes disagree, the earlier one keeps its values.
    """
    with_names = [volume for volume in volumes if volume.legends]
    without_names = [volume for volume in volumes if not volume.legends]
    if with_names and without_names and not reading.internal.legends:
        warn(
            f"{without_names[0].name} has no label names, so its values are taken to be those of "
            f"{with_names[0].name}. If they are not, add --label-names FILE."
        )
    return [add_to_shared_numbering(volume.legends, reading) for volume in volumes]


def matched_by_name(volumes: list[Volume], reading: Reading) -> list[Volume]:
    """Return the volumes in one numbering, matching labels by name and then by palette."""
    renumbered = []
    for volume, changes in zip(volumes, renumberings(volumes, reading), strict=True):
        renumbered.append(_renumbered(volume, changes) if changes else volume)
    return _matched_by_color(_greys_matched(renumbered))


def check_renames(names: Collection[str], reading: Reading) -> None:
    """Raise `OptionError` if --rename has a name that is not among the inputs' label `names`.

    Nothing is checked with --segment, which leaves the other labels out.
    """
    if not reading.flags.rename or reading.flags.segment is not None:
        return
    known_keys = {name_key(name) for name in names}
    for old_name in reading.flags.rename:
        if name_key(old_name) not in known_keys:
            remedy = choices(old_name, set(names)) if names else "They have no names; see --remap."
            raise OptionError(f"--rename: no input has a label called '{old_name}'. {remedy}")


def _renumbered(volume: Volume, changes: dict[int, int]) -> Volume:
    """Return a volume with some of its voxels' values changed. Its legends stay as they are."""
    return replace(volume, data=remapped(volume.data, changes))


def _greys_matched(volumes: list[Volume]) -> list[Volume]:
    """Replace a picture's grey levels by its palette indices, if those fit the other images better.

    The greys of a palette are normally read as the labels, but they may be there only to make the
    indices visible.
    """
    if not any(volume.indices for volume in volumes):
        return volumes
    other_labels: set[int] = set()
    for volume in volumes:
        if not volume.indices:
            other_labels.update(distinct(volume.data).tolist())

    matched = []
    for volume in volumes:
        matching_greys = other_labels.intersection(volume.indices.keys())
        matching_indices = other_labels.intersection(volume.indices.values())
        if len(matching_indices) > len(matching_greys):
            volume = _renumbered(volume, volume.indices)
        matched.append(volume)
    return matched


def _matched_by_color(volumes: list[Volume]) -> list[Volume]:
    """Renumber pictures to agree with the first one that has a palette.

    A program that saves a picture may reorder its palette, so that only the colours still agree.
    """
    first = next((volume for volume in volumes if volume.palette), None)
    if first is None:
        return volumes
    return [_matched_to_palette(volume, first) for volume in volumes]


def _matched_to_palette(volume: Volume, first: Volume) -> Volume:
    """Renumber a picture if its palette is `first`'s in another order. Warn of any difference."""
    if not volume.palette:
        return volume
    color_by_value = {value: volume.palette.get(value) for value in distinct(volume.data).tolist()}
    if all(first.palette.get(value) == color for value, color in color_by_value.items()):
        return volume

    # If several indices have one colour, the order is reversed so that the first of them wins.
    index_by_color = {color: index for index, color in reversed(first.palette.items())}
    colors = set(color_by_value.values())
    are_colors_distinct = len(colors) == len(color_by_value)
    is_reordered = are_colors_distinct and colors.issubset(index_by_color)

    basis = "colour" if is_reordered else "palette index"
    warn(f"{volume.name} has another palette than {first.name}. Labels are matched by {basis}.")
    if not is_reordered:
        return volume
    changes = {value: index_by_color[color] for value, color in color_by_value.items() if color}
    return _renumbered(volume, changes)
