from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import ROOT, rows_of, sidecar, strict_json, write_rows

OUT = "-o", "out.csv"


def labels():
    return {row[0]: row[1] for row in rows_of("out.csv")}


def test_ids_and_labels_are_text(cli):
    cli("fuse", write_rows("007,NA,None; 7,NA,null; 1e3,nan,True"), *OUT)
    assert labels() == {"007": "None", "7": "null", "1e3": "True"}
    assert list(sidecar()["raters"]) == ["NA", "nan"]


def test_spellings_of_one_class_merge_with_a_note(cli):
    rows = "1,a,1; 1,b,1.0; 2,a,Cat; 2,b,cat; 2,c,cat ; 3,a,1.10; 4,a,1.1"
    assert "'cat' = 'Cat'" in cli("fuse", write_rows(rows), "-m", "vote", *OUT).err
    assert sidecar()["classes"] == ["1", "1.1", "1.10", "cat"]


def test_the_default_is_not_certain_after_four_ratings():
    result = fusion.fuse(write_rows("1,a,x; 1,b,x; 2,a,y; 2,b,y"))
    assert result.labels.tolist() == ["x", "y"] and np.all(result.confidence < 0.999)


@pytest.mark.parametrize("method", ["auto", "dawid-skene", "one-coin", "stapler"])
def test_known_items_stay_and_teach(cli, method):
    given = write_rows("1,a,x; 1,b,y; 2,a,y; 2,b,x; 3,a,x; 3,b,y; 4,a,y; 4,b,x")
    known = write_rows("1,x; 2,y", "known.csv", "item,label")
    cli("fuse", given, "--known", known, "-m", method, *OUT)
    assert labels() == {"1": "x", "2": "y", "3": "x", "4": "y"}
    assert [row[2] for row in rows_of("out.csv")[:2]] == ["1.0", "1.0"]


def test_known_labels_are_checked():
    given = write_rows("1,a,x; 1,b,y; 2,a,")
    with pytest.warns(fusion.InputWarning, match="no rater used the label 'z'"):
        assert fusion.fuse(given, known={1: "Y", 2: "z"}).labels.tolist() == ["y", "z"]
    for rows, cause in [("1,x; 1,y", "row 3.*another label"), ("9,x", "none of the items")]:
        with pytest.raises(fusion.InputError, match=cause):
            fusion.fuse(given, known=write_rows(rows, "known.csv", "item,label"))


@pytest.mark.parametrize(
    ("choice", "expected"), [("all", "cat"), ("first", "dog"), ("last", "dog")]
)
def test_repeats_are_reported(cli, choice, expected):
    given = write_rows("1,a,cat; 1,a,cat; 1,a,cat; 1,b,dog; 1,c,dog; 2,a,x; 2,a,y")
    assert "3 repeated ratings" in cli("fuse", given, "-m", "vote", "--repeats", choice, *OUT).err
    assert labels() == {"1": expected, "2": "y" if choice == "last" else "x"}


def test_unlabelled_ratings_are_skipped_and_their_items_listed(cli):
    cli("fuse", write_rows("1,a,cat; 1,b,Skip; 1,c,skip; 2,a,"), "--unlabelled", "Skip", *OUT)
    assert rows_of("out.csv")[1] == ["2", "", "", "0", "false", "0"]
    assert labels()["1"] == "cat" and sidecar()["unlabelled"] == 1


def test_wide_tables_with_an_empty_rater_counts_or_unnamed_ids(cli):
    wide = "--wide", "-m", "vote", *OUT
    assert (
        "no label: cy"
        in cli("fuse", write_rows("p,x,x,; q,y,,", header="item,ann,bo,cy"), *wide).err
    )
    assert labels() == {"p": "x", "q": "y"}
    assert "'n'" in cli("fuse", write_rows("x,x,30; y,y,10; x,y,0", header="ann,bo,n"), *wide).err
    assert sidecar()["raters"]["ann"]["ratings"] == 40
    given = write_rows("p,x,x,fine; q,y,y,blurred", header="slide,ann,bo,note")
    assert "note share no label" in cli("fuse", given, *wide).err
    cli("fuse", given, "--ignore", "note", *wide)
    assert list(sidecar()["raters"]) == ["ann", "bo"] and list(labels()) == ["p", "q"]


def test_free_text_is_refused_quickly(refused):
    given = write_rows("; ".join(f"{n},a,remark {n}" for n in range(5000)))
    assert "free text" in refused("fuse", given, *OUT)


