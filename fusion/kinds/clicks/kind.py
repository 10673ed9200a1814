"""The declaration of clicks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core import registry
from fusion.core.declarations import Flag
from fusion.core.errors import OptionError
from fusion.core.interfaces import Observation
from fusion.files.outputs import Outputs
from fusion.files.reading import Reading
from fusion.formats.tables.flags import IGNORE, SPACE, ZOONIVERSE_FLAGS, table_flag
from fusion.formats.tables.roles import has_roles
from fusion.kinds.clicks.classes import fuse_classes
from fusion.kinds.clicks.compare import left_out_clicks
from fusion.kinds.clicks.observation import Clicks
from fusion.kinds.clicks.online import resumed
from fusion.kinds.clicks.result import DetectionResult
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.clicks.simulate import clicks
from fusion.kinds.f_score import f_score_of, radius_in
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.ratings.kind import UNLABELLED
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.report.page import Section

_STATE = Flag(
    "state", object, "Add clicks to those of earlier runs, kept here.", "PATH", fuse_only=True
)
_PATIENCE = Flag(
    "patience", int, "An image settles when N more raters change nothing; 5.", "N", fuse_only=True
)
_SIZES = table_flag("images", object, "For clicks: image,width,height.", "SIZES.csv")


class ClicksKind(Kind):
    name = "clicks"
    observation, result = Clicks, DetectionResult
    flags = (_SIZES, IGNORE, UNLABELLED, SPACE, *ZOONIVERSE_FLAGS, _STATE, _PATIENCE)
    output_help: ClassVar = {
        "candidates": "Rejected candidates, or silent clusters, too.",
        "assignments": "Each click's candidate, or each landmark point's flag.",
        "counts": "For clicks: the detections in each image.",
    }
    table_help = "image,rater,x,y for clicks"
    takes_background = True

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs.internal.has_roles("rater") or inputs.reading.flags.wide:
            return False
        from fusion.formats.tables.places import has_boxes  # these import pandas
        from fusion.kinds.clicks.doubts import are_ratings

        are_boxes = has_boxes(inputs.internal.header, inputs.internal.stated_roles)
        if not (are_boxes or inputs.internal.has_roles("x", "y")):
            return False
        if inputs.reading.flags.answers and inputs.internal.has_roles("item", "label"):
            return False
        may_be_ratings = "label" in inputs.internal.stated_roles or (
            are_boxes and inputs.internal.has_roles("label")
        )
        return not (
            may_be_ratings
            and are_ratings(inputs.internal.required_table(), inputs.internal.stated_roles)
        )

    def read(self, inputs: Inputs) -> Clicks:
        from fusion.kinds.clicks.read import read_clicks

        inputs.internal.purpose.execution.workers.warm_up()
        return read_clicks(inputs.internal.required_table(), inputs.reading)

    def fuse(self, observation: Clicks, run: Run) -> Result:
        reading = run.reading
        if reading.flags.state is None:
            if reading.flags.patience is not None:
                raise OptionError("--patience needs --state.")
            if isinstance(result := super().fuse(observation, run), DetectionResult):
                fuse_classes(result, run.context)
            return result
        if type(run.fuser) not in map(type, registry.fusers()):
            raise OptionError("An online state names its method, so that has to be installed.")
        state = Path(reading.flags.state)
        Outputs().check([state, *run.context.internal.output_files])
        # The state is saved last, so a run that is killed on the way can simply be repeated.
        online = run.context.internal.until_saved.enter_context(
            resumed(
                state, run.fuser.name, dict(run.options), run.context.seed, reading.flags.patience
            )
        )
        reading.files.append(state.absolute())
        return online._add(observation, run.context.internal.workers)

    def recognises_result(self, saved: Inputs) -> bool:
        is_of_items = {"item", "ratings"} <= set(saved.columns)
        return (
            saved.internal.has_roles("x")
            and not is_of_items
            and not has_roles(saved.columns, ["segment"], {})
        )

    def pair(self, result: Any, truth: Any, reading: Reading) -> PointPair:
        from fusion.kinds.clicks.pairing import saved_point_pair

        return saved_point_pair(result, truth, reading, "images")

    def usual_evaluators(self, pair: PointPair) -> tuple[str, ...]:
        if pair.truth is None:
            return ("count-error",)
        has_classes = pair.result_label is not None and pair.truth_label is not None
        return (
            ("f-score", "count-error", "class-f-score")
            if has_classes
            else ("f-score", "count-error")
        )

    def check_comparison(self, reading: Reading, options: Mapping[str, Any], truth: Any) -> None:
        if radius_in(options) is None and truth is None:
            raise OptionError(
                "To compare detections, add -p radius=DISTANCE: how near is the same."
            )

    def left_out(
        self, observation: Clicks, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return left_out_clicks(observation, fuse, radius_in(options) or 0)

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        return f_score_of(self.pair(one, other.to_frame(), Reading()), 1, radius_in(options)).value

    def image_names(self, observation: Clicks) -> tuple[str, ...]:
        return observation.images

    def report(self, result: DetectionResult, background: Any) -> list[Section]:
        from fusion.kinds.clicks.report import click_sections

        return click_sections(result, background, Reading())

    def sample(self) -> Observation:
        made = clicks(images=2, raters=15, objects=5, artefacts=1)
        return self.read(Inputs([("sample", made["clicks"])], Reading()))

    def sample_pairs(self) -> list[PointPair]:
        points, groups = np.random.default_rng(0).normal(size=(30, 2)), np.arange(30) % 3
        pair = PointPair(("a", "b", "c"), points[:25] + 0.1, groups[:25], points, groups)
        labels = np.array(["ring", "dot"] * 15, object)
        return [replace(pair, result_label=labels[:25], truth_label=labels)]

    def faults(self, observation: Clicks, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        if isinstance(result := fuse(observation), DetectionResult):
            chances = np.append(result.candidates.probability, result.inlier)
            if not np.all((chances >= 0) & (chances <= 1 + 1e-9)):
                yield "keep probability and inlier between 0 and 1."
