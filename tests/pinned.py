"""Simulated runs that between them depend on every tuned constant, and the figures that they give.

The other tests say whether a result is right. These say that it has not moved by accident. After a
deliberate change, run the benchmarks, and then `python -m tests.pinned` to store the new figures.
"""

import json
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import fusion
from fusion import simulate
from tests import scenes
from tests.helpers import SAMPLES, long_form

STORED = SAMPLES / "pinned.json"


def of_detections(result):
    found = result.candidates
    return [len(found), found.probability.sum(), result.inlier.sum(), found.covariance.sum()]


def objects_of_many_sizes(raters):
    """Of more than eight raters, two click the largest objects twice and two do not see them."""
    rng = np.random.default_rng(0)
    scatter = np.append(np.full(48, 2.0), np.geomspace(6, 150, 12))
    places = rng.normal(rng.uniform(0, 20000, (60, 2)), scatter[:, None], (raters, 60, 2))
    rater = np.repeat(range(raters), 60)
    rater[np.tile(scatter > 50, raters)] %= 8
    return pd.DataFrame(places.reshape(-1, 2), columns=["x", "y"]).assign(rater=rater)


def bright_and_faint_objects():
    rng = np.random.default_rng(0)
    visibility = np.append(expit(rng.normal(2.5, 1, 100)), np.full(100, 0.2))
    objects = rng.uniform(0, 5000, (200, 2))
    rater, seen = np.nonzero(rng.random((25, 200)) < visibility)
    return pd.DataFrame(rng.normal(objects[seen], 2), columns=["x", "y"]).assign(rater=rater)


def clicks():
    for frame in (objects_of_many_sizes(2), objects_of_many_sizes(10), bright_and_faint_objects()):
        yield of_detections(fusion.fuse(frame))
    for settings in (
        {"raters": 25, "images": 2},
        {"raters": 80, "images": 1, "objects": 6},
        {"raters": 10, "images": 1, "sensitivity": 0.3},
        {"raters": 8, "images": 3, "artefacts": 0, "sensitivity": 0.7},
        *({"raters": n, "images": 4, "artefacts": 3, "sensitivity": 0.8} for n in (2, 3, 5)),
    ):
        yield of_detections(fusion.fuse(simulate.clicks(**settings)["clicks"]))
    made = simulate.clicks("paper", images=2, raters=12)
    yield of_detections(fusion.fuse(made["clicks"], images=made["images"]))
    rng = np.random.default_rng(0)
    objects = np.vstack([rng.uniform(0, 300, (80, 2)), [500, 500]])
    places = rng.normal(objects, [[2]] * 80 + [[25]], (8, 81, 2)).reshape(-1, 2)
    crowded = pd.DataFrame({"rater": np.repeat(range(8), 81), "x": places[:, 0], "y": places[:, 1]})
    yield of_detections(fusion.fuse(crowded))
    noise = crowded[::20].assign(x=rng.uniform(0, 99, 33), y=rng.uniform(0, 99, 33))
    yield of_detections(fusion.fuse(noise, images={"image": (100, 100)}))
    online, frame = fusion.Online(), simulate.clicks(images=2, raters=14)["clicks"]
    for _, batch in frame.groupby(pd.factorize(frame["rater"])[0] // 2):
        yield of_detections(online.update(batch))


def clusters():
    points = simulate.clusters("overlapped", points=150)["points"].to_numpy()
    wide = np.random.default_rng(0).normal(size=(90, 4))
    for given in (points, points.round(-1), np.vstack([points, [900, 900]]), wide, wide[:30]):
        result = fusion.fuse(given, "wd-em", restarts=0, max_clusters=8)
        yield [len(result.means), result.weights.sum(), result.covariances.sum()]
    frame = simulate.audiovisual(segments=6)["points"]
    speakers = fusion.fuse(frame.drop(frame.index[frame["segment"] == frame["segment"][0]][12:]))
    yield [len(speakers.means), speakers.weights.sum(), speakers.covariances.sum()]


def images():
    panels = [list(scenes.drawings(seed, raters, 3)) for seed, raters in ((0, 2), (1, 4), (2, 5))]
    small = {"shape": (24, 24, 16), "labels": 4}
    for model, settings in (
        ("voxelwise", {"accuracy": [0.97, 0.9, 0.55, 0.5, 0.1]}),
        ("voxelwise", {"raters": 3, "accuracy": 0.94}),
        ("voxelwise", {"raters": 2, "accuracy": 0.985}),
        ("boundary", {"raters": 3, "accuracy": 0.5}),
        ("warped", {"raters": 2}),
    ):
        panels.append(simulate.volumes(model, **small, **settings).raters)
    for side in (16, 24):
        few_errors = simulate.volumes(
            "voxelwise", shape=(side, side), labels=3, raters=3, accuracy=0.9
        )
        panels.append(few_errors.raters)
    rng = np.random.default_rng(0)
    warped = np.array([*simulate.volumes("warped", **small, raters=3).raters.values()])
    for rate in (0.001, 0.01):  # of random errors, besides the shifted edges
        is_wrong = rng.random(warped.shape) < rate
        panels.append(list(np.where(is_wrong, rng.integers(4, size=warped.shape), warped)))
    for panel in panels:
        result = fusion.fuse(panel)
        yield [result.labels.sum(), (1 - result.confidence).sum(dtype=float)]


def atlases():
    for shape, raters, displacement in (((24, 24, 16), 3, 2), ((60, 60), 12, 1)):
        made = simulate.volumes(shape=shape, raters=raters, displacement=displacement, scans=True)
        result = fusion.fuse(made.raters, scans=made.scans, target=made.target)
        yield [(1 - result.confidence).sum(dtype=float)]


def tables():
    yield [fusion.fuse(scenes.crowd(0, (1, 5))).confidence.sum()]


def answers():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 4, (40, 1))
    said = truth * [1, 1.1, 0.7, 1, 0.15] + rng.normal(
        [0, 0.3, -0.4, 9, 0], [0.2, 0.4, 0.8, 0.3, 0.1], (40, 5)
    )
    for values in (said, said[:4, :3]):
        result = fusion.fuse(long_form(values), answers="numbers")
        yield [result.labels.sum(), (result.high - result.low).sum()]
    yield [
        fusion.fuse(long_form(said[:, :3].round().clip(0, 4)), answers="ordinal").confidence.sum()
    ]


RUNS = {run.__name__: run for run in (clicks, clusters, images, atlases, tables, answers)}


def figures(name):
    return [float(figure) for row in RUNS[name]() for figure in row]


def have_moved(name):
    return not np.allclose(figures(name), json.loads(STORED.read_text())[name], rtol=1e-4, atol=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fusion.FusionWarning)
    STORED.write_text(json.dumps({name: figures(name) for name in RUNS}, indent=0) + "\n")
