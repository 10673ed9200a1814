"""The declaration of overlapping structures."""

from collections.abc import Callable, Mapping
from typing import Any

from fusion.core import notices
from fusion.core.errors import OptionError, PluginError
from fusion.core.interfaces import Observation, Score
from fusion.files.reading import Reading
from fusion.formats.images.access import may_have_segments
from fusion.formats.images.label_names import start_legends
from fusion.kinds.f_score import mean_of
from fusion.kinds.images.compare import dice_between, left_out_images
from fusion.kinds.images.flags import IMAGE_FLAGS
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.score import ImagePair
from fusion.kinds.inputs import Inputs
from fusion.kinds.run import Run
from fusion.kinds.structures.observation import Structures
from fusion.kinds.structures.read import any_overlap, read_structures
from fusion.kinds.structures.result import StructuresResult
from fusion.kinds.structures.score import structure_scores
from fusion.report.page import Section


class StructuresKind(ImagesKind):
    name = "overlapping structures"
    observation, result = Structures, StructuresResult
    flags = tuple(flag for flag in IMAGE_FLAGS if flag.name != "unlabelled")

    def recognises(self, inputs: Inputs) -> bool:
        sources = [(f"Rater {rater}", source) for rater, source in inputs.sources]
        return len(sources) > 1 and any_overlap(sources, inputs.reading)

    def read(self, inputs: Inputs) -> Structures:
        start_legends(inputs.reading)
        inputs.reading.check_limit("raters", len(inputs.sources), "Raters")
        return read_structures(inputs.sources, inputs.reading)

    def fuse(self, observation: Structures, run: Run) -> StructuresResult:
        if run.options.get("undecided") is not None:
            raise OptionError("undecided needs a label for the ties, and a structure is a mask.")
        fits = {}
        for value, maps in observation.masks.items():
            with notices.about(maps.name), notices.reporting_progress(None):
                fit = super().fuse(maps, run)
                if not isinstance(fit, ImageResult):
                    raise PluginError(f"{fit.method} must return a LabelEstimate for a structure.")
                fits[value] = fit
            notices.progress("Fusing structures", len(fits), len(observation.masks))
        return StructuresResult(
            _given=observation,
            _fits=fits,
            method=", ".join(sorted({fit.method for fit in fits.values()})),
            options=fit.options,
            details={
                key: fit.details[key] for key in ("reason", "fixed_rounds") if key in fit.details
            },
            converged=all(fit.converged for fit in fits.values()),
            iterations=max(fit.iterations for fit in fits.values()),
        )

    def recognises_result(self, saved: Inputs) -> bool:
        return may_have_segments(
            saved.internal.first_source
        )  # its truth may overlap, even if it does not

    def score(
        self, result: Any, truth: Any, reading: Reading, evaluate: Callable[[Any], dict[str, Score]]
    ) -> dict[str, Score]:
        is_fused = isinstance(result, StructuresResult)
        if is_fused and reading.flags.segment is not None:
            result = result[reading.flags.segment]
        elif is_fused or any_overlap([("the result", result), ("The truth", truth)], reading):
            reading.refuse_other_flags({flag.name for flag in self.flags} - {"binarize"}, self.name)
            return structure_scores(result, truth, reading, evaluate)
        return super().score(result, truth, reading, evaluate)

    def left_out(
        self,
        observation: Structures,
        fuse: Callable[[Observation], Any],
        options: Mapping[str, Any],
    ) -> float | None:
        return mean_of(mean_of(left_out_images(maps, fuse)) for maps in observation.masks.values())

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return mean_of(dice_between(one[name], other[name]) for name in one.structures)

    def report(self, result: StructuresResult, background: Any) -> list[Section]:
        from fusion.kinds.structures.report import structure_sections
        from fusion.report.backgrounds import viewing

        return structure_sections(result, background, viewing())

    def sample(self) -> None:
        return None  # a method sees one mask at a time

    def sample_pairs(self) -> list[ImagePair]:
        return []
