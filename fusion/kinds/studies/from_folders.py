"""Find a study's cases in a folder for each rater, where files of one name are one case."""

from collections import defaultdict
from pathlib import Path

from fusion.core import registry
from fusion.core.errors import InputError, OptionError
from fusion.core.flags import as_typed
from fusion.core.notices import warn
from fusion.core.text import counted, listed, natural_key
from fusion.kinds.inputs import Inputs
from fusion.kinds.studies.cases import Case, CaseList, Sources
from fusion.kinds.studies.listing import TABLE_ENDINGS, image_cases, other_cases, plugin_endings

#: Pairs of a rater and their folder.
Folders = list[tuple[str, Path]]
#: For each rater, their files by case.
_Listings = dict[str, dict[str, Path]]


def cases_in_folders(folders: Folders, inputs: Inputs) -> CaseList:
    """List the cases that at least two raters' folders have."""
    reading = inputs.reading
    if reading.flags.rater_entity:
        raise OptionError("--rater-entity does not apply to folders of images.")
    listings = _listings(folders, inputs)

    all_sources: dict[str, Sources] = defaultdict(list)
    for rater, folder in sorted(folders, key=lambda pair: natural_key(pair[0])):
        if not listings[rater]:
            raise _empty_folder(folder)
        for name, path in listings[rater].items():
            all_sources[name].append((rater, path))
            reading.files.append(path.absolute())

    shared_names = [name for name in all_sources if len(all_sources[name]) > 1]
    cases = {name: Case(name, all_sources[name]) for name in sorted(shared_names, key=natural_key)}
    if not cases:
        raise InputError(
            f"No two folders have a file of the same name: they hold {listed(all_sources)}. Rename "
            "the files, or list them in a table of image,rater,path."
        )
    _check_folders_match(folders, listings, cases)
    return CaseList(cases, reading.flags, names_are_paths=True)


def _listings(folders: Folders, inputs: Inputs) -> _Listings:
    """List each folder's files of the one sort that the study is about.

    Folders hold all sorts of files, so there is an order: those of a plugin's kind if the method
    is for that kind; then images; then those that any plugin claims; and last tables.
    """
    flags = inputs.reading.flags
    for kind in registry.kinds():
        is_chosen = inputs.internal.purpose.fusers and inputs.is_wanted(kind.observation)
        if kind.endings and is_chosen:
            chosen = _listed_by_endings(folders, kind.endings)
            if any(chosen.values()):
                return chosen

    images = {rater: image_cases(folder, bool(flags.soft)) for rater, folder in folders}
    folders_with_images = sum(1 for files in images.values() if files)
    if folders_with_images < 2:
        others = _listings_of_other_files(folders)
        # One folder's stray picture does not make a study of images, if all have other files.
        if folders_with_images == 0 or all(others.values()):
            return others

    for name in ("columns", "repeats"):
        if name in flags.given():
            raise OptionError(f"{as_typed(name)} does not apply to folders of images.")
    _warn_of_other_kinds(folders, images)
    return images


def _listings_of_other_files(folders: Folders) -> _Listings:
    """List each folder's files that a plugin claims, or if there are none, its tables."""
    # Beside a model's archives of probabilities, a table would be its metrics and not its answers.
    has_archives = any(_has_archives(folder) for _, folder in folders)
    claimed = _listed_by_endings(folders, plugin_endings())
    if any(claimed.values()) or has_archives:
        return claimed
    return _listed_by_endings(folders, TABLE_ENDINGS)


def _has_archives(folder: Path) -> bool:
    """Tell whether a folder has files that are listed only with --soft, such as nnU-Net's .npz."""
    return image_cases(folder, are_probabilities=True) != image_cases(folder)


def _listed_by_endings(folders: Folders, endings: tuple[str, ...]) -> _Listings:
    return {rater: other_cases(folder, endings) for rater, folder in folders}


def _warn_of_other_kinds(folders: Folders, images: _Listings) -> None:
    """Warn if the images are being fused although every folder also has a plugin's files."""
    for kind in registry.kinds():
        if not kind.endings:
            continue
        listings = _listed_by_endings(folders, kind.endings)
        if all(set(listings[rater].values()) - set(images[rater].values()) for rater in listings):
            warn(
                f"The folders also hold {kind.name}, which are passed over. To fuse those instead "
                "of the images, choose one of their methods with -m."
            )


def _empty_folder(folder: Path) -> InputError:
    return InputError(
        f"{folder} holds no label images, nor other files like the other folders'. For nnU-Net's "
        ".npz, add --soft; for files of named points, --landmarks."
    )


def _check_folders_match(folders: Folders, listings: _Listings, cases: dict[str, Case]) -> None:
    """Refuse a folder that shares no case, and warn of the cases that only some folders have."""
    for rater, folder in folders:
        if listings[rater].keys().isdisjoint(cases):
            raise InputError(
                f"{folder} shares no name with the other folders: it has {listed(listings[rater])}"
                f", and they {listed(cases)}. Subfolders count only where a folder has no image of "
                "its own."
            )

    unshared = [
        path
        for rater in sorted(listings, key=natural_key)
        for name, path in listings[rater].items()
        if name not in cases
    ]
    if unshared:
        count = counted(len(unshared), "image")
        warn(f"Left out {count} that only one folder has: {listed(unshared)}.")
    for rater, folder in folders:
        lacking = [name for name in cases if name not in listings[rater]]
        if lacking:
            warn(f"{folder} lacks these images, which are fused without it: {listed(lacking)}.")
