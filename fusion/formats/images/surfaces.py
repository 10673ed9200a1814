"""Labels on a mesh's vertices: GIFTI and FreeSurfer annot, through nibabel."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.lazy import LazyModule
from fusion.core.patterns import distinct
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.legend import Legend, hex_color, name_and_rgb
from fusion.formats.images.volume import Volume

nib = LazyModule("nibabel")

# This completes the message "... is truncated, damaged or not ...".
_EXPECTED_CONTENT = "a file of surface labels"
# A surface's anatomical structure has these keys in `Grid.identity` and in GIFTI's metadata.
_IDENTITY_KEY = "hemispheres or structures"
_GIFTI_STRUCTURE_KEY = "AnatomicalStructurePrimary"
# FreeSurfer's file names start with the hemisphere. These are GIFTI's names for the same two.
_HEMISPHERES = {"lh.": "CortexLeft", "rh.": "CortexRight"}
# GIFTI arrays with these intent codes hold the mesh itself: its points and its triangles.
_MESH_INTENTS = (1008, 1009)

# An annot file whose colour table claims a greater size than this is damaged.
_LARGEST_TABLE_SIZE = 1_000_000
# An annot file's table is padded to at most this many rows, so that each label keeps its value.
_LONGEST_PADDED_TABLE = 20_000
# An annot file identifies a label by its colour code: red, green and blue packed into 24 bits.
_N_COLOR_CODES = 2**24
# nibabel returns a colour table with the columns red, green, blue, transparency and colour code.
_CODE_COLUMN = 4


class _Surface(ImageFormat):
    """A format that holds a value for each vertex of a mesh, but not the vertices' positions."""

    keeps_geometry = False
    fractions_ending = ".gii"

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        return self.read(path, reading).legends


class Gifti(_Surface):
    """Labels or fractions on a surface."""

    name = "GIFTI"
    endings = (".label.gii", ".gii")

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _EXPECTED_CONTENT):
            image = nib.gifti.GiftiImage.from_bytes(path.read_bytes())
            data = _gifti_values(image, path)
            return _surface_volume(path, data, _gifti_legends(image), _gifti_structure(image))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        values = _vertex_values(path, data, dtype_kinds="iuf")
        _write_gifti(path, values, legends, grid.identity.get(_IDENTITY_KEY))


class Annot(_Surface):
    """FreeSurfer's surface labels. Only a file's name says which hemisphere it is of."""

    name = "annot"
    endings = (".annot",)

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _EXPECTED_CONTENT):
            labels, legends = _read_annot(path)
            return _surface_volume(path, labels, legends, _HEMISPHERES.get(path.name[:3]))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write_annot(path, _vertex_values(path, data, dtype_kinds="iu"), legends)


def _surface_volume(
    path: Path, data: np.ndarray, legends: dict[int, Legend], structure: str | None
) -> Volume:
    """Make a volume of vertices. `structure` is their anatomical structure, if that is known."""
    identity = {_IDENTITY_KEY: structure} if structure else {}
    return Volume(str(path), data, Grid(data.shape, on_surface=True, identity=identity), legends)


def _vertex_values(path: Path, data: np.ndarray, dtype_kinds: str) -> np.ndarray:
    """Return an image as (vertices,) values, or raise `OutputError` if the format cannot hold it.

    `dtype_kinds` has numpy's letter for each kind of number that the format can hold.
    """
    has_one_value_per_vertex = data.size == len(data)
    is_supported_type = data.dtype.kind in dtype_kinds and data.dtype != np.int64
    if not (has_one_value_per_vertex and is_supported_type):
        raise OutputError(
            f"{path.name} cannot hold this image: its format is for one label per vertex. Use .gii "
            "or .nii.gz."
        )
    return data.ravel()


def _gifti_values(image: Any, path: Path) -> np.ndarray:
    """Return a GIFTI image's values as (vertices,), or as (vertices, 1, 1, maps) for several."""
    arrays = [array.data for array in image.darrays if array.intent not in _MESH_INTENTS]
    if not arrays:
        raise InputError(f"{path} holds a mesh or nothing, not labels. Give a .label.gii file.")
    maps = np.column_stack(arrays)
    if maps.shape[1] == 1:
        return maps[:, 0]
    return maps[:, None, None]


def _gifti_legends(image: Any) -> dict[int, Legend]:
    """Return the labels of a GIFTI image's table that have names."""
    legends = {}
    for label in image.labeltable.labels:
        if getattr(label, "label", None):
            rgb = label.rgba[:3]
            color = None if None in rgb else hex_color(rgb, full=1)
            legends[int(label.key)] = Legend(label.label, color)
    return legends


def _gifti_structure(image: Any) -> str | None:
    """Return the anatomical structure that a GIFTI image or one of its arrays names, if any."""
    for element in (image, *image.darrays):
        structure = element.meta.get(_GIFTI_STRUCTURE_KEY)
        if structure:
            return structure
    return None


