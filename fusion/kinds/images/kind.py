"""The declaration of label images."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from fusion.core.errors import InputError, OptionError
from fusion.core.interfaces import Observation
from fusion.core.kind import Flag, Kind
from fusion.core.ratings import Ratings
from fusion.core.running import Run
from fusion.files.reading import Reading, describe_source, is_path
from fusion.formats.images.access import check_grid, load_image
from fusion.formats.images.grid import Grid
from fusion.formats.images.label_names import check_renames, start_legends
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import (
    check_remap_suits_truth,
    dice_between,
    left_out_images,
    pairwise_dice,
)
from fusion.kinds.images.conformance import refine_faults, sample_maps
from fusion.kinds.images.further import sources_by_image, with_further_images
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.pairing import image_pair
from fusion.kinds.images.read import load_labels, read_label_maps, unstack
from fusion.kinds.images.result import ImageResult, image_result
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs, is_table
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.kind import EVIDENCE_FLAGS, UNLABELLED
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.ratings.simulate import sample_labels
from fusion.kinds.result import Result
from fusion.report.page import Section

image_flag = partial(Flag, panel="Images")

# How to read any label image, be it a rater's, a result or a truth.
IMAGE_FLAGS = (
    UNLABELLED,
    image_flag("mask", object, "Use only this image's non-zero voxels.", "IMAGE"),
    image_flag("resample", bool, "Map other grids onto the first, by nearest neighbour."),
    image_flag("reference", object, "The DICOM series or image whose grid the result has.", "SCAN"),
    image_flag("threshold", float, "Read values from T up as 1, and the rest as 0.", "T"),
    image_flag("segment", str, "Take one named label; with --stack, a pattern of them.", "NAME"),
    image_flag("label_names", object, "A BIDS, FreeSurfer or ITK-SNAP table of labels.", "FILE"),
    image_flag("binarize", bool, "Read every non-zero label as 1.", aliases=("binarise",)),
    image_flag("remap", dict[str, int], "Change label values as they are read.", "OLD=NEW,..."),
    image_flag("rename", dict[str, str], "Change labels' names, as to merge them.", "OLD=NEW,..."),
)


class ImagesKind(Kind):
    name = "label images"
    observation: ClassVar[type[Observation]] = LabelMaps
    result: ClassVar[type[Result]] = ImageResult
    reduces_to = (Ratings,)
    flags: ClassVar[tuple[Flag, ...]] = (
        *IMAGE_FLAGS,
        *EVIDENCE_FLAGS,
        image_flag("spatial_prior", object, "Each label's probability at each voxel.", "IMAGE"),
        image_flag("stack", bool, "The one input has a volume or a segment for each rater."),
    )
    score_flags: ClassVar[tuple[Flag, ...]] = IMAGE_FLAGS
    output_help: ClassVar = {"confidence": "An image of the chosen label's probability."}
    precedence = 60  # last, since it takes arrays and lists of any sort
    takes_background = takes_images = True

    def recognises(self, inputs: Inputs) -> bool:
        if len(inputs.sources) == 1:
            return not is_table(inputs._first)
        return not all(is_path(source) and is_table(source) for _, source in inputs.sources)

    def read(self, inputs: Inputs) -> Observation:
        sources, reading = inputs.sources, inputs.reading
        start_legends(reading)
        earlier = earlier_raters(reading)
        if reading.flags.stack:
            if len(sources) > 1:
                raise OptionError("--stack takes one image, with a volume for each rater.")
            sources = unstack(inputs._first, reading)
            inputs = replace(
                inputs, reading=reading._with(segment=None)
            )  # it has chosen the raters
        elif len(sources) == 1:
            name = describe_source(inputs._first)
            volume = load_image(inputs._first, name, reading)
            if not (is_segmented := len(volume.segments or ()) > 1):
                load_labels([(name, volume)], reading)  # any fault in it matters more
            hint = " If its segments are the raters, add --stack." if is_segmented else ""
            raise InputError(
                f"{name} is only one image. Give two or more, one for each rater.{hint}"
            )
        reading.check_limit("raters", len(sources), "Raters")
        maps = self._read_maps(sources, inputs)
        check_renames(reading._names_seen, reading)
        return replace(maps, earlier=earlier) if earlier else maps

    def _read_maps(self, sources: list[tuple[str, Any]], inputs: Inputs) -> LabelMaps:
        return read_label_maps(sources, inputs.reading)

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        super().check_outputs(observation, path, extras, inputs)
        check_grid(path, observation.grid)

    def fuse(self, observation: Any, run: Run) -> Result:
        sources = sources_by_image(run, [observation.name])[observation.name]
        maps = with_further_images(observation, sources, run.reading)
        check_ratings(maps.ratings, run, maps.votes.fixed)
        estimate = run(maps)
        if isinstance(estimate, Result):
            return estimate
        return image_result(maps, _ratings=maps.ratings, _estimate=estimate, **estimate._run())

    def recognises_result(self, saved: Inputs) -> bool:
        return not is_table(saved._first)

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
