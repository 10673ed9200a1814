"""Write the warped atlases for --registered, as NAME_labels.nii.gz and NAME_scan.nii.gz."""

import re
from collections.abc import Sequence
from pathlib import Path

from fusion.core import notices
from fusion.core.errors import OutputError
from fusion.core.text import listed
from fusion.files.names import file_stems, names_a_file
from fusion.files.outputs import Outputs
from fusion.formats.images import nifti
from fusion.formats.images.access import write_image
from fusion.kinds.atlases.observation import Atlases

_SCAN_ENDING = "_scan.nii.gz"
_LABELS_ENDING = "_labels.nii.gz"
# NIfTI cannot hold the labels' names, so labels that have names are written as 3D Slicer does.
_NAMED_LABELS_ENDING = "_labels.seg.nrrd"
_ENDINGS = (_SCAN_ENDING, _LABELS_ENDING, _NAMED_LABELS_ENDING)


def check_folder(folder: Path, raters: Sequence[str], inputs: list[Path]) -> None:
    """Raise `OutputError` unless any of a library's atlases could be written in the folder."""
    if names_a_file(folder):
        raise OutputError(f"--registered needs a folder, and {folder} names a file.")
    paths = [folder / f"{stem}{ending}" for stem in _stems(raters).values() for ending in _ENDINGS]
    Outputs(inputs).check(paths, new_folders=[folder, *folder.parents])


def write_atlases(
    folder: Path, atlases: Atlases, all_raters: Sequence[str], inputs: list[Path]
) -> list[Path]:
    """Write each atlas's scan and labels, all of them or none, and return the paths.

    Args:
        folder: Where to write. It is made if need be.
        atlases: The chosen atlases.
        all_raters: The names of all the library's atlases, which settle the files' names.
        inputs: The files that must not be replaced.
    """
    stems = _stems(all_raters)
    grid = atlases.grid
    has_names = any(legend.name != str(value) for value, legend in atlases.legends.items())
    labels_ending = _NAMED_LABELS_ENDING if has_names else _LABELS_ENDING
    paths = []
    with Outputs(inputs) as outputs:
        outputs.make_folder(folder, parents=True)
        for done, rater in enumerate(atlases.raters, 1):
            labels_path = folder / f"{stems[rater]}{labels_ending}"
            scan_path = folder / f"{stems[rater]}{_SCAN_ENDING}"
            write_image(
                outputs.stage(labels_path), atlases.rater_image(rater), grid, atlases.legends
            )
            scan = atlases.scan(rater)
            n_channels = scan.shape[-1]
            if n_channels == 1:
                write_image(outputs.stage(scan_path), scan[..., 0], grid)
            else:
                channels = (scan[..., channel] for channel in range(n_channels))
                nifti.write_series(outputs.stage(scan_path), channels, n_channels, grid)
            paths += [labels_path, scan_path]
            notices.progress("Writing registered atlases", done, len(atlases.raters))
    _warn_of_other_atlases(folder, paths)
    return paths


def _stems(raters: Sequence[str]) -> dict[str, str]:
    """Give each atlas a safe file name. A final "_labels" is cut, as the ending has it."""
    short_names = {rater: re.sub(r"(?<=.)[_.-]labels?$", "", rater) for rater in raters}
    if len(set(short_names.values())) < len(short_names):
        short_names = {rater: rater for rater in raters}
    safe = file_stems(set(short_names.values()))
    return {rater: safe[name] for rater, name in short_names.items()}


def _warn_of_other_atlases(folder: Path, written: list[Path]) -> None:
    """Warn of other atlases in the folder, since a pattern would mix them with these."""
    others = sorted(
        path.name
        for path in folder.iterdir()
        if path.name.endswith(_ENDINGS) and path not in written
    )
    if others:
        notices.warn(
            f"{folder} also holds atlases that this run did not write: {listed(others)}. Remove "
            "them before you fuse the folder's files."
        )
