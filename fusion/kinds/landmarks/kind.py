"""The declaration of landmarks."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.interfaces import Observation
from fusion.files.reading import Reading, is_folder, with_flags
from fusion.formats.tables import markups
from fusion.formats.tables.flags import IGNORE, REPEATS, SPACE, ZOONIVERSE_FLAGS, table_flag
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.landmarks.observation import Landmarks
from fusion.kinds.landmarks.result import LandmarkResult, check_room
from fusion.kinds.landmarks.score import LandmarkPair
from fusion.kinds.numbers.kind import measuring_faults
from fusion.kinds.numbers.measured import measured
from fusion.kinds.result import Result, saved_record
from fusion.kinds.run import Run
from fusion.report.page import Section

_LANDMARKS = table_flag("landmarks", bool, "Each label names one point of each image.")


class LandmarksKind(Kind):
    name = "landmarks"
    observation, result = Landmarks, LandmarkResult
    flags = (_LANDMARKS, SPACE, IGNORE, REPEATS, *ZOONIVERSE_FLAGS)
    score_flags = (_LANDMARKS, SPACE)
    table_help = "image,rater,label,x,y with --landmarks"

    def recognises(self, inputs: Inputs) -> bool:
        if inputs.reading.flags.landmarks:
            return True
        # Slicer's points are landmarks if someone has named them, each differently.
        if (
            (table := inputs.internal.table) is None
            or not table.space
            or not inputs.internal.has_roles("rater")
        ):
            return False
        label = table.named("label")
        ids = [table.named(name).cells() for name in ("image", "rater") if name in table.header]
        distinct = len(set(zip(label.cells(), *ids, strict=True)))
        return not markups.are_automatic(label.texts) and distinct > 0.9 * len(table)

    def read(self, inputs: Inputs) -> Landmarks:
        from fusion.kinds.landmarks import files
        from fusion.kinds.landmarks.read import read_landmarks

        if all(is_folder(source) for _, source in inputs.sources):
            return read_landmarks(
                files.from_folders(inputs.sources, inputs.reading), inputs.reading
            )
        if (table := inputs.internal.table) is None:
            raise InputError(
                "--landmarks takes a table, a table or a Slicer point list for each rater, or a "
                "folder of those for each rater."
            )
        if inputs.internal.has_roles("rater", "path") and not inputs.internal.has_roles("x"):
            table = files.from_list(table, inputs.reading)
            return read_landmarks(table, with_flags(inputs.reading, columns=None))
        return read_landmarks(table, inputs.reading)

    def check_outputs(
        self, observation: Landmarks, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        super().check_outputs(observation, path, extras, inputs)
        check_room(path, observation)

    def fuse(self, observation: Landmarks, run: Run) -> Result:
        return measured(LandmarkResult, observation, run)

    def recognises_result(self, saved: Inputs) -> bool:
        if saved.internal.table is None:
            return False
        is_ours = saved_record(saved.internal.first_source).get("kind") == "landmarks"
        return bool(is_ours or saved.reading.flags.landmarks or saved.internal.table.space)

    def pair(self, result: Any, truth: Any, reading: Reading) -> LandmarkPair:
        from fusion.kinds.landmarks.pairing import landmark_pair

        return landmark_pair(result, truth, reading)

    def report(self, result: LandmarkResult, background: Any) -> list[Section]:
        from fusion.kinds.landmarks.report import landmark_sections

        return landmark_sections(result)

    def sample(self) -> Landmarks:
        rng, (item, rater) = np.random.default_rng(0), np.divmod(np.arange(120), 5)
        image, name = np.divmod(np.arange(24), 6)
        places = rng.normal(0, 30, (24, 3))[item] + rng.normal(size=(120, 3))
        return Landmarks(
            tuple("abcde"),
            item,
            rater,
            places,
            images=tuple("1234"),
            names=tuple("uvwxyz"),
            image=image,
            group=name,
        )

    def sample_pairs(self) -> list[LandmarkPair]:
        return [LandmarkPair(np.eye(3), np.zeros((3, 3)), np.array(["u", "v", "u"], object))]

    def faults(self, observation: Landmarks, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        return measuring_faults(observation, fuse)
