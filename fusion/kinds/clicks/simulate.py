"""Simulated crowds clicking on images.

"The paper" is Pagès-Zamora, Cabrera-Bean and Díaz-Vilor (2019), and "the thesis" is Díaz Vilor
(2017). Each has a scene of its own.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from fusion.core.errors import OptionError
from fusion.kinds.simulated import SimulatedTables, require

Scene = Literal["malaria", "thesis", "paper"]


class _SceneDefaults(NamedTuple):
    """A scene's usual number of objects in an image, scatter of clicks, and size of image."""

    objects: int
    scatter: float
    size: tuple[int, int]


_DEFAULTS = {
    "malaria": _SceneDefaults(objects=15, scatter=6.0, size=(1000, 1000)),
    "thesis": _SceneDefaults(objects=15, scatter=10.0, size=(1000, 1000)),
    "paper": _SceneDefaults(objects=10, scatter=0.2, size=(4, 5)),
}
_USUAL_SENSITIVITY = 0.7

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
# Each component's variances along x and y are its multiple of the base variances.
_PAPER_BASE_VARIANCES = [0.04, 0.05]
_PAPER_MULTIPLES = [1, 2, 1, 2, 1, 3, 1, 2, 1, 2]
# The paper's clicks lie between this corner and the image's size.
_PAPER_LOW_CORNER = (1, 0)
# Each of the paper's raters makes from 16 to 24 clicks.
_PAPER_FEWEST_CLICKS = 16
_PAPER_MOST_CLICKS = 24
# Each of the thesis's raters makes as many clicks as there are objects, give or take this many.
_THESIS_CLICKS_LEEWAY = 2
# In both those scenes, the first 60% of raters have the first reliability, the next 30% have the
# second, and the rest have the third. A reliability is the chance that a click aims at an object.
_RELIABILITIES = [0.95, 0.75, 0.25]
_RELIABILITY_BOUNDARIES = [0.6, 0.9]

# Objects are at least this many scatters apart.
_LEAST_GAP = 5
# Along each axis, objects lie between these shares of the image's size.
_LOWEST_SHARE = 0.03
_HIGHEST_SHARE = 0.97
# Objects that are too close are drawn again, at most this many times.
_MOST_REDRAWS = 200

# In `malaria`, a typical rater is this many times likelier to click an object than an artefact.
_OBJECT_TO_ARTEFACT_RATIO = 3
# A rater's care, from 0 to 1, changes the log-odds of a click with these slopes.
_CARE_SLOPE_FOR_OBJECTS = 2
_CARE_SLOPE_FOR_ARTEFACTS = -4
# This is the standard deviation, in log-odds, of how visible the objects and artefacts are.
_VISIBILITY_DEVIATION = 0.5
# The mean number of stray clicks grows by this much with each object, from a base of 1.
_STRAYS_PER_OBJECT = 0.4


