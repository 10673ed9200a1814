import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import rows_of, sidecar, strict_json, write_rows

MADE = simulate.audiovisual("fake-speaker")
OUT = "-o", "out.csv"


def test_the_fake_speaker_is_seen_but_not_heard(cli):
    MADE.save("in")
    cli("fuse", "in/points.csv", *OUT, "--candidates", "all.csv")
    printed = strict_json(
        cli("score", "out.csv", "--truth", "in/truth.csv", "-p", "radius=30", "--json").out
    )
    assert min(score["value"] for score in printed.values()) >= 0.9 and len(printed) == 2
    clusters = pd.read_csv("all.csv")
    assert set(clusters[np.hypot(clusters["x"] - 160, clusters["y"] - 260) < 50]["kind"]) == {
        "visual-only"
    }
    assert "audio-only" in set(clusters["kind"]) and sidecar()["method"] == "audio-visual"
    sizes = MADE["points"].groupby("segment").size()[clusters["segment"]].to_numpy()
    np.testing.assert_allclose(
        clusters["relevance"], clusters[["audio", "visual"]].min(axis=1) / sizes
    )


def test_the_detection_rate_is_low_for_the_wrong_person():
    wrong = MADE["truth"].assign(x=160)
    assert fusion.score(fusion.fuse(MADE["points"]), wrong, "correct-detection-rate").value < 0.25


@pytest.mark.parametrize("scene", ["moving-speakers", "cocktail-party"])
def test_harder_scenes(scene):
    made = simulate.audiovisual(scene, segments=30)
    assert fusion.score(fusion.fuse(made["points"]), made["truth"], radius=30).value > 0.88


def test_times_units_and_row_order_change_nothing():
    points = MADE["points"].query("segment < 8")
    expected = fusion.fuse(points).to_frame()
    for length, flags in [(0.4, {}), (2, {"segment_length": 2})]:
        timed = points.assign(
            time=(points["segment"] * length).round(3), x=points["x"] / 64, y=points["y"] / 64
        )
        found = fusion.fuse(timed.drop(columns="segment")[::-1], **flags).to_frame()
        pd.testing.assert_frame_equal(found.assign(x=found["x"] * 64, y=found["y"] * 64), expected)


@pytest.mark.parametrize("axes", [1, 3])
def test_other_dimensions(axes):
    rng = np.random.default_rng(0)
    places = np.vstack(
        [rng.normal(at, spread, (20, axes)) for at, spread in [(0, 1), (0, 0.2), (30, 0.2)]]
    )
    points = pd.DataFrame(places, columns=[*"xyz"[:axes]]).assign(
        segment=0, modality=["audio"] * 20 + ["visual"] * 40
    )
    np.testing.assert_allclose(
        fusion.fuse(points).to_frame()[[*"xyz"[:axes]]], np.zeros((1, axes)), atol=0.5
    )


def test_thin_segments_have_no_speaker(cli, refused):
    rows = [f"{kind},{kind},{n},{n % 3}" for kind in ("audio", "visual") for n in range(20)]
    header = "segment,modality,x,y"
    cli(
        "fuse",
        write_rows("; ".join([*rows, "few,audio,1,1; few,Visual,1,1; none,,,"]), header=header),
        *OUT,
    )
    assert rows_of("out.csv") == []
    assert {name: s["speakers"] for name, s in sidecar()["segments"].items()} == dict.fromkeys(
        ["audio", "few", "none", "visual"], 0
    )
    assert "row 2, column 'modality'" in refused(
        "fuse", write_rows("1,smell,1,1", header=header), *OUT
    )


def test_threshold_is_the_methods_option_where_there_are_no_images():
    points, clicks = simulate.audiovisual(segments=3)["points"], simulate.clicks(images=1)["clicks"]
    assert fusion.fuse(points, "audio-visual", threshold=0.2).threshold == 0.2
    assert fusion.fuse(clicks, "oem-dem", threshold=0.9).threshold == 0.9
