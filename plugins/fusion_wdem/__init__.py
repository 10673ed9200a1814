"""Weighted-data clustering, and audio-visual speaker finding.

The clustering methods are in `mixtures`, and `fitting.cluster` does their work. The method in
`speakers` calls it for each time segment.

Numbers of equations and algorithms in this package refer to Gebru, Alameda-Pineda, Forbes and
Horaud (2016), IEEE Transactions on Pattern Analysis and Machine Intelligence 38, 2402-2415.
"""

import fusion


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    """Import this plugin's methods, which most commands do not need, and return them."""
    from fusion_wdem.mixtures import FwdEm, Gmm, GmmU, WdEm
    from fusion_wdem.speakers import AudioVisualSpeakers

    return [WdEm(), FwdEm(), Gmm(), GmmU(), AudioVisualSpeakers()]
