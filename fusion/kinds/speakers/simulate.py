"""Located sounds and lips of people in a 640×480 image, in segments of 0.4 s."""

from typing import Literal

import numpy as np

from fusion.kinds.simulated import SimulatedTables, require

Scene = Literal["fake-speaker", "moving-speakers", "cocktail-party"]

# Segments (as in Gebru et al.), people, how far they wander, overlapping speech, missed faces.
_SCENES = {
    "fake-speaker": (28, 2, 5, 0.0, 0.05),
    "moving-speakers": (43, 2, 60, 0.15, 0.1),
    "cocktail-party": (115, 4, 25, 0.25, 0.3),
}
_IMAGE = np.array([640, 480])
_FRAMES, _SOUNDS = 10, 50
_LIP_SCATTER, _SOUND_SCATTER, _SOUND_BIAS = 2.0, (14.0, 20.0), 6.0


def audiovisual(
    scene: Scene = "cocktail-party",
    *,
    segments: int | None = None,
    reverberation: float = 0.3,
    missed: float | None = None,
    seed: int = 0,
) -> SimulatedTables:
    """Simulate the tables `points`, and `truth` with the lips of each segment's active speakers.

    Args:
        reverberation: The share of sounds that come from a ceiling echo, a fan or anywhere.
        missed: The mean chance that a face is not found in a frame. It varies between segments.
    """
    import pandas as pd

    require(scene in _SCENES, f"The scene must be one of {', '.join(_SCENES)}.")
    length, people, wander, overlap, usually_missed = _SCENES[scene]
    segments, missed = (
        length if segments is None else segments,
        usually_missed if missed is None else missed,
    )
    require(segments >= 1 and seed >= 0, "segments must be at least 1.")
    require(
        0 <= reverberation <= 1 and 0 <= missed < 1,
        "reverberation and missed are shares, from 0 to 1.",
    )
    rng = np.random.default_rng(seed)
    homes = np.column_stack(
        [(np.arange(people) + 0.5) * _IMAGE[0] / people, rng.uniform(220, 300, people)]
    )
    phases, fan = rng.uniform(0, 2 * np.pi, (people, 2)), rng.uniform([0, 420], _IMAGE)
    talker, points, truth = people - 1, [], []
    for segment in range(segments):
        moments = segment + np.arange(_FRAMES)[:, None, None] / _FRAMES
        lips = homes + wander * np.array([1, 0.3]) * np.sin(
            phases + moments / 4
        )  # (frames, people, 2)
        if scene != "fake-speaker" and rng.random() < 0.2:
            talker = int(talker + rng.integers(1, people)) % people
        talkers = [talker, int(talker + rng.integers(1, people)) % people][
            : 1 + (rng.random() < overlap)
        ]
        lost = rng.beta(3 * missed + 1e-9, 3 * (1 - missed), people)
        seen = rng.normal(lips, _LIP_SCATTER)[rng.random((_FRAMES, people)) >= lost]

        sources = lips.mean(axis=0) + rng.normal(0, _SOUND_BIAS, (people, 2))
        heard = rng.normal(sources[rng.choice(talkers, rng.binomial(_SOUNDS, 0.8))], _SOUND_SCATTER)
        path = rng.choice(
            4, len(heard), p=[1 - reverberation, *(reverberation * np.array([0.4, 0.2, 0.4]))]
        )
        heard[path == 1, 1] = rng.normal(60, 25, np.sum(path == 1))
        heard[path == 2] = rng.normal(fan, 20, (np.sum(path == 2), 2))
        heard[path == 3] = rng.uniform(0, _IMAGE, (np.sum(path == 3), 2))
        for modality, places in (("audio", heard), ("visual", seen)):
            points += [(segment, modality, *place) for place in places.round(2)]
        truth += [(segment, *place) for place in lips.mean(axis=0)[talkers].round(2)]
    tables = {
        "points": pd.DataFrame(points, columns=["segment", "modality", "x", "y"]),
        "truth": pd.DataFrame(truth, columns=["segment", "x", "y"]),
    }
    return SimulatedTables(tables)
