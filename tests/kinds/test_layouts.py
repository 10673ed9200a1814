"""How a table was read: its layouts, what the command says of it, and its warnings."""

from pathlib import Path

import pandas as pd
import pytest

import fusion
from tests.helpers import frame_of, rows_of, sidecar, write_csv, write_rows

OUT = "-o", "out.csv"
GRADES = [2, 4, 1, 3, 2, 1]


def labels():
    return {row[0]: row[1] for row in rows_of("out.csv")}


def test_the_command_and_the_sidecar_say_what_was_read(cli):
    done = cli("fuse", write_rows("1,a,x; 1,b,x; 2,a,y", header="task,rater,answer"), *OUT)
    assert (
        "Read 3 ratings, 2 items, 2 raters, 2 labels, from the column rater; 'task' as item; 'answer' as label."
        in done.out
    )
    assert sidecar()["read"]["columns"] == {"item": "task", "rater": "rater", "label": "answer"}
    assert sidecar()["read"]["counts"] == {"ratings": 3, "items": 2, "raters": 2, "labels": 2}
    assert not done.err


def test_all_problems_with_columns_come_at_once(refused):
    given = write_rows("1,1,a,x", header="patient,image,who,what")
    message = refused("fuse", given, "--columns", "label=wot", *OUT)
    assert all(
        words in message for words in ("no column 'wot'", "item=patient+image", "for the rater")
    )


@pytest.mark.parametrize("answers", ["classes", "numbers", "sets"])
def test_nothing_to_fuse(cli, answers):
    done = cli("fuse", write_rows("1,a,1; 2,b,2; 3,c,1"), "--answers", answers, *OUT)
    assert "no item has two raters" in done.err and "--columns item=NAME" in done.err


@pytest.mark.parametrize(
    ("texts", "advice"),
    [
        ([0, 0, 58, 60, 61, 62, 63], "--answers numbers"),
        ([1.5, 2.25, 3, 4, 5], "--answers numbers"),
        (['["cat"]', '["cat", "dog"]'], "--answers sets"),
        (["cat", "cat|dog"], "--answers sets"),
        (['{"a": 1}', "b"], "look like JSON"),
        ([1, 2, 3, 4, 5, 99], None),
        (range(10), None),
    ],
)
def test_labels_that_may_not_be_classes(cli, texts, advice):
    given = write_csv("in.csv", "item,rater,label", [(1, n, text) for n, text in enumerate(texts)])
    err = cli("fuse", given, "-m", "vote", *OUT).err
    assert advice in err if advice else not err
    assert not cli("fuse", given, "-m", "vote", "--answers", "classes", *OUT).err


def test_a_no_break_space_makes_no_new_rater():
    result = fusion.fuse(write_rows("1,Dr\u00a0One,x; 1,B,x; 2,Dr One,y; 2,B,y; 3\u00a0a,B,y"))
    assert list(result.raters) == ["B", "Dr One"]
    assert "3\u00a0a" in result.items  # it has no twin, so it stays as typed


def questions(header="image,question,rater,answer"):
    rows = [
        (f"im{i}", q, r, "yn"[(i + k) % 2])
        for i in range(3)
        for k, q in enumerate("pq")
        for r in "AB"
    ]
    return write_csv("in.csv", header, rows)


def test_an_item_of_two_columns(cli):
    assert "'image+question' together" in cli("fuse", questions(), *OUT).err
    found = frame_of()
    assert found[["image", "question", "label"]].values.tolist()[:3] == [
        ["im0", "p", "y"],
        ["im0", "q", "n"],
        ["im1", "p", "n"],
    ]
    found[["image", "question", "label"]].to_csv("truth.csv", index=False)
    assert fusion.score("out.csv", "truth.csv").value == 1
    known = write_rows("im0,p,n", "known.csv", "image,question,label")
    assert fusion.fuse("in.csv", known=known).labels[0] == "n"


@pytest.mark.parametrize("first", ["item", "patient"])
def test_another_column_is_only_offered_as_part_of_the_item(cli, refused, first):
    given = questions(f"{first},eye,rater,answer")
    assert f"--columns item={first}+eye" in cli("fuse", given, *OUT).err
    assert len(labels()) == 3
    assert not cli("fuse", given, "--columns", f"item={first}+eye", *OUT).err
    assert labels()["im0 | q"] == "n"
    assert fusion.score("out.csv", write_rows("im0,q,n", "t.csv", f"{first},eye,label")).value == 1
    assert "no column 'ear'" in refused("fuse", given, "--columns", f"item={first}+ear", *OUT)


def test_a_table_for_each_rater(cli, refused):
    write_rows("1,cat; 2,dog", "ann.csv", "item,label")
    write_rows("dog\t2\tsure; cat\t1\t", "bo.tsv", "Answer\tCase\tnote")
    pd.DataFrame({"item": [1, 2], "label": ["cat", "cat"]}).to_excel("cy.xlsx", index=False)
    assert not cli("fuse", "ann.csv", "bo.tsv", "cy.xlsx", "-m", "vote", *OUT).err
    assert labels() == {"1": "cat", "2": "dog"}
    assert list(sidecar()["raters"]) == ["ann", "bo", "cy"]
    write_rows("1,x", "di.csv", "item,remark")
    assert "di.csv has no column like 'label'" in refused("fuse", "ann.csv", "di.csv", *OUT)
    write_rows("1,x; ,y", "ed.csv", "item,label")
    assert "ed.csv, row 3" in refused("fuse", "ann.csv", "ed.csv", *OUT)
    assert "more than once" in cli("fuse", "ann.csv", "ann.csv", *OUT).err


