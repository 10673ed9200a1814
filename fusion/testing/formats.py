"""The contract that every image format is held to."""

import tempfile
from collections.abc import Sequence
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
from fusion.formats.images.legend import legend_with_defaults
from fusion.formats.images.volume import Volume, checked_volume
from fusion.testing.checking import Check, demand, run_checks

_AFFINE = np.array([[-0.8, 0, 0, 31.5], [0, -1.25, 0, 20], [0, 0, 2.5, -7], [0, 0, 0, 1]])
# A volume, a picture and a surface.
_GRIDS = (Grid((17, 12, 5), _AFFINE), Grid((17, 12)), Grid((204,), on_surface=True))


def check_format(image_format: ImageFormat, paths: Sequence[PathLike] = ()) -> None:
    """Write and read volumes, pictures and surfaces under each of a format's endings.

    The format may refuse some of them with an `OutputError`. What it writes must come back exactly,
    and a file that is cut short must be refused.

    Args:
        image_format: The format, which need not be installed.
        paths: Good files to read as well. A format that cannot write needs at least one.

    Raises:
        ConformanceError: It lists every check that failed, each with its remedy.
    """
    can_write = type(image_format).write is not ImageFormat.write
    checks: list[Check] = [
        ("inputs", partial(demand, can_write or paths, "pass at least one file."))
    ]
    if can_write:
        for ending in image_format.endings:
            checks.append((f"writing {ending}", partial(_writes, image_format, ending)))
    for path in paths:
        checks.append((f"reading {Path(path).name}", partial(_reads, image_format, Path(path))))
    run_checks(image_format, checks)


def _writes(image_format: ImageFormat, ending: str) -> None:
    """Try each grid with small labels, large labels and fractions."""
    demand(ending.startswith(".") and ending.islower(), "write it in lower case, from its dot.")
    rng = np.random.default_rng(0)
    kinds_written = set()
    for plain_grid in _GRIDS:
        labels = rng.integers(3, size=plain_grid.shape)
        samples: list[np.ndarray] = [
            labels.astype(np.uint8),
            (labels * 1000).astype(np.uint16),
            (labels * 70_000).astype(np.int32),
            (labels / 4).astype(np.float32),
        ]
        with tempfile.TemporaryDirectory() as scan_folder:
            grid, flags = _with_reference(image_format, plain_grid, Path(scan_folder))
            for data in samples:
                if _round_trips(image_format, ending, data, grid, flags):
                    kinds_written.add(data.dtype.kind)
    demand("u" in kinds_written, "it refused every image.")
    demand("f" in kinds_written or image_format.fractions_ending, "give it a `fractions_ending`.")


def _with_reference(image_format: ImageFormat, grid: Grid, folder: Path) -> tuple[Grid, Flags]:
    """Make a scan in the folder for a format that refers to one, as DICOM does."""
    if not isinstance(image_format, SegmentFormat):
        return grid, Flags()
    flags = Flags(reference=image_format.sample_reference(grid, folder))
    reference = given_reference(Reading(flags))
    if reference is not None:
        grid = replace(grid, series=reference.grid.series)
    return grid, flags


def _round_trips(
    image_format: ImageFormat, ending: str, data: np.ndarray, grid: Grid, flags: Flags
) -> bool:
    """Write an image and check the file. Return False if the format refuses to write it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"sample{ending}")
        try:
            image_format.write(path, data, grid, {})
        except OutputError:
            return False
        reading = Reading(flags)
        volume = checked_volume(image_format.read(reading.file(path), reading), "It")
        if image_format.keeps_geometry and grid.affine is not None:
            remedy = "keep the affine, or set `keeps_geometry = False`."
            demand(volume.grid.affine is not None, remedy)
        values = _as_written(volume, data, grid, reading)
        demand(np.array_equal(values.ravel(), data.ravel()), f"{data.dtype} values changed.")
        _check_files(image_format, path, reading)
    return True


def _as_written(volume: Volume, data: np.ndarray, grid: Grid, reading: Reading) -> np.ndarray:
    """Undo what a format may do to an image: turn its axes, and renumber labels that it names."""
    values = volume.data
    if volume.grid.affine is not None and grid.affine is not None:
        values = on_grid(volume, Volume("the sample", data, grid), reading)
    written_by_name = {
        legend_with_defaults(v, {}).name: v for v in np.unique(data).astype(int).tolist()
    }
    renumbering = {
        value: written_by_name[legend.name]
        for value, legend in volume.legends.items()
        if legend.name in written_by_name
    }
    return remapped(values, renumbering) if renumbering else values


def _check_files(image_format: ImageFormat, path: Path, reading: Reading) -> None:
    """Check that a format declares and tracks its data files, and refuses one that is cut short."""
    files = {file.absolute() for file in path.parent.iterdir()}
    demand(files <= set(reading.files), "open companion files through `reading.file`.")
    is_declared_as_paired = longest_ending(path, image_format.paired_endings)
    demand(len(files) == 1 or is_declared_as_paired, "add this ending to `paired_endings`.")

    companions = files - {path.absolute()}
    data_file = max(companions or files, key=lambda file: file.stat().st_size)
    data_file.write_bytes(data_file.read_bytes()[: data_file.stat().st_size // 2])
    is_refused = False
    try:
        with blaming("It", "half a file"):
            image_format.read(path, Reading(reading.flags))
    except InputError:
        is_refused = True
    except PluginError:
        pass  # It crashed, which is no refusal.
    remedy = "it read half a file, or crashed. Raise InputError for one that is cut short."
    demand(is_refused, remedy)


def _reads(image_format: ImageFormat, path: Path) -> None:
    demand(longest_ending(path, image_format.endings), "add this file's ending to `endings`.")
    original_bytes = path.read_bytes()
    volume = image_format.read(path, Reading())
    demand(path.read_bytes() == original_bytes, "it changed the file. Open it only for reading.")
    demand(checked_volume(volume, "It").grid.is_sound, "its affine is singular or not finite.")
