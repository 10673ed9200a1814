"""Simulated runs that between them depend on every tuned constant, and the figures that they give.

The other tests say whether a result is right. These say that it has not moved by accident. After a
deliberate change, run the benchmarks, and then `python -m tests.pinned` to store the new figures.
"""

import json
import warnings

import numpy as np
import pandas as pd

import fusion
from fusion import simulate
from tests import scenes
from tests.helpers import SAMPLES

STORED = SAMPLES / "pinned.json"


def of_detections(result):
    found = result.candidates
    return [len(found), found.probability.sum(), result.inlier.sum(), found.covariance.sum()]


def clicks():
    for settings in (
        {"raters": 25, "images": 2},
        {"raters": 80, "images": 1, "objects": 6},
        {"raters": 10, "images": 1, "sensitivity": 0.3},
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
    for panel in panels:
        result = fusion.fuse(panel)
        yield [result.labels.sum(), (1 - result.confidence).sum(dtype=float)]


def tables():
    yield [fusion.fuse(scenes.crowd(0, (1, 5))).confidence.sum()]


RUNS = {run.__name__: run for run in (clicks, clusters, images, tables)}


def figures(name):
    return [float(figure) for row in RUNS[name]() for figure in row]


def have_moved(name):
    return not np.allclose(figures(name), json.loads(STORED.read_text())[name], rtol=1e-4, atol=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fusion.FusionWarning)
    STORED.write_text(json.dumps({name: figures(name) for name in RUNS}, indent=0) + "\n")
