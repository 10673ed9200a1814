"""What each tuned constant is worth: figures with it a fifth as large, and five times as large.

It also says whether the pinned results of the tests notice. Name modules to try only those.
"""

import importlib
import sys
import warnings
from pathlib import Path

import answers as other_answers
import atlas_accuracy
import auto_images
import numpy as np
import pandas as pd
from measure import PUBLIC, row, table

import fusion
from fusion import simulate

sys.path.append(str(Path(__file__).parents[1]))
from tests import pinned

CONSTANTS = {
    "clicks": {
        "scatter": "_DENSITY_NEIGHBOUR _MARGIN _POOLING _LARGEST_SHARE",
        "sparse_oem": "_DOUBLE_CLICK _REACH _STEPS_A_ROUND _SETTLED",
        "seeding": "_BANDWIDTH _PEAK_GAP _FAINTEST",
        "sparse_em": "POOLING _RATER_SPREAD _RATER_RELIABILITY",
        "scene": "_ONE_OBJECT _RARE_REPEATS _PRIOR_PAIRS",
        "moves": "_PENALTY_FACTOR _SPLIT_Z_SCORE",
        "wide_objects": "_BY_LUCK _WIDEST _NEARLY_ALL _DIFFERENT_RATERS _WIDEST_BLOB",
        "graded_model": "_MOST_RATERS _CHANCE_RATERS _CHANCE_SHARE _REAL_LEVEL _LEVEL_VARIANCE "
        "_SPREAD _SPREAD_VARIANCE _RATER_PRECISION _CLASS_PRIOR _LEAST_GAP _ARTEFACT_PENALTY "
        "_ARTEFACT_PENALTY_AN_ITEM",
        "panels": "_FOUND_ONCE _FOUND_TWICE _IMAGINED_STRAYS _IMAGINED_BETWEEN_TWO",
    },
    "clusters": {
        "weights": "_LEAST_WEIGHT _KERNEL_WIDTH _PRIOR_SPREAD",
        "fitting": "_FEWEST_POINTS _GUESSED_CLUSTERS",
        "speakers": "_FEWEST_POINTS _MOST_CLUSTERS _LEAST_SPREAD _KERNEL_WIDTH _LEAST_WEIGHT "
        "_TOLERANCE",
    },
    "images": {
        "local_vote": "_ODDS _LEAST_WEIGHT _PRIOR_VOXELS _CORRELATION",
        "settling": "_USUAL_STRENGTH _DISTANCE_COST",
        "speckle": "_CLUMPING _CARELESS_RATE _FEWEST_STRAYS _MANY_STRAYS _STRAY_SHARE",
    },
    "atlases": {
        "learning": "_DISTANCE_COST _LEAST_CORRELATION _TRAINING_ATLASES _TRAINING_VOXELS "
        "_LEAST_WEIGHT _TRAINING_SEARCH_RADIUS _PRIOR_SLOPE _RIDGE _LEAST_PROBABILITY",
        # _LEAST_VARIANCE is compiled into a kernel, so changing it here would have no effect.
        "features": "_NARROW _WIDE _LARGEST_Z_SCORE",
    },
    "answers": {
        "ordinal": "_BIAS_SD _SLIP_RATE _PANEL_RATINGS _CORRELATION _GRADE_PRIOR _HALF_TRUST",
        "rater_model": "_ITEM_PRIOR",
        "rater_bias": "_BIAS_VARIANCE _SCALE_VARIANCE _FAR_BIAS _FAR_SCALE",
        "rater_terms": "_LOG_VARIANCE",
    },
}
PACKAGES = {
    "answers": "fusion_auto",
    "atlases": "fusion_atlas",
    "clicks": "fusion_clicks",
    "clusters": "fusion_wdem",
    "images": "fusion_auto",
}
LIDC_PAIRS = list(auto_images.panels(auto_images.LIDC[::4], 2))
OASIS = list(auto_images.atlases([PUBLIC / "volumes" / "oasis"], "atlas*"))
UNEQUAL = list(auto_images.simulated("voxelwise", accuracy=[0.97, 0.9, 0.55, 0.5, 0.4]))[:1]


