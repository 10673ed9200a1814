"""Tables that count votes, and wide sheets whose columns are not simply raters."""

import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fusion

CLASSES = ["cat", "dog", "fox", "owl"]
SMALL = "slide,cat,dog,fox\na,4,1,0\nb,0,5,0\nc,1,1,3\nd,2,0,3\n"


def write(text, name="t.csv"):
    Path(name).write_text(text)
    return name


def fuse(table, *method, **flags):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fusion.FusionWarning)
        return fusion.fuse(table, *method, **flags)


def random_tallies(rng, totals, names=CLASSES, accuracy=0.8):
    shares = np.full(len(names), (1 - accuracy) / (len(names) - 1))
    shares[0] = accuracy
    rows = [rng.multinomial(n, np.roll(shares, rng.integers(len(names)))) for n in totals]
    frame = pd.DataFrame(rows, columns=names)
    frame.insert(0, "subject", [f"s{row}" for row in range(len(frame))])
    return frame


def warned(result, text):
    return [warning for warning in result.warnings if text in warning]


@pytest.mark.parametrize("seed", range(5))
def test_tallies_fuse_as_the_vote_of_their_ratings_does(seed):
    rng = np.random.default_rng(seed)
    tallies = random_tallies(rng, rng.integers(1, 9, 30), ["owl", "cat", "fox", "dog"], 0.5)
    votes = tallies.melt("subject", var_name="label")
    votes = votes.loc[votes.index.repeat(votes["value"])].drop(columns="value")
    votes["rater"] = range(len(votes))
    result, expected = fuse(tallies, tallies=True), fuse(votes, "vote")
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame())
    counts = tallies[CLASSES].to_numpy()
    assert result.probabilities == pytest.approx(counts / counts.sum(axis=1, keepdims=True))
    assert not result.warnings


def test_a_method_gets_anonymous_places_without_repeats():
    seen = []

    class Looking(fusion.Fuser):
        """Vote."""

        name = "looking"
        accepts = (fusion.Ratings,)
        supports = frozenset({"anonymous", "missing"})

        def fuse(self, ratings, options, context):
            seen.append(ratings)
            return context.run("vote", ratings)

    fuse(write("item,b,a\nx,1,2\ny,2,0\n"), Looking(), tallies=True)
    (ratings,) = seen
    assert ratings.anonymous and ratings.raters == ("1", "2", "3") and not ratings.repeats
    assert ratings.rater.tolist() == [0, 1, 2, 0, 1]
    assert ratings.label.tolist() == [0, 0, 1, 1, 1]


def test_blanks_unrated_items_and_unchosen_classes():
    result = fuse(write("id,cat,dog,fox\na,3,,\nb,0,0,0\nc,1,2.0,\nd,,,\n"), tallies=True)
    assert result.classes == ("cat", "dog", "fox")
    assert result.labels.tolist() == ["cat", None, "dog", None]
    assert warned(result, "nobody labelled 2 items")


@pytest.mark.parametrize("answers", ["classes", "ordinal"])
def test_no_made_up_raters_are_shown(cli, answers):
    flags = "--tallies", "--answers", answers
    done = cli("fuse", write(SMALL), *flags, "-o", "o.csv", "--report", "o.html")
    assert "auto chose vote: tallies do not say who voted" in done.out
    assert len(done.out.splitlines()) == 4 and not done.err
    sidecar = json.loads(Path("o.json").read_text())
    assert sidecar["raters"] == {} and "raters" not in sidecar["read"]["counts"]
    page = Path("o.html").read_text()
    assert "no figures for raters" in page and "5 raters" not in page
    comparison = json.loads(cli("compare", "t.csv", *flags, "--json").out)
    assert set(comparison["methods"]) == {"auto", "vote"}
    assert "left_out" not in comparison["methods"]["vote"]


