"""The contract that every image format is held to."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fusion.core.errors import InputError, OutputError, PluginError, blaming
from fusion.core.flags import Flags
from fusion.files.names import longest_ending
from fusion.files.reading import PathLike, Reading
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat, SegmentFormat
from fusion.formats.images.label_values import remapped
from fusion.formats.images.legend import named
from fusion.formats.images.volume import Volume, checked_volume
from fusion.testing.checking import Check, demand, run_checks

_AFFINE = np.array([[-0.8, 0, 0, 31.5], [0, -1.25, 0, 20], [0, 0, 2.5, -7], [0, 0, 0, 1]])
_GRIDS = (Grid((17, 12, 5), _AFFINE), Grid((17, 12)), Grid((204,), on_surface=True))


def check_format(image_format: ImageFormat, paths: Sequence[PathLike] = ()) -> None:
    """Write and read volumes, pictures and surfaces under each ending. It may refuse some.

    Args:
        paths: Good files to read as well. A format that cannot write needs at least one.
    """
    writes = type(image_format).write is not ImageFormat.write
    checks: list[Check] = [("inputs", lambda: demand(writes or paths, "pass at least one file."))]
    for ending in image_format.endings if writes else ():
        checks.append((f"writing {ending}", partial(_round_trips, image_format, ending)))
    for path in map(Path, paths):
        checks.append((f"reading {path.name}", partial(_reads, image_format, path)))
    run_checks(image_format, checks)


def _round_trips(image_format: ImageFormat, ending: str) -> None:
    demand(ending.startswith(".") and ending.islower(), "write it in lower case, from its dot.")
    rng, held = np.random.default_rng(0), set()
    for grid in _GRIDS:
        labels = rng.integers(3, size=grid.shape)
        with tempfile.TemporaryDirectory() as scan:
            flags = Flags()
            if isinstance(image_format, SegmentFormat):
                flags = Flags(reference=image_format.sample_reference(grid, Path(scan)))
            if reference := given_reference(Reading(flags)):
                grid = replace(grid, series=reference.grid.series)
            for data in (
                labels.astype(np.uint8),
                (labels * 1000).astype(np.uint16),
                (labels * 70_000).astype(np.int32),
                (labels / 4).astype(np.float32),
            ):
                with tempfile.TemporaryDirectory() as folder, suppress(OutputError):
                    image_format.write(path := Path(folder, f"sample{ending}"), data, grid, {})
                    held.add(data.dtype.kind)
                    _holds(image_format, path, data, grid, flags)
    demand("u" in held, "it refused every image.")
    demand("f" in held or image_format.fractions_ending, "give it a `fractions_ending`.")


def _holds(
    image_format: ImageFormat, path: Path, data: np.ndarray, grid: Grid, flags: Flags
) -> None:
    reading = Reading(flags)
    volume = checked_volume(image_format.read(reading.file(path), reading), "It")
    placed = volume.data
    if image_format.keeps_geometry and grid.affine is not None:
        demand(volume.grid.affine is not None, "keep the affine, or set `keeps_geometry = False`.")
    if volume.grid.affine is not None and grid.affine is not None:
        placed = on_grid(volume, Volume("the sample", data, grid), reading)
    # A format that keeps names may renumber labels, since they are matched by name.
    meant = {named(value, {}).name: value for value in np.unique(data).astype(int).tolist()}
    if back := {own: meant[of.name] for own, of in volume.legends.items() if of.name in meant}:
        placed = remapped(placed, back)
    demand(np.array_equal(placed.ravel(), data.ravel()), f"{data.dtype} values changed.")
    files = {file.absolute() for file in path.parent.iterdir()}
    demand(files <= set(reading.files), "open companion files through `reading.file`.")
    is_declared = longest_ending(path, image_format.paired_endings)
    demand(len(files) == 1 or is_declared, "add this ending to `paired_endings`.")
    largest = max(files, key=lambda file: (file != path.absolute(), file.stat().st_size))
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size // 2])
    try:
        with suppress(PluginError), blaming("It", "half a file"):
            image_format.read(path, Reading(flags))
    except InputError:
        return
    demand(False, "it read half a file, or crashed. Raise InputError for one that is cut short.")


def _reads(image_format: ImageFormat, path: Path) -> None:
    demand(longest_ending(path, image_format.endings), "add this file's ending to `endings`.")
    before, volume = path.read_bytes(), image_format.read(path, Reading())
    demand(path.read_bytes() == before, "it changed the file. Open it only for reading.")
    demand(checked_volume(volume, "It").grid.is_sound, "its affine is singular or not finite.")
