"""Pairing each image of a fused study with its truth."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from unicodedata import normalize

from fusion.core import notices
from fusion.core.errors import InputError, OptionError
from fusion.core.interfaces import Score
from fusion.core.notices import warn
from fusion.core.text import counted, listed
from fusion.files.names import image_ending
from fusion.files.reading import Reading, is_path
from fusion.files.sidecar import read_sidecar
from fusion.formats.images.folders import images_in
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.pairing import image_pair
from fusion.kinds.inputs import is_folder
from fusion.kinds.studies.cache import CACHE
from fusion.kinds.studies.painting import SIDECAR
from fusion.kinds.studies.result import StudyResult


def has_many_truths(result: Any, truth: Any) -> bool:
    """A study of one image, scored against one image, is simply that image."""
    if isinstance(result, StudyResult):
        lists_truths = isinstance(truth, Mapping) or hasattr(truth, "columns")
        return (
            len(result.images) > 1 or lists_truths or (is_path(truth) and not image_ending(truth))
        )
    return is_path(result) and Path(result).is_dir()


def image_pairs(
    result: Any, truth: Any, reading: Reading
) -> dict[str, tuple[Callable[[], Any], Any]]:
    """For each image that has a truth: a function that gives the result, and that truth."""
    from fusion.formats.tables.image_lists import read_image_list  # imports pandas

    if truth is None or (is_path(truth) and image_ending(truth)):
        raise OptionError("A study's --truth is a folder of images, or a table of image,path.")
    if isinstance(truth, Mapping):
        truths = {str(image): source for image, source in truth.items()}
    elif is_folder(truth):
        truths = _by_name(Path(truth))
    else:
        truths = read_image_list(truth, "truth", reading)
    reading.flags = reading.flags.changed(columns=None)
    fused: dict[str, Callable[[], Any]]
    if not is_path(result):
        fused = {image: partial(result.__getitem__, image) for image in result.images}
    elif not (Path(result) / SIDECAR).exists():
        if (Path(result) / CACHE).exists():
            raise InputError(f"{result} has no {SIDECAR}, so its run did not finish. Run it again.")
        fused = {image: partial(Path, file) for image, file in _by_name(Path(result)).items()}
    else:
        record = read_sidecar(reading.file(Path(result) / SIDECAR))
        if reading.flags.label_names is None and record.get("legend"):
            names = {value: legend["name"] for value, legend in record["legend"].items()}
            reading.flags = reading.flags.changed(label_names=names)
        fused = {
            image: partial(Path, result, about["file"])
            for image, about in record.get("images", {}).items()
        }
    if fused.keys().isdisjoint(truths):
        raise InputError(
            f"The study has the images {listed(fused)}, but the truth {listed(truths)}."
        )
    for lack, have, want in (("truth", truths, fused), ("result", fused, truths)):
        if absent := [image for image in want if image not in have]:
            warn(f"Left out {counted(len(absent), 'image')} with no {lack}: {listed(absent)}.")
    return {image: (fused[image], truths[image]) for image in fused if image in truths}


def _by_name(folder: Path) -> dict[str, Any]:
    if not (images := images_in(folder)):
        raise InputError(f"{folder} holds no label images.")
    return {normalize("NFC", image): file for image, file in images.items()}


def scores_over_images(
    result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
) -> dict[str, Score]:
    pairs, found = image_pairs(result, truth, reading), {}
    for image, (ours, true) in pairs.items():
        with notices.about(f"Image {image}"), notices.reporting_progress(None):
            found[image] = evaluate(image_pair(ours(), true, Reading(reading.flags)))
        notices.progress("Scoring images", len(found), len(pairs))
    return {
        name: _over_images({image: own[name] for image, own in found.items() if name in own})
        for name in dict.fromkeys(name for own in found.values() for name in own)
    }


def _over_images(scores: dict[str, Score]) -> Score:
    each = {image: {"value": own.value, **own.breakdown} for image, own in scores.items()}
    return Score(mean_of(own.value for own in scores.values()), {"images": each})
