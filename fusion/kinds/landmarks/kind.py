"""The steps of reading, fusing, scoring and reporting landmarks."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.interfaces import Observation, run_fields
from fusion.files.reading import Reading, is_folder, with_flags
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.landmarks.declaration import LandmarksDeclaration
from fusion.kinds.landmarks.fit import LandmarkFit
from fusion.kinds.landmarks.observation import Landmarks
from fusion.kinds.landmarks.result import LandmarkResult, check_holds_all_images
from fusion.kinds.landmarks.score import LandmarkPair
from fusion.kinds.numbers.measurement_fit import measuring_faults, run_on_measurements
from fusion.kinds.result import Result, saved_record
from fusion.kinds.run import Run
from fusion.report.page import Section


class LandmarksKind(LandmarksDeclaration, Kind):
    """Named points in two or three dimensions, from tables or 3D Slicer's point lists."""

    observation = Landmarks
    result = LandmarkResult

    def read(self, inputs: Inputs) -> Landmarks:
        """Read a folder for each rater, a table that lists files, or the points' own table."""
        from fusion.kinds.landmarks.rater_files import table_from_folders, table_from_list
        from fusion.kinds.landmarks.read import read_landmarks

        if all(is_folder(source) for _, source in inputs.sources):
            joined = table_from_folders(inputs.sources, inputs.reading)
            return read_landmarks(joined, inputs.reading)
        table = inputs.internal.table
        if table is None:
            raise InputError(
                "--landmarks takes one table of all raters. Or give each rater a table, a Slicer "
                "point list, or a folder of such files."
            )
        if inputs.internal.has_roles("rater", "path") and not inputs.internal.has_roles("x"):
            joined = table_from_list(table, inputs.reading)
            # --columns described the list of files, and not the points in them.
            return read_landmarks(joined, with_flags(inputs.reading, columns=None))
        return read_landmarks(table, inputs.reading)

    def check_outputs(
        self, observation: Landmarks, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        super().check_outputs(observation, path, extras, inputs)
        check_holds_all_images(path, observation)

    def fuse(self, observation: Landmarks, run: Run) -> Result:
        outcome = run_on_measurements(observation, run)
        if isinstance(outcome, Result):
            return outcome
        fit = LandmarkFit(measurements=observation, estimate=outcome)
        return LandmarkResult(internal=fit, **run_fields(outcome))

    def recognises_result(self, saved: Inputs) -> bool:
        """Accept a table that its sidecar or the flag says is of landmarks, or one of Slicer's."""
        table = saved.internal.table
        if table is None:
            return False
        saved_kind = saved_record(saved.internal.first_source).get("kind")
        return bool(saved_kind == "landmarks" or saved.reading.flags.landmarks or table.space)

    def pair(self, result: Any, truth: Any, reading: Reading) -> LandmarkPair:
        from fusion.kinds.landmarks.pairing import landmark_pair

        return landmark_pair(result, truth, reading)

    def report(self, result: LandmarkResult, background: Any) -> list[Section]:
        from fusion.kinds.landmarks.report import landmark_sections

        return landmark_sections(result)

    def sample(self) -> Landmarks:
        """Return six landmarks on four images, placed by five raters with a little noise."""
        raters = tuple("abcde")
        images = tuple("1234")
        names = tuple("uvwxyz")
        n_landmarks = len(images) * len(names)
        image, name = np.divmod(np.arange(n_landmarks), len(names))
        item, rater = np.divmod(np.arange(n_landmarks * len(raters)), len(raters))
        rng = np.random.default_rng(0)
        true_positions = rng.normal(0, 30, (n_landmarks, 3))
        points = true_positions[item] + rng.normal(size=(len(item), 3))
        return Landmarks(
            raters, item, rater, points, images=images, names=names, image=image, group=name
        )

    def sample_pairs(self) -> list[LandmarkPair]:
        return [LandmarkPair(np.eye(3), np.zeros((3, 3)), np.array(["u", "v", "u"], object))]

    def faults(self, observation: Landmarks, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        return measuring_faults(observation, fuse)
