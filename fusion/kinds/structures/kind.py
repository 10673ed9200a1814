"""The steps of reading, fusing, scoring and reporting overlapping structures."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import OptionError, PluginError
from fusion.core.interfaces import Observation, Score
from fusion.files.reading import Reading
from fusion.formats.images.access import is_image, may_have_segments
from fusion.formats.images.image_format import SegmentFormat, format_of
from fusion.formats.images.label_names import start_legends
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import dice_between, left_out_images
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs
from fusion.kinds.run import Run
from fusion.kinds.structures.declaration import StructuresDeclaration, any_overlap
from fusion.kinds.structures.observation import Structures
from fusion.kinds.structures.read import read_structures
from fusion.kinds.structures.result import StructuresResult, structures_result
from fusion.kinds.structures.score import structure_scores
from fusion.report.page import Section


class StructuresKind(StructuresDeclaration, ImagesKind):
    """Files of named segments, in which a voxel may belong to more than one."""

    observation = Structures
    result = StructuresResult

    def read(self, inputs: Inputs) -> Observation:
        start_legends(inputs.reading)
        inputs.reading.check_limit("raters", len(inputs.sources), "Raters")
        structures = read_structures(inputs.sources, inputs.reading)
        if structures is None:  # A study may have a case in which nobody found anything.
            return super().read(inputs)
        return structures

    def suits_study(
        self, files: Sequence[Path], flags: Collection[str], extra_outputs: Collection[str]
    ) -> bool:
        """Take a study only if it would get the same files as it would as label images."""
        return (
            all(is_image(file) and isinstance(format_of(file), SegmentFormat) for file in files)
            and set(flags) <= registry.flags_of([self], "fuse").keys()
            and set(extra_outputs) <= set(self.result.extra_outputs)
        )

    def fuse(self, observation: Structures, run: Run) -> StructuresResult:
        """Run the method on each structure's masks in turn."""
        if run.options.get("undecided") is not None:
            raise OptionError("undecided needs a label for the ties, and a structure is a mask.")
        results = {}
        for value, maps in observation.masks.items():
            with notices.about(maps.name), notices.reporting_progress(None):
                result = super().fuse(maps, run)
                if not isinstance(result, ImageResult):
                    raise PluginError(
                        f"{result.method} must return a LabelEstimate for a structure."
                    )
            results[value] = result
            notices.progress("Fusing structures", len(results), len(observation.masks))
        return structures_result(observation, results)

    def recognises_result(self, saved: Inputs) -> bool:
        """Take any file that can hold segments, since its truth may overlap even if it does not."""
        return may_have_segments(saved.internal.first_source)

    def score(
        self, result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
    ) -> dict[str, Score]:
        """Score structure by structure if any overlap, and otherwise as one label image."""
        if isinstance(result, StructuresResult):
            if reading.flags.segment is not None:
                return super().score(result[reading.flags.segment], truth, reading, evaluate)
        elif not any_overlap([("the result", result), ("The truth", truth)], reading):
            return super().score(result, truth, reading, evaluate)
        honoured_flags = {flag.name for flag in self.flags} - {"binarize"}
        reading.refuse_other_flags(honoured_flags, self.name)
        return structure_scores(result, truth, reading, evaluate)

    def left_out(
        self,
        observation: Structures,
        fuse: Callable[[Observation], Any],
        options: Mapping[str, Any],
    ) -> float | None:
        by_structure = [mean_of(left_out_images(maps, fuse)) for maps in observation.masks.values()]
        return mean_of(by_structure)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return mean_of(dice_between(one[name], other[name]) for name in one.structures)

    def report(self, result: StructuresResult, background: Any) -> list[Section]:
        from fusion.kinds.structures.report import structure_sections
        from fusion.report.backgrounds import background_reading

        return structure_sections(result, background, background_reading())

    def sample(self) -> None:
        """Offer no sample, since a method sees each structure as ordinary label images."""
        return None

    def sample_pairs(self) -> list[ImagePair]:
        return []
