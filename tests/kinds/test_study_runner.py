"""One runner serves studies of every kind: probabilities, structures, tables and a plugin's."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

import fusion
from tests.helpers import ball, load, rows_of, save, save_slicer, sidecar, write_rows

RATERS = ["ann", "bo", "cy"]
CASES = ["case0", "case1", "case2"]
SHAPE = (24, 24, 16)

# A kind that knows nothing of studies. Each rater's file holds one number.
GUESSES = """
from dataclasses import dataclass
from pathlib import Path
import statistics, fusion

@dataclass
class Guesses(fusion.Observation):
    kind, usual_method = "guesses", "middle-guess"
    by_rater: dict

@dataclass(kw_only=True)
class Guess(fusion.Result):
    value: float
    def write(self, path): path.write_text(str(self.value))

class GuessesKind(fusion.Kind):
    name, observation, result, endings = "guesses", Guesses, Guess, (".guess",)
    flags = (fusion.Flag("offset_file", Path, "A number to add."),)
    def read(self, inputs):
        offset_file = inputs.reading.flags.offset_file
        offset = float(offset_file.read_text()) if offset_file else 0
        try:
            return Guesses({r: float(Path(p).read_text()) + offset for r, p in inputs.sources})
        except ValueError as error:
            raise fusion.InputError(str(error)) from None

class Middle(fusion.Fuser):
    "The median."
    name, accepts = "middle-guess", (Guesses,)
    def fuse(self, guesses, options, context):
        if max(guesses.by_rater.values()) > 1000:
            context.warn("A guess is wild.")
        return Guess(value=statistics.median(guesses.by_rater.values()))

@fusion.hookimpl
def fusion_kinds(): return [GuessesKind()]
@fusion.hookimpl
def fusion_fusers(): return [Middle()]
"""


def write_probabilities(rater, case, shift=0):
    radius = 4 + RATERS.index(rater) + CASES.index(case) + shift
    chances = np.where(ball((12, 12, 8), radius), 0.9, 0.1)
    return save(f"{rater}/{case}.nii.gz", chances, dtype=np.float32)


def write_structures(rater, case, shift=0, overlapping=True):
    radius = 4 + RATERS.index(rater) + shift
    masks = {
        "liver": ball((8, 12, 8), radius),
        "tumour": ball((10 if overlapping else 20, 12, 8), 2 + CASES.index(case) % 2),
    }
    Path(rater).mkdir(exist_ok=True)
    return save_slicer(f"{rater}/{case}.seg.nrrd", masks)


def write_ratings(rater, case, shift=0):
    Path(rater).mkdir(exist_ok=True)
    labels = [(item + CASES.index(case) + shift * (item == 0)) % 3 for item in range(6)]
    rows = "; ".join(f"i{item},{label}" for item, label in enumerate(labels))
    return write_rows(rows, f"{rater}/{case}.csv", "item,label")


def write_guess(rater, case, shift=0):
    Path(rater).mkdir(exist_ok=True)
    path = Path(rater, f"{case}.guess")
    path.write_text(str(10 * CASES.index(case) + RATERS.index(rater) + 5 * shift))
    return str(path)


KINDS = {
    "probabilities": (write_probabilities, ".nii.gz", ["--soft"]),
    "structures": (write_structures, ".seg.nrrd", []),
    "ratings": (write_ratings, ".csv", []),
    "a plugin's": (write_guess, ".guess", []),
}


def write_study(write):
    for rater in RATERS:
        for case in CASES:
            write(rater, case)


def stamps(folder, ending):
    files = [Path(folder, case + ending) for case in CASES]
    return [(file.stat().st_ino, file.stat().st_mtime_ns) for file in files]


def rewritten_by(run, ending):
    before = stamps("out", ending)
    run()
    after = stamps("out", ending)
    return [case for case, old, new in zip(CASES, before, after, strict=True) if old != new]


@pytest.fixture(params=KINDS)
def study(request, install):
    """Write a folder for each rater. Returns the writer, the files' ending and the flags."""
    install(GUESSES)
    write_study(KINDS[request.param][0])
    return KINDS[request.param]