class _Settings(NamedTuple):
    """The arguments of `clicks` that describe one image, with their defaults filled in."""

    scene: Scene
    objects: int
    artefacts: int
    scatter: float
    sensitivity: float

    @property
    def size(self) -> np.ndarray:
        """The image's width and height. They grow so that objects are never denser than usual."""
        defaults = _DEFAULTS[self.scene]
        growth = max(1, self.objects / defaults.objects) ** 0.5
        return np.ceil(np.array(defaults.size) * growth)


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
        images: The number of images.
        raters: The number of raters. Each looks at every image.
        objects: The number of objects in each image. The default is 15, and images grow with it.
            `paper` always has 10.
        artefacts: The number of artefacts in each `malaria` image. The default is `objects`.
        scatter: The standard deviation of the clicks round an object, along each axis. The default
            is 6 in `malaria` and 10 in `thesis`.
        sensitivity: The `malaria` raters' mean chance of clicking an object. The default is 0.7.
        seed: The seed of the random numbers.

    Returns:
        `clicks` has image,rater,x,y, `images` has image,width,height, and `truth` has image,x,y.

    Raises:
        OptionError: An argument is out of range, or does not apply to the scene.

    Example:
        >>> from fusion import simulate
        >>> tables = simulate.clicks(images=2, objects=5)
        >>> list(tables["clicks"])
        ['image', 'rater', 'x', 'y']
        >>> len(tables["truth"])
        10
    """
    settings = _with_defaults(scene, objects, artefacts, scatter, sensitivity)
    fewest_objects = 0 if scene == "malaria" else 1
    require(images >= 1 and raters >= 1, "images and raters must be at least 1.")
    require(settings.objects >= fewest_objects, f"objects must be at least {fewest_objects}.")
    require(
        settings.artefacts >= 0 and seed >= 0 and settings.scatter > 0,
        "artefacts and seed must be at least 0, and scatter above 0.",
    )
    require(0 < settings.sensitivity < 1, "sensitivity must be between 0 and 1.")

    rng = np.random.default_rng(seed)
    care = rng.beta(2, 2, raters)
    click_rows = []
    truth_rows = []
    for image in range(images):
        centres, deviations = _draw_targets(settings, rng)
        rows = _draw_clicks(settings, centres, deviations, care, rng)
        click_rows.append(np.insert(rows, 0, image, axis=1))
        truth_rows.append(np.insert(centres[: settings.objects], 0, image, axis=1))
    return _as_tables(np.vstack(click_rows), np.vstack(truth_rows), images, raters, settings.size)


def _with_defaults(
    scene: Scene,
    objects: int | None,
    artefacts: int | None,
    scatter: float | None,
    sensitivity: float | None,
) -> _Settings:
    """Refuse the arguments that do not apply to a scene, and fill in those that were left out."""
    require(scene in _DEFAULTS, f"The scene must be one of {', '.join(_DEFAULTS)}.")
    if scene != "malaria":
        require(
            artefacts is None and sensitivity is None, "Only malaria has artefacts and sensitivity."
        )
    if scene == "paper":
        require(objects is None and scatter is None, "The paper's scene fixes objects and scatter.")

    if objects is None:
        objects = _DEFAULTS[scene].objects
    if artefacts is None:
        artefacts = objects if scene == "malaria" else 0
    if scatter is None:
        scatter = _DEFAULTS[scene].scatter
    if sensitivity is None:
        sensitivity = _USUAL_SENSITIVITY
    return _Settings(scene, objects, artefacts, scatter, sensitivity)


def _draw_targets(settings: _Settings, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Place one image's targets, which are its objects and then its artefacts.

    Returns:
        Their (targets, 2) centres, and the (targets, 2) standard deviations of the clicks on them.
    """
    if settings.scene == "paper":
        variances = np.outer(_PAPER_MULTIPLES, _PAPER_BASE_VARIANCES)
        return np.array(_PAPER_MEANS), np.sqrt(variances)
    n_targets = settings.objects + settings.artefacts
    centres = _spaced_points(n_targets, settings.size, _LEAST_GAP * settings.scatter, rng)
    return centres, np.full(centres.shape, settings.scatter)