def _write_gifti(
    path: Path, data: np.ndarray, legends: dict[int, Legend], structure: str | None
) -> None:
    """Write (vertices,) values: floats as a plain map, and integers with a table of labels."""
    if data.dtype.kind == "f":
        array = nib.gifti.GiftiDataArray(data.astype(np.float32), intent="shape")
        label_values = []
    else:
        array = nib.gifti.GiftiDataArray(data.astype(np.int32), intent="label")
        label_values = sorted({*distinct(data).tolist(), *legends})

    image = nib.gifti.GiftiImage(darrays=[array])
    if structure:
        image.meta[_GIFTI_STRUCTURE_KEY] = structure
    for value in label_values:
        name, (red, green, blue) = name_and_rgb(value, legends)
        opacity = 1.0 if value > 0 else 0.0
        label = nib.gifti.GiftiLabel(value, red / 255, green / 255, blue / 255, opacity)
        label.label = name
        image.labeltable.labels.append(label)
    path.write_bytes(image.to_bytes())


def _read_annot(path: Path) -> tuple[np.ndarray, dict[int, Legend]]:
    """Return an annot file's (vertices,) labels, and their legends.

    A vertex's label is its row in the colour table, or -1 if it has none.
    """
    vertex_numbers = _checked_vertex_numbers(path)
    vertex_codes, table, names = nib.freesurfer.read_annot(path, orig_ids=True)
    if np.any(vertex_numbers != np.arange(len(vertex_numbers))):
        raise ValueError("its vertices are not in order")

    legends = {}
    for row, name in zip(_named_rows(table, len(names)), names, strict=True):
        legends[int(row)] = Legend(bytes(name).decode(errors="replace"), hex_color(table[row, :3]))

    # If several rows have one colour, the order is reversed so that the first of them wins.
    row_by_code = {int(table[row, _CODE_COLUMN]): row for row in reversed(legends)}
    used_codes, code_indices = np.unique(vertex_codes, return_inverse=True)
    used_rows = np.array([row_by_code.get(code, -1) for code in used_codes.tolist()])
    return used_rows[code_indices], legends


def _checked_vertex_numbers(path: Path) -> np.ndarray:
    """Check the sizes that an annot file claims, and return the number that it gives each vertex.

    nibabel would allocate those sizes unchecked. The file is made of big-endian 32-bit words: the
    count of vertices, a number and a colour code for each vertex, a flag, and the colour table.
    """
    words = np.fromfile(path, ">i4")
    n_vertices = int(words[0])
    table_start = 2 * n_vertices + 2
    if n_vertices < 0 or len(words) <= table_start + 3:
        raise EOFError(f"its header promises {n_vertices:,} vertices, which it does not hold")

    # The table starts with two sizes. In the newer format, a negative version number precedes them.
    has_version = words[table_start] < 0
    n_header_words = 3 if has_version else 2
    table_header = words[table_start : table_start + n_header_words]
    if np.abs(table_header.astype(np.int64)).max() > _LARGEST_TABLE_SIZE:
        raise ValueError("its colour table is impossibly large")
    return words[1 : 2 * n_vertices : 2]


def _named_rows(table: np.ndarray, n_names: int) -> np.ndarray:
    """Return the row of an annot file's colour table that each of its names belongs to."""
    if n_names == len(table):
        return np.arange(n_names)
    # The table has gaps, which are rows of zeros. The names belong to the other rows.
    filled_rows = np.flatnonzero(table.any(axis=1))
    if len(filled_rows) == n_names:
        return filled_rows
    # Row 0 may be a black label, which looks like a gap.
    return np.append(0, filled_rows)


def _write_annot(path: Path, data: np.ndarray, legends: dict[int, Legend]) -> None:
    """Write (vertices,) labels as an annot file. A negative label is written as no label.

    The file stores no values, only rows of the colour table. So the table is padded until each
    label's row is its value. If the values are too large for that, only the names are kept.
    """
    values = sorted(value for value in {*distinct(data).tolist(), *legends, 0} if value >= 0)
    if values[-1] < _LONGEST_PADDED_TABLE:
        values = list(range(values[-1] + 1))

    names = []
    table = []
    taken_codes = {0}  # Black means that a vertex has no label.
    for value in values:
        name, rgb = name_and_rgb(value, legends)
        # The file identifies a label by its colour, so a colour that is taken is changed slightly.
        code = int.from_bytes(bytes(rgb), "little")
        while code in taken_codes:
            code = (code + 1) % _N_COLOR_CODES
        taken_codes.add(code)
        red, green, blue = code.to_bytes(3, "little")
        names.append(name)
        table.append([red, green, blue, 0])  # The last column is the transparency.

    vertex_rows = np.where(data < 0, -1, np.searchsorted(values, data))
    nib.freesurfer.write_annot(path, vertex_rows, np.array(table), names)
