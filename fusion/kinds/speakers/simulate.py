"""Simulated sounds and lips of people in a 640×480 image, in segments of 0.4 s.

Every length is in pixels, and y runs downwards.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from fusion.kinds.simulated import SimulatedTables, require

Scene = Literal["fake-speaker", "moving-speakers", "cocktail-party"]


class _SceneSettings(NamedTuple):
    """What distinguishes a scene.

    Attributes:
        segments: The usual number of segments, as in Gebru et al.
        people: The number of people.
        wander: How far a person sways to either side.
        overlap: The chance that a second person speaks in a segment.
        missed: The usual chance that a face is not found in a frame.
    """

    segments: int
    people: int
    wander: int
    overlap: float
    missed: float


_SCENES = {
    "fake-speaker": _SceneSettings(segments=28, people=2, wander=5, overlap=0.0, missed=0.05),
    "moving-speakers": _SceneSettings(segments=43, people=2, wander=60, overlap=0.15, missed=0.1),
    "cocktail-party": _SceneSettings(segments=115, people=4, wander=25, overlap=0.25, missed=0.3),
}
_IMAGE_SIZE = np.array([640, 480])

# People stand evenly spaced, with their lips at a y in this range.
_LIPS_Y_RANGE = (220, 300)
# They sway along a sine wave, which advances by one radian in this many segments.
_SEGMENTS_PER_RADIAN = 4
# They sway this share as far up and down as they do sideways.
_VERTICAL_SWAY = 0.3
# This is the chance that another person takes over the talking at the start of a segment.
_TURN_CHANCE = 0.2

# A segment has this many video frames.
_FRAMES = 10
# This is the standard deviation of where lips are located.
_LIP_SCATTER = 2.0
# A face's chance of being missed in a segment has a beta distribution with this concentration.
_MISSED_CONCENTRATION = 3

# A segment has this many opportunities to locate a sound, and each succeeds with this chance.
_SOUNDS = 50
_SOUND_CHANCE = 0.8
# All of a person's sounds in a segment share an error with this standard deviation.
_SOUND_BIAS = 6.0
# Each sound has a further error, with these standard deviations along x and y.
_SOUND_SCATTER = (14.0, 20.0)
# A sound comes by one of four paths. The last three divide `reverberation` in these shares.
_DIRECT, _ECHO, _FAN, _ANYWHERE = range(4)
_INDIRECT_SHARES = np.array([0.4, 0.2, 0.4])
# An echo from the ceiling keeps its x, and has a y with this mean and standard deviation.
_ECHO_Y = 60
_ECHO_SCATTER = 25
# The fan stands anywhere below this y, and its sounds have this standard deviation.
_FAN_LEAST_Y = 420
_FAN_SCATTER = 20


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
        scene: In `fake-speaker`, only one of two people ever speaks. In `moving-speakers`, two
            people move about and take turns. In `cocktail-party`, four people take turns.
        segments: The number of segments. The defaults of the three scenes are 28, 43 and 115.
        reverberation: The share of sounds that come from a ceiling echo, a fan or anywhere.
        missed: The mean chance that a face is not found in a frame. It varies between segments.
            The defaults of the three scenes are 0.05, 0.1 and 0.3.
        seed: The seed of the random numbers.

    Returns:
        `points` has segment,modality,x,y, and `truth` has segment,x,y.

    Raises:
        OptionError: An argument is out of range.

    Example:
        >>> from fusion import simulate
        >>> tables = simulate.audiovisual("fake-speaker", segments=3)
        >>> list(tables["points"])
        ['segment', 'modality', 'x', 'y']
        >>> len(tables["truth"])
        3
    """
    import pandas as pd

    require(scene in _SCENES, f"The scene must be one of {', '.join(_SCENES)}.")
    settings = _SCENES[scene]
    if segments is None:
        segments = settings.segments
    if missed is None:
        missed = settings.missed
    require(segments >= 1 and seed >= 0, "segments must be at least 1, and seed at least 0.")
    require(
        0 <= reverberation <= 1 and 0 <= missed < 1,
        "reverberation and missed are shares, from 0 to 1.",
    )

    rng = np.random.default_rng(seed)
    people = settings.people
    home_x = (np.arange(people) + 0.5) * _IMAGE_SIZE[0] / people
    homes = np.column_stack([home_x, rng.uniform(*_LIPS_Y_RANGE, people)])
    phases = rng.uniform(0, 2 * np.pi, (people, 2))
    fan = rng.uniform([0, _FAN_LEAST_Y], _IMAGE_SIZE)

    main_speaker = people - 1
    point_rows = []
    truth_rows = []
    for segment in range(segments):
        if scene != "fake-speaker" and rng.random() < _TURN_CHANCE:
            main_speaker = _someone_else(main_speaker, people, rng)
        speakers = [main_speaker]
        second_speaker = _someone_else(main_speaker, people, rng)
        if rng.random() < settings.overlap:
            speakers.append(second_speaker)

        lips = _lip_positions(segment, homes, phases, settings.wander)
        mean_lips = lips.mean(axis=0)
        sights = _draw_sights(lips, missed, rng)
        sounds = _draw_sounds(mean_lips, speakers, rng)
        _reverberate(sounds, reverberation, fan, rng)
        point_rows += [(segment, "audio", x, y) for x, y in sounds.round(2)]
        point_rows += [(segment, "visual", x, y) for x, y in sights.round(2)]
        truth_rows += [(segment, x, y) for x, y in mean_lips[speakers].round(2)]

    tables = {
        "points": pd.DataFrame(point_rows, columns=["segment", "modality", "x", "y"]),
        "truth": pd.DataFrame(truth_rows, columns=["segment", "x", "y"]),
    }
    return SimulatedTables(tables)


