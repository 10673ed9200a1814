"""The declaration of label images."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from fusion.core.declarations import Flag
from fusion.core.errors import InputError, OptionError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings
from fusion.files.names import image_ending
from fusion.files.reading import Reading, describe_source, is_path, with_flags
from fusion.formats.images.access import check_grid, is_writable, load_image
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import format_of
from fusion.formats.images.label_names import check_renames, start_legends
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import (
    check_remap_suits_truth,
    dice_between,
    left_out_images,
    pairwise_dice,
)
from fusion.kinds.images.conformance import refine_faults, sample_maps
from fusion.kinds.images.fit import ImageFit
from fusion.kinds.images.flags import IMAGE_FLAGS, SPATIAL_PRIOR, STACK
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.option_images import with_option_images
from fusion.kinds.images.pairing import image_pair
from fusion.kinds.images.read import load_labels, read_label_maps, unstack
from fusion.kinds.images.result import ImageResult, image_result
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs, is_table
from fusion.kinds.kind import BuiltInKind
from fusion.kinds.option_images import option_images_by_case
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.kind import EVIDENCE_FLAGS
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.ratings.simulate import sample_labels
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.report.page import Section


class ImagesKind(BuiltInKind):
    name = "label images"
    observation: ClassVar[type[Observation]] = LabelMaps
    result: ClassVar[type[Result]] = ImageResult
    reduces_to = (Ratings,)
    flags: ClassVar[tuple[Flag, ...]] = (
        *IMAGE_FLAGS,
        *EVIDENCE_FLAGS,
        SPATIAL_PRIOR,
        STACK,
    )
    score_flags: ClassVar[tuple[Flag, ...]] = IMAGE_FLAGS
    output_help: ClassVar = {"confidence": "An image of the chosen label's probability."}
    takes_background = takes_images = True

    def recognises(self, inputs: Inputs) -> bool:
        if len(inputs.sources) == 1:
            return not is_table(inputs.internal.first_source)
        return not all(is_path(source) and is_table(source) for _, source in inputs.sources)

    def read(self, inputs: Inputs) -> Observation:
        sources, reading = inputs.sources, inputs.reading
        start_legends(reading)
        earlier = earlier_raters(reading)
        if reading.flags.stack:
            if len(sources) > 1:
                raise OptionError("--stack takes one image, with a volume for each rater.")
            sources = unstack(inputs.internal.first_source, reading)
            inputs = replace(
                inputs, reading=with_flags(reading, segment=None)
            )  # it has chosen the raters
        elif len(sources) == 1:
            name = describe_source(inputs.internal.first_source)
            volume = load_image(inputs.internal.first_source, name, reading)
            if not (is_segmented := len(volume.segments or ()) > 1):
                load_labels([(name, volume)], reading)  # any fault in it matters more
            hint = " If its segments are the raters, add --stack." if is_segmented else ""
            raise InputError(
                f"{name} is only one image. Give two or more, one for each rater.{hint}"
            )
        reading.check_limit("raters", len(sources), "Raters")
        maps = self._read_maps(sources, inputs)
        check_renames(reading.internal.names_seen, reading)
        return replace(maps, earlier=earlier) if earlier else maps

    def _read_maps(self, sources: list[tuple[str, Any]], inputs: Inputs) -> LabelMaps:
        return read_label_maps(sources, inputs.reading)

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        super().check_outputs(observation, path, extras, inputs)
        check_grid(path, observation.grid)

    def fuse(self, observation: Any, run: Run) -> Result:
        sources = option_images_by_case(run, [observation.name])[observation.name]
        maps = with_option_images(observation, sources, run.reading)
        check_ratings(maps.ratings, run, maps.votes.fixed)
        estimate = run(maps)
        if isinstance(estimate, Result):
            return estimate
        return self._result_of(maps, estimate)

    def _result_of(self, maps: Any, estimate: LabelEstimate) -> ImageResult:
        return image_result(ImageFit(maps=maps, ratings=maps.ratings, estimate=estimate))

    def case_ending(self, output: str, source: Path) -> str:
        """Give a case's result its first rater's format, or the nearest one that can be written."""
        if output == "probabilities":
            return ".nii.gz"
        ending = _writable_ending(source)
        if output == "confidence":
            return format_of(ending).fractions_ending or ending
        return ending

    def recognises_result(self, saved: Inputs) -> bool:
        return not is_table(saved.internal.first_source)

    def pair(self, result: Any, truth: Any, reading: Reading) -> ImagePair:
        return image_pair(result, truth, reading)

    def usual_evaluators(self, pair: ImagePair) -> tuple[str, ...]:
        return ("dice", "jaccard") if pair.grid.on_surface else ("dice", "jaccard", "hausdorff-95")

    def check_comparison(self, reading: Reading, options: Mapping[str, Any], truth: Any) -> None:
        if truth is not None:
            check_remap_suits_truth(reading)

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return mean_of(left_out_images(observation, fuse))

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return dice_between(one, other)

    def rater_agreement(self, observation: Any) -> dict[tuple[str, str], float | None]:
        return pairwise_dice(observation.ratings)

    def report(self, result: Any, background: Any) -> list[Section]:
        from fusion.kinds.images.report import image_sections
        from fusion.report.backgrounds import viewing

        return image_sections(result, background, viewing())

    def sample(self) -> Observation | None:
        return sample_maps()

    def sample_pairs(self) -> list[ImagePair]:
        result, truth = sample_labels()
        return [ImagePair(result, truth, grid=Grid(truth.shape))]

    def faults(self, observation: Any, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        return refine_faults(observation, fuse)


def _writable_ending(source: Path) -> str:
    ending = image_ending(source)
    if ending.endswith(".dcm") or not ending:
        return ".seg.nrrd"  # It keeps DICOM's names and codes, and needs no series.
    if is_writable(ending):
        return ending
    return ".png" if ending in (".jpg", ".jpeg") else ".nii.gz"