def clicks():
    """F1 on insta_snr, insta_smfish, and the first two, three and five of exact_mitoses."""
    for name in ("insta_snr", "insta_smfish"):
        folder = PUBLIC / "clicks" / name
        result = fusion.fuse(folder / "clicks.csv", images=folder / "images.csv")
        yield fusion.score(result, folder / "truth.csv", radius=4).value
    folder = PUBLIC / "clicks" / "exact_mitoses"
    frame = pd.read_csv(folder / "clicks.csv")
    for size in (2, 3, 5):
        result = fusion.fuse(frame[pd.factorize(frame.rater, sort=True)[0] < size])
        yield fusion.score(result, folder / "truth.csv", radius=25).value


def clusters():
    """F-scores on breast cancer, simulated overlapped clusters and simulated speakers."""
    cancer = PUBLIC / "features" / "breast_cancer_wdbc.csv"
    cancer = next(cancer.parent.glob(f"{cancer.stem}*"))
    yield fusion.score(fusion.fuse(cancer, "wd-em", ignore="label", clusters=2), cancer).value
    made = simulate.clusters("overlapped", outliers=0.3)
    yield fusion.score(fusion.fuse(made["points"], "wd-em", restarts=0), made["truth"]).value
    made = simulate.audiovisual(segments=40)
    yield fusion.score(fusion.fuse(made["points"]), made["truth"], radius=30).value


def images():
    """Dice on a quarter of the lidc pairs, oasis, and simulated unequal raters."""
    for trials in (LIDC_PAIRS, OASIS, UNEQUAL):
        results = ((fusion.fuse(raters), truths) for raters, truths in trials)
        yield np.mean([fusion.score(result, truths[0]).value for result, truths in results])


def atlases():
    """Dice on the hippocampi with all atlases and with three, and on the mouse."""
    hippocampi, mouse = atlas_accuracy.HIPPOCAMPI, atlas_accuracy.MOUSE
    for folders, size in ((hippocampi, 15), (hippocampi, 3), (mouse, 7)):
        cases = atlas_accuracy.panels(folders, size, draws=1)
        yield np.mean([atlas_accuracy.dice(*case, "auto") for case in cases])


def answers():
    """The mean's error over ours on emotion, the best weights' over ours, and kappa on web."""
    labels, truth = other_answers.read("numbers/emotion", "labels", "truth")
    plain, ours = (
        fusion.score(fusion.fuse(labels, m, answers="numbers"), truth).value
        for m in ("mean", "auto")
    )
    yield plain / ours
    yield 1 / np.mean(
        [other_answers.simulated_numbers(200, 5, 5, 0.03, seed)[0] for seed in range(5)]
    )
    labels, truth = other_answers.read("tables/web", "labels", "truth")
    yield fusion.score(fusion.fuse(labels, answers="ordinal"), truth, "weighted-kappa").value


def tried(module, name, factor, measure, usual):
    """The change in the figure that suffers most, and whether the tests notice."""
    value = getattr(module, name)
    wrong = max(round(value * factor), 1) if type(value) is int else value * factor
    setattr(module, name, wrong)
    try:
        change = np.min(np.array([*measure()]) - usual)
        return f"{round(change, 3) + 0:+.3f}", pinned.have_moved(measure.__name__)
    except (ValueError, IndexError):
        return "fails", True
    finally:
        setattr(module, name, value)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for measure in (clicks, clusters, images, atlases, answers):
        if sys.argv[1:] and CONSTANTS[measure.__name__].keys().isdisjoint(sys.argv[1:]):
            continue
        usual = np.array([*measure()])
        print(f"\n{measure.__doc__} They are {', '.join(f'{figure:.3f}' for figure in usual)}.")
        table("Constant", "A fifth", "Five times", "Pinned results notice")
        for short, names in CONSTANTS[measure.__name__].items():
            module = importlib.import_module(f"{PACKAGES[measure.__name__]}.{short}")
            for name in names.split() if short in sys.argv[1:] or not sys.argv[1:] else ():
                changes, moved = zip(
                    *(tried(module, name, f, measure, usual) for f in (0.2, 5)), strict=True
                )
                notice = ["neither", "a fifth", "five times", "both"][moved[0] + 2 * moved[1]]
                row(f"`{short}.{name}`", *changes, notice)