@pytest.mark.parametrize(
    ("header", "flags", "scale"),
    [
        ("G3,G1,G2", {}, ("G1", "G2", "G3")),
        ("none,mild,bad", {}, ("none", "mild", "bad")),
        ("bad,mild,none", {"grades": "none,mild,fair,bad"}, ("none", "mild", "fair", "bad")),
    ],
)
def test_the_order_of_grades(header, flags, scale):
    table = write(f"item,{header}\na,3,1,0\nb,0,1,3\n")
    result = fuse(table, tallies=True, answers="ordinal", **flags)
    assert result.classes == scale
    assert result.labels.tolist() == header.split(",")[::2]


def test_grades_are_scored_in_the_order_of_the_columns(cli):
    table = write("item,none,mild,bad\na,3,1,0\nb,0,1,3\n")
    truth = write("item,label\na,bad\nb,bad\n", "truth.csv")
    cli("fuse", table, "--tallies", "--answers", "ordinal", "-o", "o.csv")
    assert fusion.score("o.csv", truth, "mean-absolute-error").value == 1
    comparison = fusion.compare(table, truth, tallies=True, answers="ordinal")
    assert comparison.methods["vote"].scores["mean-absolute-error"].value == 1


def test_known_labels_are_kept():
    result = fuse(write(SMALL), tallies=True, known={"a": "dog", "b": "dog"})
    assert result.labels.tolist() == ["dog", "dog", "fox", "fox"]
    assert result.raters == {}


@pytest.mark.parametrize("cell", ["0.5", "-1", "many", "NA", "inf"])
@pytest.mark.parametrize("row", ["a,{},1", "a,1,{}"])
def test_a_cell_must_be_a_count(refused, cell, row):
    table = write(f"item,cat,dog\nb,1,2\n{row.format(cell)}\nc,2,1\n")
    message = refused("fuse", table, "--tallies", "-o", "o.csv")
    assert "row 3" in message and cell in message and "number of votes" in message


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--wide", "either --tallies"),
        ("--rater-prior t.csv", "--rater-prior does not apply"),
        ("--raters r.csv", "--raters does not apply"),
        ("--repeats first", "--repeats does not apply"),
        ("--answers numbers", "--answers numbers"),
        ("--answers sets", "--answers sets"),
        ("--columns rater=cat", "no role 'rater'"),
        ("-m dawid-skene", "These methods can: auto, vote."),
        ("-m vote -p weights=1=2", "raters' names"),
        ("--limit votes=19", "20 is over the limit of 19"),
        ("--ignore cat --ignore dog", "two or more classes"),
    ],
)
def test_what_tallies_cannot_do(refused, arguments, cause):
    assert cause in refused("fuse", write(SMALL), "--tallies", *arguments.split(), "-o", "o.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("item,cat,dog\na,1e300,1\n", "over the limit of 20,000,000"),
        ("item,cat,dog\na,2000000,1\n", "over the limit of 1,000,000"),
        ("item,cat,dog\na,0,\n", "no votes"),
        ("item,cat,cat\na,1,2\n", "several columns called 'cat'"),
        ("item,rater,label\n1,1,1\n1,2,0\n", "Leave out --tallies"),
    ],
)
def test_unusable_tables(refused, text, cause):
    assert cause in refused("fuse", write(text), "--tallies", "-o", "o.csv")


def test_a_result_of_tallies_has_no_raters_to_save_or_reuse():
    result = fuse(write(SMALL), tallies=True)
    with pytest.raises(fusion.OptionError, match="--raters"):
        result.save("o.csv", raters="r.csv")
    with pytest.raises(fusion.InputError, match="no raters"):
        fuse(write("item,a,b\nx,cat,dog\n", "w.csv"), wide=True, rater_prior=result)


