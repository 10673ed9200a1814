"""The steps of reading, fusing, scoring and reporting clicks."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import registry
from fusion.core.errors import OptionError
from fusion.core.interfaces import Observation
from fusion.files.outputs import Outputs
from fusion.files.reading import Reading
from fusion.formats.tables.roles import has_roles
from fusion.kinds.clicks import simulate
from fusion.kinds.clicks.classes import fuse_classes
from fusion.kinds.clicks.compare import left_out_clicks
from fusion.kinds.clicks.declaration import ClicksDeclaration
from fusion.kinds.clicks.observation import Clicks
from fusion.kinds.clicks.result import DetectionResult
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.clicks.updating import resumed_from_file
from fusion.kinds.f_score import f_score_of, radius_in
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.report.page import Section

# Rounding may take a probability this far above 1.
_ROUNDING = 1e-9


class ClicksKind(ClicksDeclaration, Kind):
    """Tables of raters' clicks, boxes or circles on images, from which objects are detected."""

    observation = Clicks
    result = DetectionResult

    def read(self, inputs: Inputs) -> Clicks:
        from fusion.kinds.clicks.read import read_clicks

        inputs.internal.purpose.execution.workers.warm_up()
        return read_clicks(inputs.internal.required_table(), inputs.reading)

    def fuse(self, observation: Clicks, run: Run) -> Result:
        if run.reading.flags.state is not None:
            return _fuse_online(observation, run)
        if run.reading.flags.patience is not None:
            raise OptionError("--patience needs --state.")
        result = super().fuse(observation, run)
        if isinstance(result, DetectionResult):
            fuse_classes(result, run.context)
        return result

    def recognises_result(self, saved: Inputs) -> bool:
        is_of_ratings = {"item", "ratings"} <= set(saved.columns)
        is_of_speakers = has_roles(saved.columns, ["segment"], {})
        return saved.internal.has_roles("x") and not is_of_ratings and not is_of_speakers

    def pair(self, result: Any, truth: Any, reading: Reading) -> PointPair:
        from fusion.kinds.clicks.pairing import saved_point_pair

        return saved_point_pair(result, truth, reading, groups_key="images")

    def usual_evaluators(self, pair: PointPair) -> tuple[str, ...]:
        if pair.truth is None:
            return ("count-error",)
        if pair.result_label is None or pair.truth_label is None:
            return ("f-score", "count-error")
        return ("f-score", "count-error", "class-f-score")

    def check_comparison(self, reading: Reading, options: Mapping[str, Any], truth: Any) -> None:
        if radius_in(options) is None and truth is None:
            raise OptionError(
                "To compare detections, add -p radius=DISTANCE: how near two points must be to "
                "count as the same."
            )

    def left_out(
        self, observation: Clicks, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return left_out_clicks(observation, fuse, radius_in(options) or 0)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        pair = self.pair(one, other.to_frame(), Reading())
        return f_score_of(pair, beta=1, radius=radius_in(options)).value

    def image_names(self, observation: Clicks) -> tuple[str, ...]:
        return observation.images

    def report(self, result: DetectionResult, background: Any) -> list[Section]:
        from fusion.kinds.clicks.report import click_sections

        return click_sections(result, background, Reading())

    def sample(self) -> Observation:
        tables = simulate.clicks(images=2, raters=15, objects=5, artefacts=1)
        return self.read(Inputs([("sample", tables["clicks"])], Reading()))

    def sample_pairs(self) -> list[PointPair]:
        """Return a pair whose result has 25 of the 30 true points, each a little out of place."""
        points = np.random.default_rng(0).normal(size=(30, 2))
        group = np.arange(30) % 3
        labels = np.array(["ring", "dot"] * 15, object)
        pair = PointPair(
            groups=("a", "b", "c"),
            result=points[:25] + 0.1,
            result_group=group[:25],
            result_label=labels[:25],
            truth=points,
            truth_group=group,
            truth_label=labels,
        )
        return [pair]

    def faults(self, observation: Clicks, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        result = fuse(observation)
        if not isinstance(result, DetectionResult):
            return
        probabilities = np.append(result.candidates.probability, result.inlier)
        if not np.all((probabilities >= 0) & (probabilities <= 1 + _ROUNDING)):
            yield "keep probability and inlier between 0 and 1."


def _fuse_online(clicks: Clicks, run: Run) -> DetectionResult:
    """Add clicks to those in the --state file, and return the detections in all images so far."""
    installed_types = [type(fuser) for fuser in registry.fusers()]
    if type(run.fuser) not in installed_types:
        raise OptionError("An online state names its method, so that has to be installed.")
    flags = run.reading.flags
    execution = run.context.internal
    path = Path(flags.state)
    Outputs().check([path, *execution.output_files])

    # The state is saved last, so a run that is killed on the way can simply be repeated.
    updater = execution.until_saved.enter_context(
        resumed_from_file(path, run.fuser.name, dict(run.options), run.context.seed, flags.patience)
    )
    run.reading.files.append(path.absolute())
    return updater.add(clicks, execution.workers)
