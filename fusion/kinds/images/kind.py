"""The steps of reading, fusing, scoring and reporting label images.

Pipelines run `fusion fuse` on masks thousands of times, so the code that only the other steps need
is imported in those steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

from fusion.core.errors import InputError, OptionError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings
from fusion.files.names import image_ending
from fusion.files.reading import Reading, describe_source, with_flags
from fusion.formats.images.access import check_grid, is_writable, load_image
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import format_of
from fusion.formats.images.label_names import check_renames, start_legends
from fusion.kinds.images.declaration import ImagesDeclaration
from fusion.kinds.images.fit import ImageFit
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.option_images import with_option_images
from fusion.kinds.images.read import load_labels, read_label_maps
from fusion.kinds.images.result import ImageResult, image_result
from fusion.kinds.images.stacks import unstack
from fusion.kinds.inputs import Inputs, is_table
from fusion.kinds.kind import BuiltInKind
from fusion.kinds.option_images import option_images_by_case
from fusion.kinds.ratings.checks import check_ratings
from fusion.kinds.ratings.priors import earlier_raters
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.report.page import Section

if TYPE_CHECKING:
    from fusion.kinds.images.score import ImagePair


class ImagesKind(ImagesDeclaration, BuiltInKind):
    """One label image from each rater. The other kinds of image are subclasses of this."""

    observation: ClassVar[type[Observation]] = LabelMaps
    result: ClassVar[type[Result]] = ImageResult
    reduces_to = (Ratings,)

    def read(self, inputs: Inputs) -> Observation:
        """Read an image from each rater, or with --stack, one image that holds them all."""
        reading = inputs.reading
        start_legends(reading)
        earlier = earlier_raters(reading)
        sources = inputs.sources
        rater_reading = reading
        if reading.flags.stack:
            if len(sources) > 1:
                raise OptionError("--stack takes one image, with a volume for each rater.")
            sources = unstack(inputs.internal.first_source, reading)
            # --segment has chosen the raters, and must not choose among their labels as well.
            rater_reading = with_flags(reading, segment=None)
        elif len(sources) == 1:
            _refuse_single_image(inputs.internal.first_source, reading)
        reading.check_limit("raters", len(sources), "Raters")
        maps = self.read_maps(sources, rater_reading)
        check_renames(reading.internal.names_seen, reading)
        return replace(maps, earlier=earlier) if earlier else maps

    def read_maps(self, sources: list[tuple[str, Any]], reading: Reading) -> LabelMaps:
        """Read (rater, source) pairs. A subclass may read more than the labels."""
        return read_label_maps(sources, reading)

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        super().check_outputs(observation, path, extras, inputs)
        check_grid(path, observation.grid)

    def fuse(self, observation: Any, run: Run) -> Result:
        """Read any images that the method's options name, run it, and make the result."""
        option_sources = option_images_by_case(run, [observation.name])[observation.name]
        maps = with_option_images(observation, option_sources, run.reading)
        check_ratings(maps.ratings, run, maps.votes.fixed)
        estimate = run(maps)
        if isinstance(estimate, Result):  # A plugin's method may make its own.
            return estimate
        return self.make_result(maps, estimate)

    def make_result(self, maps: Any, estimate: LabelEstimate) -> ImageResult:
        """Make the result of a method's estimate for what `read_maps` returned."""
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
        from fusion.kinds.images.pairing import image_pair

        return image_pair(result, truth, reading)

    def usual_evaluators(self, pair: ImagePair) -> tuple[str, ...]:
        if pair.grid.on_surface:  # Distances would need the mesh.
            return ("dice", "jaccard")
        return ("dice", "jaccard", "hausdorff-95")

    def check_comparison(self, reading: Reading, options: Mapping[str, Any], truth: Any) -> None:
        from fusion.kinds.images.compare import check_remap_suits_truth

        if truth is not None:
            check_remap_suits_truth(reading)

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        from fusion.kinds.f_score import mean_of
        from fusion.kinds.images.compare import left_out_images

        return mean_of(left_out_images(observation, fuse))

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        from fusion.kinds.images.compare import dice_between

        return dice_between(one, other)

    def rater_agreement(self, observation: Any) -> dict[tuple[str, str], float | None]:
        from fusion.kinds.images.compare import pairwise_dice

        return pairwise_dice(observation.ratings)

    def report(self, result: Any, background: Any) -> list[Section]:
        from fusion.kinds.images.report import image_sections
        from fusion.report.backgrounds import background_reading

        return image_sections(result, background, background_reading())

    def sample(self) -> Observation | None:
        from fusion.kinds.images.conformance import sample_maps

        return sample_maps()

    def sample_pairs(self) -> list[ImagePair]:
        from fusion.kinds.images.score import ImagePair
        from fusion.kinds.ratings.simulate import sample_labels

        result, truth = sample_labels()
        return [ImagePair(result, truth, grid=Grid(truth.shape))]

    def faults(self, observation: Any, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        from fusion.kinds.images.conformance import refine_faults

        return refine_faults(observation, fuse)


def _refuse_single_image(source: Any, reading: Reading) -> NoReturn:
    """Raise the error for a lone image. If the file itself has a fault, that is raised instead."""
    name = describe_source(source)
    volume = load_image(source, name, reading)
    message = f"{name} is only one image. Give two or more, one for each rater."
    if volume.segments is not None and len(volume.segments) > 1:
        raise InputError(f"{message} If its segments are the raters, add --stack.")
    load_labels([(name, volume)], reading)
    raise InputError(message)


def _writable_ending(source: Path) -> str:
    """Return a file's ending if that format can be written, and otherwise the nearest that can."""
    ending = image_ending(source)
    if ending.endswith(".dcm") or not ending:
        return ".seg.nrrd"  # It keeps DICOM's names and codes, and needs no series.
    if is_writable(ending):
        return ending
    return ".png" if ending in (".jpg", ".jpeg") else ".nii.gz"