def test_each_case_gets_the_file_that_it_would_get_alone(cli, study):
    _, ending, flags = study
    cli("fuse", *RATERS, *flags, "-o", "folders", "--jobs", 2, "--report", "page.html")
    rows = "; ".join(f"{c},{r},{r}/{c}{ending}" for c in CASES for r in RATERS)
    cli("fuse", write_rows(rows, "study.csv", "image,rater,path"), *flags, "-o", "table")
    for case in CASES:
        cli("fuse", *(f"{rater}/{case}{ending}" for rater in RATERS), *flags, "-o", f"one{ending}")
        alone = Path(f"one{ending}").read_bytes()
        assert Path("folders", case + ending).read_bytes() == alone
        assert Path("table", case + ending).read_bytes() == alone
    assert [row[:4] for row in rows_of("folders/summary.csv")] == [
        [case, "done", case + ending, "3"] for case in CASES
    ]
    assert "case1" in Path("page.html").read_text()


def test_running_again_redoes_only_what_has_changed(cli, study):
    write, ending, flags = study

    def run(*more):
        return cli("fuse", *RATERS, *flags, "-o", "out", *more)

    run()
    first_sidecar = sidecar("out/fusion.json")
    assert rewritten_by(run, ending) == []
    assert "3 up to date already" in run().out and sidecar("out/fusion.json") == first_sidecar
    write("bo", "case1", shift=1)
    assert rewritten_by(run, ending) == ["case1"]
    Path("out", "case2" + ending).write_bytes(b"spoilt")
    assert rewritten_by(run, ending) == ["case2"]
    assert rewritten_by(lambda: run("--seed", 1), ending) == CASES


def test_a_bad_case_costs_only_itself_and_its_old_file_is_named(cli, study):
    _, ending, flags = study
    cli("fuse", *RATERS, *flags, "-o", "out")
    Path("bo", "case0" + ending).write_text("x")
    done = cli("fuse", *RATERS, *flags, "-o", "out", status=3)
    assert "Image case0 failed" in done.err
    assert f"not renewed: out/case0{ending}" in done.err
    assert [row[1] for row in rows_of("out/summary.csv")] == ["failed", "done", "done"]


def test_a_refusal_leaves_the_finished_run_whole(cli, refused):
    write_study(write_probabilities)
    cli("fuse", *RATERS, "--soft", "-o", "out")
    start = "fuse", *RATERS, "--soft", "-o", "out"
    assert "typo" in refused(*start, "-m", "mean", "-p", "weights=typo=2")
    assert "does not apply to studies of probabilities" in refused(*start, "--binarize")


def test_a_change_in_a_flags_file_or_an_option_redoes_every_case(cli):
    write_study(write_probabilities)

    def run(*more):
        cli("fuse", *RATERS, "--soft", "--mask", "mask.nii.gz", "-o", "out", "-m", "mean", *more)

    save("mask.nii.gz", np.ones(SHAPE))
    run()
    assert rewritten_by(run, ".nii.gz") == []
    save("mask.nii.gz", ball((12, 12, 8), 3))
    assert rewritten_by(run, ".nii.gz") == CASES
    np.testing.assert_array_equal(load("out/case0.nii.gz"), ball((12, 12, 8), 3))
    assert rewritten_by(lambda: run("-p", "weights=ann=2"), ".nii.gz") == CASES


def test_a_mask_in_memory_is_never_taken_for_unchanged():
    write_study(write_probabilities)
    for radius in (3, 2):  # numpy would print both masks alike
        mask = ball((12, 12, 8), radius)
        fusion.fuse(RATERS, soft=True, mask=mask, output="out")
        np.testing.assert_array_equal(load("out/case0.nii.gz"), mask)