def _someone_else(person: int, people: int, rng: np.random.Generator) -> int:
    """Choose any of the people but this one."""
    return int(person + rng.integers(1, people)) % people


def _lip_positions(segment: int, homes: np.ndarray, phases: np.ndarray, wander: int) -> np.ndarray:
    """Return the (frames, people, 2) true positions of the lips during one segment.

    Args:
        homes: (people, 2) The positions about which they sway.
        phases: (people, 2) The phases of their sway along x and y.
    """
    times = segment + np.arange(_FRAMES)[:, None, None] / _FRAMES
    amplitude = wander * np.array([1, _VERTICAL_SWAY])
    return homes + amplitude * np.sin(phases + times / _SEGMENTS_PER_RADIAN)


def _draw_sights(lips: np.ndarray, missed: float, rng: np.random.Generator) -> np.ndarray:
    """Return the (sights, 2) positions at which some of the (frames, people, 2) lips are found."""
    frames, people, _ = lips.shape
    # A beta distribution needs positive parameters, even when `missed` is 0.
    alpha = _MISSED_CONCENTRATION * missed + 1e-9
    beta = _MISSED_CONCENTRATION * (1 - missed)
    miss_chance = rng.beta(alpha, beta, people)
    located = rng.normal(lips, _LIP_SCATTER)
    is_found = rng.random((frames, people)) >= miss_chance
    return located[is_found]


def _draw_sounds(lips: np.ndarray, speakers: list[int], rng: np.random.Generator) -> np.ndarray:
    """Return the (sounds, 2) positions of the speakers' direct sounds. `lips` is (people, 2)."""
    sources = lips + rng.normal(0, _SOUND_BIAS, lips.shape)
    n_sounds = rng.binomial(_SOUNDS, _SOUND_CHANCE)
    speaker = rng.choice(speakers, n_sounds)
    return rng.normal(sources[speaker], _SOUND_SCATTER)


def _reverberate(
    sounds: np.ndarray, reverberation: float, fan: np.ndarray, rng: np.random.Generator
) -> None:
    """Move a share of the (sounds, 2) positions to the ceiling, the fan or anywhere, in place."""
    chances = [1 - reverberation, *(reverberation * _INDIRECT_SHARES)]
    path = rng.choice(len(chances), len(sounds), p=chances)
    is_echo = path == _ECHO
    is_fan = path == _FAN
    is_anywhere = path == _ANYWHERE
    sounds[is_echo, 1] = rng.normal(_ECHO_Y, _ECHO_SCATTER, is_echo.sum())
    sounds[is_fan] = rng.normal(fan, _FAN_SCATTER, (is_fan.sum(), 2))
    sounds[is_anywhere] = rng.uniform(0, _IMAGE_SIZE, (is_anywhere.sum(), 2))
