"""The default on small panels, on objects of unequal size, and on clicks that mean nothing."""

import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate

SIZE = {"image": (1000, 1000)}
GRID = [(100 * i + 50, 100 * j + 50, 2) for i in range(10) for j in range(5)]


def clicked(objects, raters, seed=0, sensitivity=1.0, strays=0):
    """Objects are (x, y, scatter)."""
    rng, rows = np.random.default_rng(seed), []
    for rater in range(raters):
        places = [rng.normal((x, y), s) for x, y, s in objects if rng.random() < sensitivity]
        rows += [(rater, *at) for at in (*places, *rng.uniform(0, 1000, (strays, 2)))]
    return pd.DataFrame(rows, columns=["rater", "x", "y"])


def found(clicks, **flags):
    return int(fusion.fuse(clicks, **flags).accepted.sum())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("raters", [2, 3, 4])
def test_what_a_whole_panel_clicked_is_found_once(raters, seed):
    assert found(clicked(GRID, raters, seed)) == 50


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("raters", "scatter"), [(3, 15), (5, 20), (8, 10), (15, 20), (40, 40)])
def test_a_large_object_that_everyone_clicked_is_found(raters, scatter, seed):
    clicks = clicked([*GRID[::4], (500, 800, scatter)], raters, seed)
    places = fusion.fuse(clicks, images=SIZE).to_frame()
    assert len(places) == 14 and np.hypot(places["x"] - 500, places["y"] - 800).min() < 2 * scatter


@pytest.mark.parametrize("raters", [2, 3])
def test_a_panel_finds_what_some_of_it_missed(raters):
    clicks = clicked(GRID, raters, sensitivity=0.7)
    seen = len((clicks[["x", "y"]] // 100).drop_duplicates())
    assert found(clicks) == seen


@pytest.mark.parametrize("raters", [3, 5])
def test_the_strays_of_a_panel_that_misses_nothing_are_not_objects(raters):
    assert found(clicked(GRID, raters, strays=4), images=SIZE) == 50


def test_three_raters_of_many_images_keep_their_majorities():
    made = simulate.clicks(images=500, raters=3)
    result = fusion.fuse(made["clicks"], images=made["images"])
    assert result.accepted[result.support > 1].mean() > 0.98


def test_a_partner_who_clicks_at_random_adds_nothing():
    good, wild = clicked(GRID[:10], 2), clicked([], 1, seed=1, strays=60)
    assert found(pd.concat([good, wild]), images=SIZE) == 10


@pytest.mark.parametrize("sizes", [True, False])
@pytest.mark.parametrize(("raters", "strays"), [(2, 10), (3, 3), (5, 1), (10, 10), (30, 3)])
def test_random_clicks_seldom_give_a_detection(raters, strays, sizes):
    images = [clicked([], raters, seed, strays=strays).assign(image=seed) for seed in range(60)]
    given = dict.fromkeys(range(60), (1000, 1000)) if sizes else None
    assert np.count_nonzero([*fusion.fuse(pd.concat(images), images=given).counts.values()]) <= 3


def test_an_empty_result_and_an_empty_rater_are_named():
    noise = fusion.fuse(clicked([], 30, strays=3), images=SIZE)
    assert not noise.accepted.any() and "although every rater clicked" in noise.warnings[0]
    idle = pd.DataFrame({"rater": ["idle"], "x": np.nan, "y": np.nan})
    result = fusion.fuse(pd.concat([clicked(GRID, 3).astype({"rater": str}), idle]))
    assert result.warnings == ["These raters clicked nothing, and count as votes against: idle."]


def test_an_image_that_one_rater_saw_is_no_confident_zero():
    images = [clicked(GRID[:3], 5 if n else 1, n).assign(image=f"i{n}") for n in range(6)]
    result = fusion.fuse(pd.concat(images))
    assert result.counts["i0"] == 3 and result.to_frame()["probability"][0] < 0.9
    for warned in (result, fusion.fuse(images[0])):
        assert "Only one rater saw" in warned.warnings[0] and "i0" in warned.warnings[0]


def test_online_keeps_lone_detections_and_their_numbers():
    clicks, online = clicked(GRID, 2, sensitivity=0.8).assign(image="a"), fusion.Online()
    first = online.update(clicks).to_frame()
    more = pd.DataFrame({"image": [*"aabb"], "rater": [0, 1, 0, 1], "x": 5.0, "y": 900.0})
    same = first.merge(online.update(more).to_frame(), on="candidate")
    assert len(same) == len(first) and np.allclose(same["x_x"], same["x_y"], atol=3)


@pytest.mark.parametrize(
    ("name", "radius", "peers"),
    [("eiph", 30, {2: 0.899, 3: 0.905, 5: 0.909}), ("mitoses", 25, {2: 0.691, 3: 0.678, 5: 0.78})],
)
def test_pathologists_panels_match_tuned_dbscan(public, name, radius, peers):
    folder = public / "clicks" / f"exact_{name}"
    clicks, truth = (pd.read_csv(folder / f"{part}.csv") for part in ("clicks", "truth"))
    place = pd.factorize(clicks["rater"], sort=True)[0]
    for size, peer in peers.items():
        results = [fusion.fuse(clicks[place // size == panel]) for panel in range(10 // size)]
        assert np.mean([fusion.score(r, truth, radius=radius).value for r in results]) > peer - 0.02