def test_a_change_in_a_headers_data_file_is_noticed(cli):
    def write(level):
        rows = []
        for rater in RATERS:
            rows.append(f"s,{rater},{save(f'{rater}.nii', np.full(SHAPE, 0.4), dtype=np.float32)}")
        nib.save(nib.Nifti1Pair(np.full(SHAPE, level, np.float32), np.eye(4)), "dee.hdr")
        return write_rows("; ".join([*rows, "s,dee,dee.hdr"]), header="image,rater,path")

    for level, label in ((0.1, 0), (0.95, 1)):
        cli("fuse", write(level), "--soft", "-o", "out")
        assert np.all(load("out/s.nii") == label)


def test_an_edited_plugin_or_flag_file_redoes_its_cases(cli, install):
    install(GUESSES)
    write_study(write_guess)
    Path("offset.txt").write_text("100")

    def run():
        cli("fuse", *RATERS, "--offset-file", "offset.txt", "-o", "out")

    run()
    Path("offset.txt").write_text("200")
    assert rewritten_by(run, ".guess") == CASES
    assert Path("out/case1.guess").read_text() == "211.0"
    Path("theirs.py").write_text(GUESSES + "# edited\n")
    assert rewritten_by(run, ".guess") == CASES


def test_a_cases_warning_is_given_again_when_it_is_up_to_date(cli, install):
    install(GUESSES)
    write_study(write_guess)
    Path("cy/case2.guess").write_text("5000")
    for _ in range(2):
        assert "Image case2: A guess is wild." in cli("fuse", *RATERS, "-o", "out").err
        assert sidecar("out/fusion.json")["images"]["case2"]["warnings"] == ["A guess is wild."]


def test_folders_with_images_too_give_the_images_unless_the_method_says_otherwise(cli, install):
    install(GUESSES)
    write_study(write_guess)
    for rater in RATERS:
        save(f"{rater}/case0.nii.gz", [0, 1])
    assert "also hold guesses" in cli("fuse", *RATERS, "-o", "images").err
    assert load("images/case0.nii.gz").ravel().tolist() == [0, 1]
    cli("fuse", *RATERS, "-m", "middle-guess", "-o", "guesses")
    assert Path("guesses/case2.guess").read_text() == "21.0"


def test_a_raters_repeats_all_count_unless_one_is_chosen(install):
    install(GUESSES)
    for name, guess in {"a": 1, "b": 8, "c": 9}.items():
        Path(f"{name}.guess").write_text(str(guess))
    table = write_rows("s,ann,a.guess; s,bo,b.guess; s,bo,c.guess", header="image,rater,path")
    assert fusion.fuse(table)["s"].value == 8
    assert fusion.fuse(table, repeats="last")["s"].value == 5


def test_one_later_case_that_overlaps_makes_it_a_study_of_structures(cli):
    for rater in RATERS:
        for case in CASES:
            write_structures(rater, case, overlapping=case == "case2")
    for _ in range(2):
        done = cli("fuse", *RATERS, "-o", "out")
        assert "as overlapping structures" in done.out and "failed" not in done.err
    assert "3 up to date already" in done.out
    record = sidecar("out/fusion.json")
    assert list(record["images"]["case0"]["structures"]) == ["liver", "tumour"]
    # The middle rater's balls are the majority's.
    assert fusion.score("out", "bo").value == 1
    assert fusion.score(fusion.fuse(RATERS), "bo").value == 1
    assert record["raters"]["bo"]["dice"] == 1 and record["raters"]["bo"]["images"] == 3


def test_structures_that_each_case_numbers_differently_are_scored_by_name(cli):
    masks = {"liver": ball((8, 12, 8), 5), "tumour": ball((10, 12, 8), 2)}
    for rater in RATERS:
        Path(rater).mkdir()
        save_slicer(f"{rater}/one.seg.nrrd", masks)
        save_slicer(f"{rater}/two.seg.nrrd", {"node": masks["tumour"], **masks})
    assert "the same number to the same name" in cli("fuse", *RATERS, "-o", "out").err
    assert fusion.score("out", "ann").value == 1


