"""Files of label names and colours, and matching labels between files by name."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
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
_ITK_SNAP = re.compile(rf'(?P<value>-?\d+)\s+{_RGB}\s+[\d.]+\s+[01]\s+[01]\s+"(?P<name>.*)"')
_FREESURFER = re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S+)(\s+{_RGB}(\s+\S+)*)?")


def start_legends(reading: Reading) -> None:
    if reading.flags.label_names is not None:
        reading.internal.legends.update(read_legends(reading.flags.label_names, reading))


def read_legends(source: Any, reading: Reading) -> dict[int, Legend]:
    """From a BIDS dseg.tsv, a FreeSurfer table, an ITK-SNAP label file, or a mapping."""
    from fusion.formats.tables.table_text import to_utf8  # imports pandas

    if isinstance(source, Mapping):
        with damage_reported("label_names", "a mapping from whole numbers to names"):
            return {int(value): Legend(str(name)) for value, name in source.items()}
    path = reading.file(source)
    with damage_reported(path, "a file of label names"):
        lines = to_utf8(path.read_bytes(), str(path), reading.flags.encoding).decode().splitlines()
    used = [
        (n, line.strip())
        for n, line in enumerate(lines, 1)
        if line.strip() and line.strip()[0] != "#"
    ]
    if not used or not re.match(r"-?\d+\s", used[0][1]):
        return _from_table(path, reading)
    legends = {}
    for number, line in used:
        if not (found := _ITK_SNAP.fullmatch(line) or _FREESURFER.fullmatch(line)):
            raise InputError(f"{path}, line {number}: expected a label's number, name and colour.")
        color = found["r"] and hex_color(int(found[part]) for part in "rgb")
        legends[int(found["value"])] = Legend(found["name"], color)
    return legends


def _from_table(source: Any, reading: Reading) -> dict[int, Legend]:
    from fusion.formats.tables.loading import read_table

    table = read_table(source, reading)
    roles = table.roles(["index", "name"], ["color"], None)
    values, names = table.numbers(roles["index"]), table.ids(roles["name"]).cells()
    if (bad := values != values.round()).any():
        raise table.error(bad, roles["index"], "a label's index must be a whole number")
    colors = table.column(roles["color"]).cells() if "color" in roles else [""] * len(table)
    return {
        int(value): Legend(name, color.lower() if re.fullmatch("#[0-9a-fA-F]{6}", color) else None)
        for value, name, color in zip(values, names, colors, strict=True)
    }


def absorb(own: Mapping[int, Legend], reading: Reading) -> dict[int, int]:
    """Add a file's labels to those read so far, and say what each of its values becomes.

    A new name keeps its value if that is free, so files that agree are not renumbered.
    """
    shared = reading.internal.legends
    own = {value: renamed(legend, reading.flags.rename) for value, legend in own.items()}
    by_name = {name_key(legend.name): value for value, legend in reversed(shared.items())}
    changes = {}
    for value, legend in sorted(own.items(), key=lambda pair: pair[0] in shared):
        key = name_key(legend.name)
        is_same = value in shared and name_key(shared[value].name) == key
        if value == 0 and key not in by_name:
            shared.setdefault(0, legend)  # whatever it is called, it is the background
        elif not is_same:
            if key not in by_name:
                by_name[key] = max(shared) + 1 if value in shared else value
                shared[by_name[key]] = legend
            changes[value] = by_name[key]
        if (legend.terminology or legend.role) and (ours := changes.get(value, value)) in shared:
            # Names from --label-names, or from a plainer format, gain the codes that a file has.
            shared[ours] = replace(legend, **{k: v for k, v in vars(shared[ours]).items() if v})
    return {old: new for old, new in changes.items() if old != new}


def renumberings(volumes: Sequence[Volume], reading: Reading) -> list[dict[int, int]]:
    """What each volume's values become in one numbering. Earlier ones have the first say in it."""
    named = [volume for volume in volumes if volume.legends]
    plain = [volume for volume in volumes if not volume.legends]
    if named and plain and not reading.internal.legends:
        warn(
            f"{plain[0].name} has no label names, so its values are taken to be those of "
            f"{named[0].name}. If they are not, add --label-names FILE."
        )
    return [absorb(volume.legends, reading) for volume in volumes]


def matched_by_name(volumes: list[Volume], reading: Reading) -> list[Volume]:
    """The volumes in one numbering."""
    volumes = [
        replace(v, data=remapped(v.data, c)) if c else v
        for v, c in zip(volumes, renumberings(volumes, reading), strict=True)
    ]
    return _matched_by_color(_greys_matched(volumes))


def check_renames(names: Collection[str], reading: Reading) -> None:
    """`names` are all that the inputs have."""
    for old in reading.flags.rename or () if reading.flags.segment is None else ():
        if name_key(old) not in map(name_key, names):
            remedy = choices(old, set(names)) if names else "They have no names; see --remap."
            raise OptionError(f"--rename: no input has a label called '{old}'. {remedy}")


def _greys_matched(volumes: list[Volume]) -> list[Volume]:
    """A palette of greys may only be there to show its indices, if the others have those."""
    if not any(volume.indices for volume in volumes):
        return volumes
    others = {v for volume in volumes if not volume.indices for v in distinct(volume.data).tolist()}
    return [
        replace(volume, data=remapped(volume.data, volume.indices))
        if len(others & set(volume.indices.values())) > len(others & set(volume.indices))
        else volume
        for volume in volumes
    ]


def _matched_by_color(volumes: list[Volume]) -> list[Volume]:
    """Programs that save a picture may reorder its palette, so that only colours mean the same."""
    first = next((volume for volume in volumes if volume.palette), None)
    if first is None:
        return volumes
    index_of = {color: value for value, color in reversed(first.palette.items())}
    matched = []
    for volume in volumes:
        used = (
            {v: volume.palette.get(v) for v in distinct(volume.data).tolist()}
            if volume.palette
            else {}
        )
        if any(first.palette.get(v) != color for v, color in used.items()):
            is_reordered = len(set(used.values())) == len(used) and set(used.values()) <= set(
                index_of
            )
            how = "colour" if is_reordered else "palette index"
            warn(
                f"{volume.name} has another palette than {first.name}. Labels are matched by {how}."
            )
            if is_reordered:
                changes = {value: index_of[color] for value, color in used.items() if color}
                volume = replace(volume, data=remapped(volume.data, changes))
        matched.append(volume)
    return matched
