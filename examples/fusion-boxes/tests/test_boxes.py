"""A kind is found through its entry point, so install this package first."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from fusion_boxes.kind import BoxesKind
from fusion_boxes.method import BoxVote
from fusion_boxes.score import BoxF1

import fusion
from fusion import testing

# As x, y, width, height. Only cy drew the box at 70, and cy missed the one at 30.
DRAWN = {
    "ann": {"<b>cat": [[0, 0, 10, 10], [30, 0, 20, 20]], "empty": []},
    "bo": {"<b>cat": [[1, 1, 10, 10], [32, 2, 20, 20]], "empty": []},
    "cy": {"<b>cat": [[2, 0, 10, 10], [70, 5, 10, 10]]},
    "truth": {"<b>cat": [[1, 0, 10, 10], [31, 1, 20, 20], [90, 90, 5, 5]]},
}
FILES = ["ann.boxes.json", "bo.boxes.json", "cy.boxes.json"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, boxes in DRAWN.items():
        Path(f"{name}.boxes.json").write_text(json.dumps(boxes))


def run(words):
    command = [sys.executable, "-m", "fusion", *words.split()]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_conformance():
    testing.check_fuser(BoxVote())
    testing.check_evaluator(BoxF1())
    testing.check_kind(BoxesKind(), FILES, "truth.boxes.json", flags={"box_sizes": True})


def test_a_folder_for_each_rater_is_a_study():
    """The kind has no code for this. Fusion finds the cases, shares them out and resumes."""
    for name, boxes in DRAWN.items():
        Path(name).mkdir()
        for case in ("monday", "tuesday", "wednesday"):
            Path(name, f"{case}.boxes.json").write_text(json.dumps(boxes))
    Path("bo/wednesday.boxes.json").write_text("{ cut short")
    keywords = {"box_sizes": True, "output": "fused", "extra_outputs": {"rejected": "rejected"}}

    with pytest.warns(fusion.InputWarning, match="Image wednesday failed"):
        study = fusion.fuse(["ann", "bo", "cy"], jobs=2, report="fused/report.html", **keywords)
    assert study.images == ("monday", "tuesday") and study.method == "box-vote"
    fused = json.loads(Path("fused/monday.boxes.json").read_text())
    assert fused["<b>cat"] == DRAWN["truth"]["<b>cat"][:2]
    assert Path("rejected/tuesday.boxes.json").is_file()
    assert study.raters["cy"] == {"images": 2, "boxes": 4, "precision": 0.5, "recall": 0.5}

    Path("bo/wednesday.boxes.json").write_text(json.dumps(DRAWN["bo"]))
    said = run("fuse ann bo cy --box-sizes -o fused --rejected rejected")
    assert "3 images, 2 up to date already" in said
    assert fusion.score("fused", "truth", box_sizes=True).value == pytest.approx(0.8)


def test_fusing_and_scoring_from_the_command_line():
    run(
        f"fuse {' '.join(FILES)} --box-sizes -o out.boxes.json --rejected no.boxes.json "
        "--raters raters.csv --report out.html"
    )
    found, rejected, sidecar = (
        json.loads(Path(f"{name}.json").read_text())
        for name in ("out.boxes", "no.boxes", "out.boxes.sidecar")
    )
    assert found == {"<b>cat": DRAWN["truth"]["<b>cat"][:2], "empty": []}
    assert rejected["<b>cat"] == [[70, 5, 10, 10]] and sidecar["method"] == "box-vote"
    assert Path("raters.csv").read_text().splitlines()[-1] == "cy,2,0.5,0.5"
    page = Path("out.html").read_text()
    assert "2 boxes were kept" in page and "&lt;b&gt;cat" in page and "<b>cat" not in page
    assert "box-f1: 0.8000" in run("score out.boxes.json --truth truth.boxes.json --box-sizes")


def test_comparing_with_and_without_a_truth():
    scored = fusion.compare(FILES, "truth.boxes.json", box_sizes=True)
    assert scored.methods["auto"].scores["box-f1"].value == 0.8
    unscored = fusion.compare(FILES, box_sizes=True)
    assert unscored.rater_agreement["ann", "cy"] == 0.5
    assert unscored.methods["box-vote"].left_out == pytest.approx((0.8 + 0.8 + 0.5) / 3)
    assert unscored.method_agreement == {("auto", "box-vote"): 1}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "add --box-sizes"),
        ({"box_sizes": True, "output": "ann.boxes.json"}, "is an input"),
        ({"box_sizes": True, "output": "out.csv"}, "must end in .boxes.json"),
        ({"box_sizes": True, "mask": "mask.nii"}, "does not apply to bounding boxes"),
    ],
)
def test_mistakes_are_refused(keywords, message):
    with pytest.raises(fusion.FusionError, match=message):
        fusion.fuse(FILES, **keywords)