def test_raters_tables_keep_their_own_raters_types_and_decimal_marks():
    both = write_rows("1,p,1.5; 1,q,2.5", "both.csv")
    Path("de.csv").write_text("item;label\n1;3,5\n")
    result = fusion.fuse([both, "de.csv"], "mean", answers="numbers")
    assert (list(result.raters), result.labels.tolist()) == (["de", "p", "q"], [2.5])
    frame = pd.DataFrame({"item": [7, 8], "label": [1, 0]})
    result = fusion.fuse({"ann": frame, "bo": frame})
    assert (result.items.tolist(), result.labels.tolist()) == ([7, 8], [1, 0])


@pytest.mark.parametrize(
    ("header", "own", "flags"),
    [
        ("Timestamp,Your name", ["2024/03/01", "Dr {}"], ["--ignore", "Timestamp"]),
        ("Timestamp,Your name", ["2024/03/01", "Dr {}"], []),
        ("ID,Start time,Email,Name", ["{}1", "9:00", "anonymous", "Dr {}"], []),
        ("Who", ["Dr {}"], ["--columns", "rater=who"]),
    ],
)
def test_raters_as_rows(cli, header, own, flags):
    rows = [[*(cell.format(r) for cell in own), *GRADES] for r in "ABC"]
    cli("fuse", write_csv("in.csv", header + ",Q1,Q2,Q3,Q4,Q5,Q6", rows), "--wide", *flags, *OUT)
    assert labels() == {f"Q{n}": str(grade) for n, grade in enumerate(GRADES, 1)}
    assert list(sidecar()["raters"]) == ["Dr A", "Dr B", "Dr C"]


def test_a_form_that_someone_answered_twice(cli):
    rows = [["2024/03/01", f"Dr {name}", *GRADES] for name in "ABCA"]
    cli("fuse", write_csv("in.csv", "Timestamp,Your name,Q1,Q2,Q3,Q4,Q5,Q6", rows), "--wide", *OUT)
    assert labels() == {f"Q{n}": str(grade) for n, grade in enumerate(GRADES, 1)}
    assert list(sidecar()["raters"]) == ["Dr A", "Dr B", "Dr C"]


def test_raters_called_reader_and_expert_stay_columns():
    result = fusion.fuse(write_rows("p,q; r,s", header="reader,expert"), wide=True, ignore=[])
    assert "expert" in result.raters


@pytest.mark.parametrize(
    ("header", "cells", "last", "named"),
    [
        ("No.,A,B,C", "{n},{g},{g},{g}", [], "'No.'"),
        ("#,id,A,B,C", "{n},p{n},{g},{g},{g}", [], "'#'"),
        ("record_id,A,B,C,grading_complete", "10{n},{g},{g},{g},2", [], "'grading_complete'"),
        ("id,A,B,C", "{n},{g},{g},{g}", ["Total,13,13,13", "Mean,2.2,2.2,2.2"], "'Total', 'Mean'"),
    ],
)
def test_a_sheets_extras_do_not_vote(cli, header, cells, last, named):
    rows = "; ".join([*(cells.format(n=n, g=g) for n, g in enumerate(GRADES, 1)), *last])
    assert named in cli("fuse", write_rows(rows, header=header), "--wide", *OUT).err
    assert frame_of()[["label", "ratings"]].values.tolist() == [[grade, 3] for grade in GRADES]


def test_doubtful_extras_are_named_and_kept(cli):
    given = write_rows("kind,1,1,2; mean,2,2,2", header="id,A,B,Consensus")
    err = cli("fuse", given, "--wide", *OUT).err
    assert "--ignore 'Consensus'" in err and "'mean' is fused as an item" in err
    assert labels() == {"kind": "1", "mean": "2"}


def test_a_first_column_of_measurements_is_a_rater():
    given = write_rows("1.5,1.7; 9.1,9.3; 4.2,4.0", header="ann,bo")
    result = fusion.fuse(given, "mean", wide=True, answers="numbers")
    assert result.labels == pytest.approx([1.6, 9.2, 4.1])


@pytest.mark.parametrize("header", ["length;mass\n", ""])
def test_features_with_semicolons_and_decimal_commas(header):
    rows = [
        f"{a + n / 7:.2f};{b + n % 3 * 9.5:.2f}".replace(".", ",")
        for a, b in ((10, 1200), (30, 2500))
        for n in range(20)
    ]
    Path("in.csv").write_text(header + "\n".join(rows))
    result = fusion.fuse("in.csv", "gmm", clusters=2)
    assert sorted(result.means[:, 1]) == pytest.approx([1209, 2509], abs=1)


def test_qualtrics_responses(cli):
    ids = ["startDate", "_recordId", "QID1", "QID2", "source"]
    rows = [["Start Date", "Response ID", "First?", "Second?", "source"]]
    rows += [[f'{{"ImportId":"{name}"}}' for name in ids]]
    rows += [["2024-03-01", f"R_{n}", "cat", second, "mail"] for n, second in enumerate("xxy")]
    cli("fuse", write_csv("in.csv", "StartDate,ResponseId,Q1,Q2,source", rows), *OUT)
    assert labels() == {"Q1": "cat", "Q2": "x"}
    assert list(sidecar()["raters"]) == ["R_0", "R_1", "R_2"]
