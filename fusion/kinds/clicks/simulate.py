"""Simulated crowds clicking on images."""

from __future__ import annotations

from typing import Literal

import numpy as np

from fusion.kinds.simulated import SimulatedTables, require

Scene = Literal["malaria", "thesis", "paper"]

# Objects, scatter and image size.
_USUAL = {
    "malaria": (15, 6.0, (1000, 1000)),
    "thesis": (15, 10.0, (1000, 1000)),
    "paper": (10, 0.2, (4, 5)),
}
# The paper states its components' variances but only draws their means, so these are our own.
_PAPER_MEANS = [
    (1.6, 0.7),
    (2.5, 0.6),
    (3.4, 0.8),
    (1.5, 1.9),
    (3.5, 2.0),
    (2.5, 2.5),
    (1.6, 3.2),
    (3.4, 3.3),
    (1.9, 4.3),
    (3.1, 4.4),
]
_PAPER_VARIANCES = [1, 2, 1, 2, 1, 3, 1, 2, 1, 2]


def clicks(
    scene: Scene = "malaria",
    *,
    images: int = 3,
    raters: int = 25,
    objects: int | None = None,
    artefacts: int | None = None,
    scatter: float | None = None,
    sensitivity: float | None = None,
    seed: int = 0,
) -> SimulatedTables:
    """Simulate the tables `clicks`, `images` and `truth`.

    Args:
        scene: In `malaria` a rater clicks each object at most once, and artefacts fool some. In
            `thesis` and `paper` every click is an independent draw from the papers' mixture.
        objects: In each image; 15 by default. Images grow with it, and `paper` always has 10.
        artefacts: In each `malaria` image; by default as many as objects.
        scatter: The standard deviation of clicks round an object, along each axis.
        sensitivity: The `malaria` raters' mean chance of clicking an object; 0.7 by default.
    """
    import pandas as pd

    require(scene in _USUAL, f"The scene must be one of {', '.join(_USUAL)}.")
    require(
        scene == "malaria" or artefacts is sensitivity is None,
        "Only malaria has artefacts and sensitivity.",
    )
    require(
        scene != "paper" or objects is scatter is None,
        "The paper's scene fixes objects and scatter.",
    )
    usual, usual_scatter, usual_size = _USUAL[scene]
    objects, scatter = (
        usual if objects is None else objects,
        usual_scatter if scatter is None else scatter,
    )
    artefacts = (objects if artefacts is None else artefacts) if scene == "malaria" else 0
    sensitivity = 0.7 if sensitivity is None else sensitivity
    require(
        min(images, raters, objects + (scene == "malaria")) >= 1,
        "images, raters and objects must be at least 1.",
    )
    require(
        min(artefacts, seed) >= 0 and scatter > 0,
        "artefacts must be at least 0, and scatter above 0.",
    )
    require(0 < sensitivity < 1, "sensitivity must be between 0 and 1.")
    size = np.ceil(np.array(usual_size) * max(1, objects / usual) ** 0.5)
    low = np.array([1, 0]) if scene == "paper" else np.zeros(2)

    rng = np.random.default_rng(seed)
    care = rng.beta(2, 2, raters)
    reliability = np.array([0.95, 0.75, 0.25])[
        np.searchsorted([0.6, 0.9], (np.arange(raters) + 0.5) / raters)
    ]
    clicked, truths = [], []
    for image in range(images):
        if scene == "paper":
            places, spread = (
                np.array(_PAPER_MEANS),
                np.sqrt(np.outer(_PAPER_VARIANCES, [0.04, 0.05])),
            )
        else:
            places = _spaced(objects + artefacts, size, 5 * scatter, rng)
            spread = np.full(places.shape, scatter)
        if scene == "malaria":
            who, target = _malaria_choices(objects, artefacts, care, sensitivity, rng)
        else:
            mean, half = (20, 4) if scene == "paper" else (objects, min(2, objects - 1))
            who = np.repeat(np.arange(raters), rng.integers(mean - half, mean + half + 1, raters))
            target = np.where(
                rng.random(len(who)) < reliability[who], rng.integers(objects, size=len(who)), -1
            )
        at, aimed = rng.uniform(low, size, (len(who), 2)), target >= 0
        at[aimed] = rng.normal(places[target[aimed]], spread[target[aimed]]).clip(low, size)
        idle = np.setdiff1d(np.arange(raters), who)
        rows = np.column_stack(
            [np.append(who, idle), np.vstack([at, np.full((len(idle), 2), np.nan)])]
        )
        clicked.append(np.insert(rows[np.argsort(rows[:, 0], kind="stable")], 0, image, axis=1))
        truths.append(np.insert(places[:objects], 0, image, axis=1))

    def named(prefix: str, count: int, numbers: np.ndarray) -> np.ndarray:
        return np.array([f"{prefix}{n + 1}" for n in range(count)], object)[numbers.astype(int)]

    made, truth = np.vstack(clicked).round(3), np.vstack(truths).round(3)
    tables = {
        "clicks": {
            "image": named("image", images, made[:, 0]),
            "rater": named("rater", raters, made[:, 1]),
            "x": made[:, 2],
            "y": made[:, 3],
        },
        "images": {
            "image": named("image", images, np.arange(images)),
            "width": size[0],
            "height": size[1],
        },
        "truth": {"image": named("image", images, truth[:, 0]), "x": truth[:, 1], "y": truth[:, 2]},
    }
    return SimulatedTables({name: pd.DataFrame(columns) for name, columns in tables.items()})


def _spaced(count: int, size: np.ndarray, gap: float, rng: np.random.Generator) -> np.ndarray:
    """Uniform places, drawn again where they fall within `gap` of another."""
    from scipy.spatial import KDTree

    places = rng.uniform(0.03 * size, 0.97 * size, (count, 2))
    for _ in range(200):
        crowded = np.unique(KDTree(places).query_pairs(gap, output_type="ndarray")[:, 1])
        if not len(crowded):
            return places
        places[crowded] = rng.uniform(0.03 * size, 0.97 * size, (len(crowded), 2))
    require(False, "The objects do not fit five scatters apart. Lower the scatter.")
    return places


def _malaria_choices(
    objects: int, artefacts: int, care: np.ndarray, sensitivity: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Who clicks, and what (-1: nothing). Careless raters miss more, and are fooled more."""
    from scipy.special import expit, logit

    lure = np.repeat([logit(sensitivity), logit(sensitivity / 3)], [objects, artefacts])
    skill = np.outer(care - 0.5, np.repeat([2, -4], [objects, artefacts]))
    who, target = np.nonzero(
        rng.random(skill.shape) < expit(lure + rng.normal(0, 0.5, len(lure)) + skill)
    )
    stray = np.repeat(
        np.arange(len(care)), rng.poisson((1 - care) * (1 + 0.4 * objects) * (1 - sensitivity) * 2)
    )
    return np.append(who, stray), np.append(target, np.full(len(stray), -1))
