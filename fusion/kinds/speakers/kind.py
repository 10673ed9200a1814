"""The steps of reading, fusing, scoring and reporting audio-visual points."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fusion.files.reading import Reading
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.f_score import f_score_of, radius_in
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.result import saved_record
from fusion.kinds.speakers.declaration import SpeakersDeclaration
from fusion.kinds.speakers.observation import AudioVisual
from fusion.kinds.speakers.result import SpeakerResult
from fusion.kinds.speakers.simulate import audiovisual
from fusion.report.page import Section


class SpeakersKind(SpeakersDeclaration, Kind):
    """A table of located sounds and sights, from which the active speakers are found."""

    observation = AudioVisual
    result = SpeakerResult

    def read(self, inputs: Inputs) -> AudioVisual:
        from fusion.kinds.speakers.read import read_audio_visual

        return read_audio_visual(inputs.internal.required_table(), inputs.reading)

    def recognises_result(self, saved: Inputs) -> bool:
        return saved.internal.has_roles("x", "segment")

    def pair(self, result: Any, truth: Any, reading: Reading) -> PointPair:
        from fusion.kinds.clicks.pairing import saved_point_pair

        pair = saved_point_pair(result, truth, reading, groups_key="segments")
        return replace(pair, models=saved_record(result).get("segments"))

    def usual_evaluators(self, pair: PointPair) -> tuple[str, ...]:
        if pair.models is not None:
            return ("f-score", "correct-detection-rate")
        if pair.truth is None:
            return ("count-error",)
        return ("f-score", "count-error")

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        radius = radius_in(options)
        if radius is None:
            return None
        pair = self.pair(one, other.to_frame(), Reading())
        return f_score_of(pair, beta=1, radius=radius).value

    def report(self, result: SpeakerResult, background: Any) -> list[Section]:
        from fusion.kinds.speakers.report import speaker_sections

        return speaker_sections(result)

    def sample(self) -> AudioVisual:
        tables = audiovisual(segments=4)
        return self.read(Inputs([("sample", tables["points"])], Reading()))