def _spaced_points(
    count: int, size: np.ndarray, gap: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw (count, 2) uniform points, and draw again any that falls within `gap` of another."""
    from scipy.spatial import KDTree

    low = _LOWEST_SHARE * size
    high = _HIGHEST_SHARE * size
    points = rng.uniform(low, high, (count, 2))
    for _ in range(_MOST_REDRAWS):
        close_pairs = KDTree(points).query_pairs(gap, output_type="ndarray")
        crowded = np.unique(close_pairs[:, 1])
        if not len(crowded):
            return points
        points[crowded] = rng.uniform(low, high, (len(crowded), 2))
    raise OptionError("The objects do not fit five scatters apart. Lower the scatter.")


def _draw_clicks(
    settings: _Settings,
    centres: np.ndarray,
    deviations: np.ndarray,
    care: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw one image's clicks. An aimed click is Gaussian round its target, and a stray is uniform.

    Args:
        centres, deviations: What `_draw_targets` returned.
        care: (raters,) How careful each rater is, from 0 to 1. Only `malaria` uses it.

    Returns:
        Rows of rater, x and y, sorted by rater. A rater who clicked nothing has NaN for x and y.
    """
    n_raters = len(care)
    if settings.scene == "malaria":
        rater, target = _malaria_choices(settings, care, rng)
    else:
        rater, target = _mixture_choices(settings, n_raters, rng)

    low = np.array(_PAPER_LOW_CORNER) if settings.scene == "paper" else np.zeros(2)
    high = settings.size
    positions = rng.uniform(low, high, (len(rater), 2))
    is_aimed = target >= 0
    aimed_at = target[is_aimed]
    positions[is_aimed] = rng.normal(centres[aimed_at], deviations[aimed_at]).clip(low, high)

    idle_raters = np.setdiff1d(np.arange(n_raters), rater)
    blanks = np.full((len(idle_raters), 2), np.nan)
    rows = np.column_stack([np.append(rater, idle_raters), np.vstack([positions, blanks])])
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _malaria_choices(
    settings: _Settings, care: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each click's rater and its target, which is -1 for a stray click.

    The log-odds that a rater clicks a target are a sum of a level for objects or for artefacts, the
    target's visibility, and the rater's skill. So careless raters miss more, and are fooled more.
    """
    from scipy.special import expit, logit

    sensitivity = settings.sensitivity
    n_of_each = [settings.objects, settings.artefacts]
    levels = [logit(sensitivity), logit(sensitivity / _OBJECT_TO_ARTEFACT_RATIO)]
    level = np.repeat(levels, n_of_each)
    slope = np.repeat([_CARE_SLOPE_FOR_OBJECTS, _CARE_SLOPE_FOR_ARTEFACTS], n_of_each)
    skill = np.outer(care - 0.5, slope)  # (raters, targets)
    uniform_draws = rng.random(skill.shape)
    visibility = rng.normal(0, _VISIBILITY_DEVIATION, len(level))
    rater, target = np.nonzero(uniform_draws < expit(level + visibility + skill))

    # The mean of 1 - care is a half, which the final factor of 2 makes up for.
    mean_strays = (1 - care) * (1 + _STRAYS_PER_OBJECT * settings.objects) * (1 - sensitivity) * 2
    stray_rater = np.repeat(np.arange(len(care)), rng.poisson(mean_strays))
    return np.append(rater, stray_rater), np.append(target, np.full(len(stray_rater), -1))


def _mixture_choices(
    settings: _Settings, n_raters: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each click's rater and its target, which is -1 for a stray click.

    Each click is independent, so a rater may well click one object twice.
    """
    if settings.scene == "paper":
        fewest = _PAPER_FEWEST_CLICKS
        most = _PAPER_MOST_CLICKS
    else:
        leeway = min(_THESIS_CLICKS_LEEWAY, settings.objects - 1)
        fewest = settings.objects - leeway
        most = settings.objects + leeway
    rater = np.repeat(np.arange(n_raters), rng.integers(fewest, most + 1, n_raters))

    quantile = (np.arange(n_raters) + 0.5) / n_raters
    reliability = np.array(_RELIABILITIES)[np.searchsorted(_RELIABILITY_BOUNDARIES, quantile)]
    is_aimed = rng.random(len(rater)) < reliability[rater]
    chosen_object = rng.integers(settings.objects, size=len(rater))
    return rater, np.where(is_aimed, chosen_object, -1)


def _as_tables(
    click_rows: np.ndarray, truth_rows: np.ndarray, n_images: int, n_raters: int, size: np.ndarray
) -> SimulatedTables:
    """Make the three tables, with names for images and raters, and positions to three decimals.

    Args:
        click_rows: Rows of image, rater, x and y.
        truth_rows: Rows of image, x and y.
        size: Every image's width and height.
    """
    import pandas as pd

    image_names = np.array([f"image{index + 1}" for index in range(n_images)], object)
    rater_names = np.array([f"rater{index + 1}" for index in range(n_raters)], object)
    image, rater, x, y = click_rows.round(3).T
    click_columns = {
        "image": image_names[image.astype(int)],
        "rater": rater_names[rater.astype(int)],
        "x": x,
        "y": y,
    }
    true_image, true_x, true_y = truth_rows.round(3).T
    truth_columns = {"image": image_names[true_image.astype(int)], "x": true_x, "y": true_y}
    return SimulatedTables(
        {
            "clicks": pd.DataFrame(click_columns),
            "images": pd.DataFrame({"image": image_names, "width": size[0], "height": size[1]}),
            "truth": pd.DataFrame(truth_columns),
        }
    )
