"""The declaration of audio-visual points."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fusion.files.reading import Reading
from fusion.formats.tables.flags import SEGMENT_LENGTH
from fusion.kinds.clicks.score import PointPair
from fusion.kinds.f_score import f_score_of, radius_in
from fusion.kinds.inputs import Inputs
from fusion.kinds.kind import Kind
from fusion.kinds.result import saved_record
from fusion.kinds.speakers.observation import AudioVisual
from fusion.kinds.speakers.result import SpeakerResult
from fusion.kinds.speakers.simulate import audiovisual
from fusion.report.page import Section


class SpeakersKind(Kind):
    name = "audio-visual points"
    observation, result = AudioVisual, SpeakerResult
    flags = score_flags = (SEGMENT_LENGTH,)
    table_help = "segment,modality,x,y for audio-visual points"

    def recognises(self, inputs: Inputs) -> bool:
        if not inputs.internal.has_roles("modality", "x"):
            return False
        return not (inputs.reading.flags.wide or "modality" in (inputs.reading.flags.ignore or ()))

    def read(self, inputs: Inputs) -> AudioVisual:
        from fusion.kinds.speakers.read import read_audio_visual

        return read_audio_visual(inputs.internal.required_table(), inputs.reading)

    def recognises_result(self, saved: Inputs) -> bool:
        return saved.internal.has_roles("x", "segment")

    def pair(self, result: Any, truth: Any, reading: Reading) -> PointPair:
        from fusion.kinds.clicks.pairing import saved_point_pair

        pair = saved_point_pair(result, truth, reading, "segments")
        return replace(pair, models=saved_record(result).get("segments"))

    def usual_evaluators(self, pair: PointPair) -> tuple[str, ...]:
        if pair.models is not None:
            return "f-score", "correct-detection-rate"
        return ("count-error",) if pair.truth is None else ("f-score", "count-error")

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        radius = radius_in(options)
        if radius is None:
            return None
        return f_score_of(self.pair(one, other.to_frame(), Reading()), 1, radius).value

    def report(self, result: SpeakerResult, background: Any) -> list[Section]:
        from fusion.kinds.speakers.report import speaker_sections

        return speaker_sections(result)

    def sample(self) -> AudioVisual:
        return self.read(Inputs([("sample", audiovisual(segments=4)["points"])], Reading()))
