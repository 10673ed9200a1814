"""Weighted-data clustering, and audio-visual speaker finding."""

import fusion
from fusion_wdem.mixtures import FwdEm, Gmm, GmmU, WdEm
from fusion_wdem.speakers import AudioVisualSpeakers


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [WdEm(), FwdEm(), Gmm(), GmmU(), AudioVisualSpeakers()]