@pytest.mark.parametrize(
    "text",
    [
        "id,cat,dog,Total\na,4,1,5\nb,0,3,3\nc,1,2,3\nd,5,0,5\nTotal,10,6,16\n",
        "id,N,cat,dog\nSum,16,10,6\na,5,4,1\nb,3,0,3\nc,3,1,2\nd,5,5,0\n",
        "id,cat,dog\na,4,1\nb,0,3\nc,1,2\nd,5,0\n,10,6\n",
        "id,cat,dog\na,4,1\nb,0,3\nc,1,2\nd,5,0\nTotal,10,6\nMean,2.5,1.5\n",
        "cat,dog\n4,1\n0,3\n1,2\n5,0\n10,6\n",
        "slide,cat,dog\n11,4,1\n17,0,5\n23,2,3\n40,5,0\n",
        "slide,cat,dog,votes\n11,4,1,5\n17,0,5,5\n23,2,3,5\n40,5,0,5\nTotal,11,9,20\n",
        "No.,cat,dog\n1,4,1\n2,0,3\n3,1,2\n4,5,0\n",
        "No.,case,cat,dog\n1,a,4,1\n2,b,0,3\n3,c,1,2\n4,d,5,0\n",
        "case,scan_id,cat,dog\na,70,4,1\nb,70,0,3\nc,71,1,2\nd,71,5,0\n",
    ],
)
def test_ids_and_totals_are_left_out_with_a_warning(text):
    result = fuse(write(text), tallies=True)
    assert result.classes == ("cat", "dog")
    assert result.labels.tolist() == ["cat", "dog", "dog", "cat"]
    assert result.warnings


@pytest.mark.parametrize(
    ("text", "suspect"),
    [
        ("id,cat,dog,Total\na,4,1,5\nb,0,3,4\n", "'Total'"),
        ("id,cat,dog,zusammen\na,4,1,5\nb,0,3,3\nc,1,1,2\n", "'zusammen'"),
        ("id,age,cat,dog\na,50,4,1\nb,61,0,5\nc,50,2,3\n", "'age'"),
        ("slide,cat,dog\n70,4,1\n12,0,3\n33,1,1\n", "'slide'"),
        ("id,cat,dog\na,4,1\nb,0,3\nTotal,9,9\n", "'Total'"),
        ("id,cat,dog\na,4,1\nb,0,3\nc,1,1\nalle,5,5\n", "row 5"),
    ],
)
def test_what_may_be_ids_or_totals_is_named(text, suspect):
    assert warned(fuse(write(text), tallies=True), suspect)


@pytest.mark.parametrize(
    "header", ["no,yes,maybe", "Y,N,U", "question,statement,object", "x,y,user", "0,1,2"]
)
def test_classes_may_have_any_names(header):
    result = fuse(write(f"id,{header}\na,1,3,1\nb,2,3,0\nc,3,1,1\n"), tallies=True)
    assert sorted(result.classes) == sorted(header.split(","))
    assert result.items.tolist() == ["a", "b", "c"] and not result.warnings


def test_flags_choose_the_columns():
    table = write("scan,side,note,cat,dog,unsure\n1,L,ok,2,1,9\n1,R,,0,3,0\n")
    flags = {"columns": {"item": "scan+side"}, "ignore": ["note"], "unlabelled": "unsure"}
    frame = fuse(table, tallies=True, **flags).to_frame()
    assert frame["label"].tolist() == ["cat", "dog"] and frame["side"].tolist() == ["L", "R"]


def test_several_files_are_added_up():
    files = [write("item,cat,dog\na,2,1\n"), write("item,dog,fox\na,2,0\nb,0,2\n", "u.csv")]
    result = fuse(files, tallies=True)
    assert result.labels.tolist() == ["dog", "fox"] and warned(result, "added up")


# Advice


@pytest.mark.parametrize("totals", [(10, 11), (3, 4), (8, 13), (3, 20)])
@pytest.mark.parametrize("extra", ["", "numbered", "total"])
def test_tallies_get_that_advice(cli, refused, totals, extra):
    rng = np.random.default_rng(0)
    tallies = random_tallies(rng, rng.integers(*totals, 60))
    if extra == "numbered":
        tallies = tallies.rename(columns={"subject": "slide"}).assign(slide=range(100, 160))
    if extra == "total":
        tallies["Total"] = tallies[CLASSES].sum(axis=1)
    tallies.to_csv("t.csv", index=False)
    message = refused("fuse", "t.csv", "-o", "o.csv")
    assert "--tallies" in message and "--wide" not in message
    assert "--tallies" in cli("fuse", "t.csv", "--wide", "-m", "vote", "-o", "o.csv").err