def test_formulas_are_written_as_text_and_read_back(cli):
    cli(
        "fuse", write_rows("=1+1,@a,-cmd; ../<script>,@a,-1; ''=x,@a,+a"), *OUT, "--raters", "r.csv"
    )
    assert labels() == {"'=1+1": "'-cmd", "../<script>": "-1", "''=x": "'+a"}
    assert rows_of("r.csv")[0][0] == "'@a"
    truth = {"=1+1": "-cmd", "../<script>": "-1", "'=x": "+a"}
    assert fusion.score("out.csv", truth).value == 1


def test_long_cells_far_down_are_not_cut(cli):
    rows = [f"{n},a,x" for n in range(300)] + [f"{'é' * 40}{n},a,y" for n in range(2)]
    cli("fuse", write_rows("; ".join(rows)), *OUT)
    assert labels()["é" * 40 + "1"] == "y" and len(labels()) == 302


def test_columns_can_be_named(cli, refused):
    given = write_rows("1,a,x,u; 2,a,y,v", header="what,who,first,second")
    assert "--columns" in refused("fuse", given, *OUT)
    cli("fuse", given, "--columns", "item=what,rater=who,label=second", *OUT)
    assert labels() == {"1": "u", "2": "v"}
    assert "no column 'third'" in refused("fuse", given, "--columns", "label=third", *OUT)


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("1,a,x; ,b,y", [], "row 3, column 'item'"),
        ("1,a,x; 2,b,big, red", [], "row 3 has more cells"),
        ("1,a,x; " * 200 + "2,b,big, red", [], "row 202 has more cells"),
        ('1,a,x; 2,b,"y; 3,c,z', [], "never closed"),
        ("", [], "no rows"),
        ("1,a,", [], "no labels"),
        ("1,a,x", ["--wide"], "Leave out --wide"),
        ("1,a,x", ["--binarize"], "does not apply"),
        ("1,a,x", ["--confidence", "c.csv"], "no --confidence"),
        ("1,a,x", ["--raters", "in.csv"], "is an input"),
        ("1,a,x", ["--repeats", "some"], "all or first or last"),
    ],
)
def test_bad_tables_and_flags_are_refused(refused, rows, flags, cause):
    assert cause in refused("fuse", write_rows(rows), *flags, *OUT)


def test_data_frames_keep_their_types_and_are_left_alone():
    frame = pd.DataFrame({"task": [10, 10, 2, 2], "worker": list("abab"), "label": [1, 1, 0, 0]})
    before = frame.copy()
    result = fusion.fuse(frame)
    assert result.items.tolist() == [2, 10] and result.labels.tolist() == [0, 1]
    assert list(result.to_frame()) == ["item", "label", "confidence", "ratings", "tie", "votes"]
    pd.testing.assert_frame_equal(frame, before)
    for missing in (np.nan, None, pd.NA):
        assert fusion.fuse(frame.assign(label=[1, missing, missing, missing])).labels.tolist() == [
            None,
            1,
        ]


def test_scores_and_further_outputs(cli):
    example = ROOT / "data" / "ratings"
    cli("fuse", example / "ratings.csv", *OUT, "--probabilities", "p.csv", "--raters", "r.tsv")
    out, truth = pd.read_csv("out.csv"), pd.read_csv(example / "truth.csv")
    printed = strict_json(cli("score", "out.csv", "--truth", example / "truth.csv", "--json").out)
    assert printed["accuracy"]["value"] == pytest.approx((out["label"] == truth["label"]).mean())
    chances = pd.read_csv("p.csv", index_col="item")
    assert (chances.idxmax(axis=1).to_numpy() == "p_" + out["label"]).all()
    assert pd.read_csv("r.tsv", sep="\t")["ratings"].sum() == 1500


def test_items_missing_from_a_result_count_as_wrong():
    result = write_rows("1,X; 2,; 9,y", header="item,label")
    with pytest.warns(fusion.InputWarning, match="no label for 2 items"):
        assert fusion.score(result, {1: "x", 2: "y", 3: "y", 4: None}).value == pytest.approx(1 / 3)


def test_the_example_is_what_the_command_makes(cli):
    cli("simulate", "ratings", "-o", "made")
    assert Path("made/ratings.csv").read_text() == (ROOT / "data/ratings/ratings.csv").read_text()
    made = simulate.ratings(items=4000, raters=400, accuracy=0.8)
    joined = made["ratings"].merge(made["truth"], on="item")
    assert (joined["label_x"] == joined["label_y"]).mean() == pytest.approx(0.8, abs=0.02)
    assert not made["ratings"].duplicated(["item", "rater"]).any()