def test_a_study_of_tables_is_scored_and_compared(cli):
    write_study(write_ratings)
    shutil.copytree("ann", "truth")
    write_ratings("truth", "case1", shift=1)
    cli("fuse", *RATERS, "-o", "out")
    scores = json.loads(cli("score", "out", "--truth", "truth", "--json").out)
    assert scores["accuracy"]["value"] == pytest.approx((1 + 5 / 6 + 1) / 3)
    comparison = fusion.compare(RATERS, methods=["vote", "dawid-skene"])
    assert comparison.method_agreement["vote", "dawid-skene"] == 1
    assert comparison.methods["vote"].left_out == 1


def test_a_study_of_one_case_may_be_saved_as_one_file(cli):
    rows = "; ".join(f"{rater},{write_probabilities(rater, 'case0')}" for rater in RATERS)
    cli("fuse", write_rows(rows, header="rater,path"), "--soft", "-o", "out.nii.gz")
    np.testing.assert_array_equal(load("out.nii.gz"), ball((12, 12, 8), 5))


def test_what_a_kind_cannot_honour_is_refused_before_anything_is_written(refused):
    write_study(write_ratings)
    start = "fuse", *RATERS, "-o", "out"
    assert "does not apply to studies of tables" in refused(*start, "--resample")
    assert "no --confidence output" in refused(*start, "--confidence", "sure")
    assert "--background is for" in refused(*start, "--report", "a.html", "--background", "ann")


def write_answers(rater, case, answers):
    Path(rater).mkdir(exist_ok=True)
    rows = "; ".join(f"i{item},{answer}" for item, answer in enumerate(answers))
    return write_rows(rows, f"{rater}/{case}.csv", "item,label")


@pytest.mark.parametrize(
    ("flags", "answers"),
    [
        (["--answers", "numbers"], [1.5, 2.5, 4.5]),
        (["--answers", "ordinal"], [1, 2, 4]),
        (["--answers", "sets"], ["a|b", "b", "c"]),
    ],
)
def test_a_saved_case_is_scored_as_it_would_be_if_fused_alone(cli, flags, answers):
    for case in CASES:
        write_answers("truth", case, answers[::-1])
        for rater in RATERS:
            write_answers(rater, case, answers)
    cli("fuse", *RATERS, *flags, "-o", "out")
    cli("fuse", *(f"{rater}/case0.csv" for rater in RATERS), *flags, "-o", "alone.csv")

    def scores(result, truth):
        found = json.loads(cli("score", result, "--truth", truth, "--json").out)
        return {evaluator: score["value"] for evaluator, score in found.items()}

    alone = scores("alone.csv", "truth/case0.csv")
    assert scores("out/case0.csv", "truth/case0.csv") == alone
    assert scores("out", "truth") == pytest.approx(alone)


def test_known_labels_belong_to_one_case(cli, refused):
    for case in CASES:
        for rater in RATERS:
            write_answers(rater, case, ["cat", "dog"])
    write_rows("i0,dog", "labels.csv", "item,label")
    assert "path" in refused("fuse", *RATERS, "--known", "labels.csv", "-o", "out")

    def run():
        known = write_rows("case1,labels.csv", "known.csv", "image,path")
        cli("fuse", *RATERS, "--known", known, "-o", "out")
        return [rows_of(f"out/{case}.csv")[0][1] for case in CASES]

    assert run() == ["cat", "dog", "cat"]
    write_rows("i0,cat", "labels.csv", "item,label")
    assert run() == ["cat", "cat", "cat"]


