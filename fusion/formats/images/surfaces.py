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
from fusion.formats.images.legend import Legend, hex_color, legend_of
from fusion.formats.images.volume import Volume

nib = LazyModule("nibabel")

_MESH_INTENTS = (1008, 1009)  # points and triangles
_LONGEST_TABLE = 20_000
_KIND = "a file of surface labels"
_STRUCTURE, _STRUCTURE_KEY = "hemispheres or structures", "AnatomicalStructurePrimary"
_HEMISPHERES = {"lh.": "CortexLeft", "rh.": "CortexRight"}


class _Surface(ImageFormat):
    keeps_geometry, fractions_ending = False, ".gii"

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        return self.read(path, reading).legends


class Gifti(_Surface):
    """Labels or fractions on a surface."""

    name, endings = "GIFTI", (".label.gii", ".gii")

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _KIND):
            image = nib.gifti.GiftiImage.from_bytes(path.read_bytes())
            stated = (part.meta.get(_STRUCTURE_KEY) for part in (image, *image.darrays))
            return _volume(path, *_gifti(image, path), next(filter(None, stated), None))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write_gifti(path, _vertices(path, data, "iuf"), legends, grid.identity.get(_STRUCTURE))


class Annot(_Surface):
    """FreeSurfer's surface labels. Only a file's name says which hemisphere it is of."""

    name, endings = "annot", (".annot",)

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _KIND):
            return _volume(path, *_annot(path), _HEMISPHERES.get(path.name[:3]))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write_annot(path, _vertices(path, data, "iu"), legends)


def _volume(path: Path, data: np.ndarray, legends: dict[int, Legend], part: str | None) -> Volume:
    grid = Grid(data.shape, on_surface=True, identity={_STRUCTURE: part} if part else {})
    return Volume(str(path), data, grid, legends)


def _vertices(path: Path, data: np.ndarray, kinds: str) -> np.ndarray:
    """`kinds` are those of numpy's types that the format holds."""
    if data.size != len(data) or data.dtype == np.int64 or data.dtype.kind not in kinds:
        raise OutputError(
            f"{path.name} cannot hold this: it is for one label a vertex. Use .gii or .nii.gz."
        )
    return data.ravel()


def _annot(path: Path) -> tuple[np.ndarray, dict[int, Legend]]:
    """Values are rows of the colour table, and -1 where a vertex has none."""
    words = np.fromfile(path, ">i4")
    vertices = int(words[0])
    if not 0 < 2 * vertices + 5 < len(words):
        raise EOFError(f"its header promises {vertices:,} vertices, which it does not hold")
    table = words[
        2 * vertices + 2 : 2 * vertices + 5
    ]  # sizes that nibabel would allocate unchecked
    if np.abs(table[: 3 if table[0] < 0 else 2].astype(np.int64)).max() > 1_000_000:
        raise ValueError("its colour table is impossibly large")
    codes, colors, names = nib.freesurfer.read_annot(path, orig_ids=True)
    if np.any(words[1 : 2 * vertices : 2] != np.arange(vertices)):
        raise ValueError("its vertices are not in order")
    # A table may have gaps. Its names then belong to the rows that are filled.
    rows = (
        np.arange(len(names)) if len(names) == len(colors) else np.flatnonzero(colors.any(axis=1))
    )
    rows = rows if len(rows) == len(names) else np.append(0, rows)
    legends = {
        int(row): Legend(bytes(name).decode(errors="replace"), hex_color(colors[row, :3]))
        for row, name in zip(rows, names, strict=True)
    }
    row_of = {int(colors[row, 4]): row for row in reversed(legends)}
    used, where = np.unique(codes, return_inverse=True)
    return np.array([row_of.get(code, -1) for code in used.tolist()])[where], legends


def _gifti(image: Any, path: Path) -> tuple[np.ndarray, dict[int, Legend]]:
    arrays = [array.data for array in image.darrays if array.intent not in _MESH_INTENTS]
    if not arrays:
        raise InputError(f"{path} holds a mesh or nothing, not labels. Give a .label.gii file.")
    data = np.column_stack(arrays)
    legends = {
        int(label.key): Legend(
            label.label, None if None in label.rgba[:3] else hex_color(label.rgba[:3], full=1)
        )
        for label in image.labeltable.labels
        if getattr(label, "label", None)
    }
    return data[:, 0] if data.shape[1] == 1 else data[:, None, None], legends


def _write_gifti(
    path: Path, data: np.ndarray, legends: dict[int, Legend], part: str | None
) -> None:
    is_labels = data.dtype.kind != "f"
    values = data.astype(np.int32 if is_labels else np.float32)
    image = nib.gifti.GiftiImage(
        darrays=[nib.gifti.GiftiDataArray(values, "label" if is_labels else "shape")]
    )
    if part:
        image.meta[_STRUCTURE_KEY] = part
    for value in sorted({*distinct(data).tolist(), *legends}) if is_labels else ():
        name, color = legend_of(value, legends)
        label = nib.gifti.GiftiLabel(value, *(part / 255 for part in color), float(value > 0))
        label.label = name
        image.labeltable.labels.append(label)
    path.write_bytes(image.to_bytes())


def _write_annot(path: Path, data: np.ndarray, legends: dict[int, Legend]) -> None:
    """A label's value is its row in the table. Values too large for that keep only their names."""
    values = sorted(value for value in {*distinct(data).tolist(), *legends, 0} if value >= 0)
    if values[-1] < _LONGEST_TABLE:
        values = list(range(values[-1] + 1))
    names, codes = [], {0: None}  # the file knows a label by its colour, and black is none
    for value in values:
        name, (red, green, blue) = legend_of(value, legends)
        code = red + (green << 8) + (blue << 16)
        while code in codes:
            code = (code + 1) % 2**24
        names.append(name)
        codes[code] = None
    colors = np.array([[code & 255, code >> 8 & 255, code >> 16, 0] for code in list(codes)[1:]])
    nib.freesurfer.write_annot(
        path, np.where(data < 0, -1, np.searchsorted(values, data)), colors, names
    )
