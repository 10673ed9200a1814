"""The interface of an image file format, and finding the format of a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusion.core import registry
from fusion.core.declarations import FormatDeclaration
from fusion.core.errors import OutputError, PluginError
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment
from fusion.formats.images.volume import Volume


class ImageFormat(FormatDeclaration, ABC):
    """An image file format, recognised by how the file's name ends. The longest ending wins."""

    @abstractmethod
    def read(self, path: Path, reading: Reading) -> Volume:
        """Read a file's stored values, indexed x, y, z.

        Args:
            path: A file that exists and is not empty.
            reading: The flags and limits. Open any companion file through `reading.file`.
        """

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        """Write an image exactly, or raise `OutputError`. A format need not implement this.

        Args:
            path: The file to write.
            data: Labels or fractions, indexed x, y, z.
            grid: Where the voxels lie.
            legends: The labels' names and colours, by value.
        """
        raise OutputError(f"{path.name}: Fusion reads {self.name}, but cannot write it.")

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        """Return the names that a file gives its labels, without reading a large image.

        Args:
            path: The file.
            reading: The flags and limits.
        """
        return {}

    def check_grid(self, path: Path, grid: Grid) -> None:
        """Raise `OutputError` if an image on this grid cannot be written. It is asked early.

        Args:
            path: The file that would be written.
            grid: The result's grid.
        """
        return


class SegmentFormat(ImageFormat):
    """A built-in format whose files can hold named structures that overlap."""

    @abstractmethod
    def write_segments(self, path: Path, segments: Sequence[Segment], grid: Grid) -> None:
        """Write structures, which may overlap."""

    def sample_reference(self, grid: Grid, folder: Path) -> Path | None:
        """Make a --reference on this grid for `fusion.testing`, if the format needs one."""
        return None


def format_of(path: str | Path) -> ImageFormat:
    """Return the format of an image file. A file with no known ending is taken for DICOM."""
    ending = image_ending(path) or ".dcm"
    claimants = [
        image_format
        for image_format in registry.formats()
        if isinstance(image_format, ImageFormat) and ending in image_format.endings
    ]
    # A plugin's format goes before a built-in one, which may have been added after it.
    from_plugins = [claimant for claimant in claimants if not registry.is_built_in(claimant)]
    claimants = from_plugins or claimants
    if len(claimants) > 1:
        names = listed(claimant.name for claimant in claimants)
        raise PluginError(f"The formats {names} all claim {path}. Uninstall all but one.")
    return claimants[0]
