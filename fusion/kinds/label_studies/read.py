"""Read a study of label images, by having the workers reduce each image to its patterns."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import FusionError
from fusion.core.execution import Execution
from fusion.files.reading import Reading, is_path
from fusion.formats.images.label_names import start_legends
from fusion.kinds.atlases.sources import ScanSources
from fusion.kinds.images.read import check_label_sets, shown_legends
from fusion.kinds.label_studies.label_names import Legends, take_bids_names, take_files_names
from fusion.kinds.label_studies.observation import LabelStudy, StudyImage
from fusion.kinds.label_studies.reduction import (
    ImageReader,
    Reduction,
    Reloader,
    digest_of_patterns,
    reduce_image,
)
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.studies.code_digest import code_digest
from fusion.kinds.studies.known import known_by_case
from fusion.kinds.studies.output_folder import cache_of
from fusion.kinds.studies.plan import StudyPlan


def read_label_study(plan: StudyPlan, reading: Reading, execution: Execution) -> LabelStudy:
    """Reduce every image that can be read, and report those that cannot."""
    start_legends(reading)
    earlier = earlier_raters(reading)
    if is_path(reading.flags.mask):
        reading.file(reading.flags.mask)
    known = known_by_case([*plan.cases, *plan.failed], reading)
    legends_by_seg = take_bids_names(plan.cases.values(), reading)
    plan = plan.without(take_files_names(plan.cases.values(), reading, execution.workers))

    readers = _image_readers(plan, known, legends_by_seg, reading, execution)
    replies = execution.workers.attempt(reduce_image, readers, "Reading images", len(readers))
    images = {}
    failures = {}
    palette: dict[str, str] = {}
    for reader, reply in zip(readers, replies, strict=True):
        if isinstance(reply, FusionError):
            failures[reader.name] = reply
            reading.files += reader.files()
            continue
        notices.warn_again(reply.warnings)
        _check_palette(reader.name, reply, palette)
        reading.files += reply.files
        images[reader.name] = StudyImage(
            votes=reply.votes,
            load=Reloader(reader, digest_of_patterns(reply.votes)),
            fingerprint=reply.fingerprint,
            scans=reader.scans.names() if reader.scans else {},
        )

    execution.workers.warm_up()  # They import what painting needs, while this process fits.
    plan = plan.without(failures)
    if len(images) > 1 and not reading.flags.per_image:
        _check_raters_use_the_same_labels(images, reading)
    return LabelStudy(plan, images, shown_legends([], reading), earlier, legends_by_seg)


def _image_readers(
    plan: StudyPlan,
    known: Mapping[str, Any],
    legends_by_seg: Mapping[str, Legends],
    reading: Reading,
    execution: Execution,
) -> list[ImageReader]:
    """Make a reader for each image, which any worker can use."""
    for_workers = execution.workers.path_for_them
    flags = reading.flags
    shared_flags = flags.changed(
        mask=for_workers(flags.mask),
        reference=for_workers(flags.reference),
        # The names have been read already. Only the fact that they were given still matters.
        label_names=None if flags.label_names is None else True,
        # These two do not affect an image's patterns.
        rater_prior=None,
        per_image=None,
    )
    formats_digest = code_digest([type(image_format) for image_format in registry.formats()])
    cache = cache_of(execution.output)

    readers = []
    for case in plan.cases.values():
        legends = reading.internal.legends
        if legends_by_seg and case.bids is not None:
            legends = legends_by_seg[case.bids.segmentation]
        scans = None
        if "scans" in case.flags:
            by_rater = {rater: (for_workers(scan),) for rater, scan in case.flags["scans"].items()}
            scans = ScanSources((for_workers(case.flags["target"]),), by_rater)
        reader = ImageReader(
            name=case.name,
            sources=[(rater, for_workers(path)) for rater, path in case.sources],
            flags=shared_flags.changed(known=for_workers(known.get(case.name))),
            legends=legends,
            scans=scans,
            formats_digest=formats_digest,
            cache=None if cache is None else cache.absolute(),
        )
        readers.append(reader)
    return readers


def _check_palette(image: str, reduction: Reduction, palette: dict[str, str]) -> None:
    """Add an image's colours to the palette so far, with a warning if they contradict it."""
    for label, colour in reduction.colours.items():
        if palette.setdefault(label, colour) != colour:
            notices.warn(
                f"Image {image} has another palette than earlier ones. Between images, labels are "
                "matched by palette index, not by colour."
            )
            break


def _check_raters_use_the_same_labels(images: Mapping[str, StudyImage], reading: Reading) -> None:
    """Compare the raters' labels over the whole study, since two raters may share no image."""
    labels_by_rater: dict[str, set[int]] = defaultdict(set)
    for image in images.values():
        for rater, labels in zip(image.votes.raters, image.votes.used, strict=True):
            labels_by_rater[f"Rater {rater}"].update(labels.tolist())
    check_label_sets(list(labels_by_rater.items()), reading)