def test_repeats_also_chooses_inside_each_cases_tables(cli):
    write_rows("i0,cat; i0,cat; i0,dog; i1,cat", "ann.csv", "item,label")
    write_rows("i0,dog; i1,cat", "bo.csv", "item,label")
    write_rows("i0,cat; i1,cat", "cy.csv", "item,label")
    rows = "; ".join(f"s,{rater},{rater}.csv" for rater in RATERS)
    table = write_rows(rows, "study.csv", "image,rater,path")
    for repeats, label in (("first", "cat"), ("last", "dog")):
        cli("fuse", table, "--repeats", repeats, "-m", "vote", "-o", "out")
        assert rows_of("out/s.csv")[0][1] == label


def test_a_weight_may_name_a_rater_whom_a_case_lacks(cli):
    write_study(write_probabilities)
    Path("cy/case1.nii.gz").unlink()
    cli("fuse", *RATERS, "--soft", "-m", "mean", "-p", "weights=cy=9,ann=2", "-o", "out")
    np.testing.assert_array_equal(load("out/case0.nii.gz"), ball((12, 12, 8), 6))  # It is cy's.
    np.testing.assert_array_equal(load("out/case1.nii.gz"), ball((12, 12, 8), 5))  # It is ann's.


@pytest.mark.parametrize("overlapping_case", ["case0", "case2"])
@pytest.mark.parametrize("reason", ["a NIfTI case", "an output", "a flag"])
def test_an_overlap_fails_alone_if_structures_would_change_the_rest(cli, overlapping_case, reason):
    for rater in RATERS:
        for case in CASES:
            write_structures(rater, case, overlapping=case == overlapping_case)
        if reason == "a NIfTI case":
            save(f"{rater}/case3.nii.gz", ball((8, 12, 8), 4))
    more = {"an output": ["--confidence", "sure"], "a flag": ["--unlabelled", 255]}.get(reason, [])
    done = cli("fuse", *RATERS, *more, "-o", "out", status=3)
    assert list(sidecar("out/fusion.json")["failed"]) == [overlapping_case]
    assert "as overlapping structures" not in done.out
    assert Path("out/case3.nii.gz").exists() == (reason == "a NIfTI case")


def test_a_case_in_which_nobody_drew_anything_is_fused_among_structures(cli):
    write_study(write_structures)
    for rater in RATERS:
        sitk.WriteImage(sitk.Image(SHAPE, sitk.sitkUInt8), f"{rater}/case1.seg.nrrd")
    cli("fuse", *RATERS, "-o", "out", "--report", "page.html")
    assert not fusion.fuse(RATERS)["case1"].labels.any()
    assert fusion.score("out", "bo").breakdown["images"]["case0"]["value"] == 1
    assert fusion.compare(RATERS, methods=["vote", "staple"]).methods["vote"].left_out > 0.5


def test_compare_survives_a_bad_first_case_and_names_it_for_each_method(cli):
    write_study(write_probabilities)
    Path("bo/case0.nii.gz").write_text("x")
    done = cli("compare", *RATERS, "--soft", "-m", "mean", "-m", "auto")
    for method in ("mean", "auto"):
        assert f"{method}: Image case0 failed, and is left out" in done.err


def test_a_fused_study_may_be_a_rater_and_a_stray_picture_is_passed_over(cli):
    write_study(write_ratings)
    cli("fuse", *RATERS, "-o", "first")
    cli("fuse", *RATERS, "-o", "second")
    Path("ann/notes.png").write_bytes(b"")
    cli("fuse", "first", "second", "ann", "-o", "out")
    assert [row[0] for row in rows_of("out/summary.csv")] == CASES


def test_a_study_of_one_table_is_scored_against_that_tables_truth():
    rows = "; ".join(f"{rater},{write_ratings(rater, 'case0')}" for rater in RATERS)
    study = fusion.fuse(write_rows(rows, header="rater,path"))
    truth = write_ratings("truth", "case0", shift=1)
    assert fusion.score(study, truth).value == pytest.approx(5 / 6)