def test_a_long_file_of_tallies_gets_it_too(refused):
    random_tallies(np.random.default_rng(0), [5] * 1500).to_csv("t.csv", index=False)
    assert "each add up to 5" in refused("fuse", "t.csv", "-o", "o.csv")


def test_compare_advises_tallies_too(cli):
    assert "--tallies" in cli("compare", write(SMALL), status=2).err


@pytest.mark.parametrize("seed", range(40))
def test_ordinary_sheets_get_no_such_advice(seed):
    rng = np.random.default_rng(seed)
    n_items, n_raters = rng.choice([6, 20, 100]), rng.integers(2, 7)
    highest = rng.choice([1, 2, 4, 100])
    truth = rng.integers(0, highest + 1, (n_items, 1))
    noise = rng.normal(0, 0.3 * highest, (n_items, n_raters))
    answers = np.clip(np.round(truth + noise), 0, highest)
    if seed % 2:  # Each item has only two of the raters.
        answers[rng.random(answers.shape).argsort(axis=1) > 1] = np.nan
    sheet = pd.DataFrame(answers, columns=["ann", "bo", "cy", "di", "ed", "flo"][:n_raters])
    sheet["item"] = range(n_items)
    assert not warned(fuse(sheet, "vote", wide=True), "--tallies")


def measured_sheet(heading, readers, measures, answers="numbers"):
    rng = np.random.default_rng(0)
    sheet = {"case": range(40)}
    truths = {measure: rng.integers(0, 4, 40) for measure in measures}
    for reader in readers:
        for measure, truth in truths.items():
            values = np.where(rng.random(40) < 0.1, rng.integers(0, 4, 40), truth)
            if answers in ("classes", "sets"):
                values = np.array(CLASSES)[values]
            sheet[heading.format(reader, measure)] = values
    return pd.DataFrame(sheet)


@pytest.mark.parametrize(
    ("heading", "readers", "answers"),
    [
        ("{}_{}", ["R1", "R2", "R3"], "numbers"),
        ("{1}.{0}", ["R1", "R2"], "ordinal"),
        ("{} ({})", ["Dr Ann", "Dr Bo"], "classes"),
        ("{1} - {0}", ["ann", "bo", "cy"], "sets"),
        ("{}{}", ["reader1", "reader2"], "numbers"),
        ("{1}_{0}", ["1", "2", "3"], "numbers"),
    ],
)
def test_readers_by_measures_are_named_with_flags_that_work(cli, heading, readers, answers):
    measured_sheet(heading, readers, ["long", "short axis"], answers).to_csv("t.csv", index=False)
    command = "fuse", "t.csv", "--wide", "--answers", answers, "-o", "o.csv"
    (warning,) = (line for line in cli(*command).err.splitlines() if "measures" in line)
    assert f"readers ({', '.join(readers)}) by 2 measures (long, short axis)" in warning
    assert "measures" not in cli(*command, *shlex.split(warning.partition("add: ")[2])).err
    raters = json.loads(Path("o.json").read_text())["raters"]
    assert set(raters) == {heading.format(reader, "long") for reader in readers}


@pytest.mark.parametrize(
    "names",
    [
        "dr_ann dr_bo rater_1 rater_2",
        "site1_ann site1_bo site2_cy site2_di",
        "site1_ann site1_bo site2_ann site2_bo",
        "site1_rater1 site1_rater2 site2_rater1 site2_rater2",
        "expert_1 expert_2 novice_1 novice_2",
        "A1 A2 B1 B2",
        "ann_lee ann_wu bo_lee cy_kim",
        "R1_long R2_long R3_long R4_long",
    ],
)
def test_raters_with_names_in_parts_are_no_grid(names):
    sheet = measured_sheet("{}", names.split(), ["size"])
    assert not warned(fuse(sheet, "vote", wide=True), "measures")
