"""What a plugin can do besides a table method: use space and files, add flags and formats."""

import importlib
import inspect
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import fusion
from fusion import em, testing
from tests.helpers import ROOT, load, save, save_raters, sidecar, write_rows

RATERS = np.array([[0, 1, 1, 0, 2, 2], [0, 1, 0, 1, 2, 0]]).reshape(2, 3, 2, 1)


class Refining(fusion.Fuser):
    """The vote, and then whatever a function says."""

    name, accepts = "refining", (fusion.Ratings,)
    supports = frozenset({"missing", "known"})

    def __init__(self, refine):
        self.refine = refine

    def fuse(self, ratings, options, context):
        posterior = em.with_known(ratings, em.vote_shares(ratings))
        return fusion.LabelEstimate(posterior, refine=self.refine)


def highest_everywhere(maps, ratings, posterior):
    size, classes = np.prod(maps.grid.shape), maps.ratings.classes
    return np.arange(size), np.eye(len(classes))[[-1] * size]


def second_rater(maps, ratings, posterior):
    voxels = maps.disputed_voxels()
    said = maps.rater_image(maps.raters[1]).flat[voxels]
    return voxels, said[:, None] == np.array(maps.ratings.classes)


def study(images):
    rows = [
        f"{image},r{n},{save(f'{image}{n}.nii', drawn)}"
        for image, raters in images.items()
        for n, drawn in enumerate(raters)
    ]
    return write_rows("; ".join(rows), header="image,rater,path")


def test_refine_may_return_numpy_but_paints_only_what_was_fused():
    mask, known = np.ones((3, 2, 1)), np.full((3, 2, 1), 9)
    mask[0], known[1, 0] = 0, 0
    method = Refining(highest_everywhere)
    result = fusion.fuse(list(RATERS), method, mask=mask, known=known, unlabelled=9)
    assert result.labels.ravel().tolist() == [0, 0, 0, 2, 2, 2] and result.confidence.max() == 1
    result.report("out.html")
    assert "whatever a function says" in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (([0], [[7.0, 0, 0]]), "do not sum to 1"),
        (([0], [[np.nan, 1, 0]]), "do not sum to 1"),
        (([0], [[0.5, 0.5]]), r"shape \(1, 2\), not \(1, 3\)"),
        (([0, 0], np.eye(3)[:2]), "repeat"),
        (([6], np.eye(3)[:1]), "outside the image"),
        (([-1], np.eye(3)[:1]), "outside the image"),
        (([True], np.eye(3)[:1]), "as integers"),
        (None, "must return the voxels"),
    ],
)
def test_a_refine_that_breaks_its_contract_is_the_plugins_fault(answer, message):
    with pytest.raises(fusion.PluginError, match=f"refining, in refine,.*{message}"):
        fusion.fuse(list(RATERS), Refining(lambda *_: answer))


def seven_times(maps, ratings, posterior):
    voxels, rows = second_rater(maps, ratings, posterior)
    return voxels, 7 * rows


def three_classes(maps, ratings, posterior):
    return [0], np.eye(3)[:1]


@pytest.mark.parametrize(
    ("refine", "failure"), [(seven_times, "sum to 1"), (three_classes, "lacks one of a study's")]
)
def test_the_conformance_kit_calls_refine(refine, failure):
    testing.check_fuser(Refining(second_rater))
    with pytest.raises(testing.ConformanceError, match=failure):
        testing.check_fuser(Refining(refine))


@pytest.mark.parametrize("per_image", [False, True])
def test_in_a_study_refine_sees_one_list_of_classes(per_image):
    images = {"all": RATERS, "lacking": 2 * (RATERS > 0)}
    result = fusion.fuse(study(images), Refining(second_rater), per_image=per_image)
    assert all(np.array_equal(result[image].labels, own[1]) for image, own in images.items())


@dataclass(frozen=True)
class BrightOptions:
    scan: fusion.InputImage | None = fusion.option(None, "Bright voxels are foreground.")
    table: Path | None = fusion.option(None, "A file that it would read.")
    notes: str = fusion.option("", "A file, as released plugins name one.")


def brightest(maps, ratings, posterior):
    voxels = maps.disputed_voxels()
    assert maps.name in ("a", "b", "consensus") and maps.grid.spacing.tolist() == [1, 1, 1]
    return voxels, np.eye(2)[1 * (maps.image("scan").flat[voxels] > 50)]


class Bright(fusion.Fuser):
    """Disputed voxels are foreground where the scan is bright."""

    name, accepts, Options = "bright", (fusion.Ratings,), BrightOptions

    def fuse(self, ratings, options, context):
        return fusion.LabelEstimate(context.run("vote", ratings).posterior, refine=brightest)


def test_a_further_image_is_read_and_aligned():
    files = save_raters([[1, 1, 0, 0], [0, 0, 1, 1]])
    flipped = np.diag([-1.0, 1, 1, 1])
    flipped[0, 3] = 3
    result = fusion.fuse(files, Bright(), scan=save("scan.nii", [0, 0, 0, 99], flipped))
    assert result.labels.ravel().tolist() == [1, 0, 0, 0]
    assert result.sidecar()["options"]["scan"] == "scan.nii"
    for scan, message in ((None, "add -p scan=IMAGE"), (save("b.nii", [1, 2]), "not on the grid")):
        with pytest.raises(fusion.FusionError, match=message):
            fusion.fuse(files, Bright(), scan=scan)
    with pytest.raises(fusion.OptionError, match="is an image, which ratings tables cannot use"):
        fusion.fuse(write_rows("1,a,x"), Bright(), scan="scan.nii")


@pytest.mark.parametrize("option", ["scan", "table", "notes"])
def test_a_file_that_an_option_names_is_an_input(option):
    files, named = save_raters([[1, 0], [0, 1]]), save("named.nii", [0, 99])
    with pytest.raises(fusion.OutputError, match="is an input"):
        fusion.fuse(files, Bright(), output=named, **{"scan": save("s.nii", [0, 9]), option: named})
    with pytest.raises(fusion.OptionError, match="which is not there"):
        fusion.fuse(files, Bright(), table="absent.txt")


def test_a_study_is_out_of_date_once_such_a_file_changes():
    table = study(dict.fromkeys("ab", ([1, 0], [0, 1])))
    save("scans/a.nii", [99, 0]), save("scans/b.nii", [99, 0]), Path("t.txt").write_text("1")
    run = partial(fusion.fuse, table, Bright(), scan="scans", table="t.txt", output="out")

    def rewritten():
        for name in "ab":
            os.utime(f"out/{name}.nii", (0, 0))
        run()
        return [name for name in "ab" if Path(f"out/{name}.nii").stat().st_mtime]

    run()
    assert rewritten() == []
    save("scans/b.nii", [0, 99])
    assert rewritten() == ["b"] and load("out/b.nii").ravel().tolist() == [0, 1]
    Path("t.txt").write_text("2")
    assert rewritten() == ["a", "b"]
    Path("scans/b.nii").unlink()
    assert run().failed == {"b": "-p scan has no file for the image b."}


PAINTER = """
import numpy as np, fusion

def paint(maps, ratings, posterior):
    return maps.disputed_voxels(), np.eye(2)[[LABEL, LABEL]]

class Painter(fusion.Fuser):
    "One label wherever raters differ."
    name, accepts = "painter", (fusion.Ratings,)
    def fuse(self, ratings, options, context):
        return fusion.LabelEstimate(context.run("vote", ratings).posterior, refine=paint)

@fusion.hookimpl
def fusion_fusers(): return [Painter()]
LABEL = 0
"""


def test_a_study_is_out_of_date_once_the_plugin_is_edited(install):
    install(PAINTER)
    table = study(dict.fromkeys("ab", ([1, 0], [0, 1])))
    for label in (0, 1):
        Path("theirs.py").write_text(f"{PAINTER}LABEL = {label}\n")
        sys.modules.pop("theirs", None)
        fusion.fuse(table, importlib.import_module("theirs").Painter(), output="out")
        assert load("out/a.nii").ravel().tolist() == [label, label]


def test_an_online_state_never_swaps_a_fuser_object_for_its_namesake():
    class Mine(Refining):
        name, accepts, supports = "oem-dem", (fusion.Clicks,), frozenset({"online"})

    with pytest.raises(fusion.OptionError, match="has to be installed"):
        fusion.fuse(ROOT / "data/clicks/clicks.csv", Mine(None), state="state.json")


READER = """
import json, fusion, pandas as pd

class Answers(fusion.Reader):
    "Labels by item."
    name, endings = "answers", (".answers",)
    def read(self, path):
        return pd.DataFrame(json.loads(path.read_text())["rows"])

@fusion.hookimpl
def fusion_readers(): return [Answers()]
"""


def test_a_readers_files_are_scored_and_its_bugs_are_its_own(install, cli, refused):
    install(READER)
    Path("a.answers").write_text('{"rows": {"item": [1, 2], "label": ["x", "y"]}}')
    Path("b.answers").write_text('{"rows": {"item": [1, 2], "label": ["x", "x"]}}')
    assert "0.5000" in cli("score", "a.answers", "--truth", "b.answers", "-e", "accuracy").out
    for text, blame in (("{}", "KeyError.*fault in its plugin"), ("{", "Is it damaged")):
        Path("a.answers").write_text(text)
        assert re.search(f"reader 'answers'.*{blame}", refused("fuse", "a.answers", "-o", "o.csv"))


FORMAT = """
import numpy as np, fusion

class Npy(fusion.ImageFormat):
    "Bare arrays."
    name, endings = "numpy", (".array",)
    keeps_geometry = False
    def read(self, path, reading):
        with path.open("rb") as file:
            try:
                data = np.load(file)
            except ValueError as error:
                raise fusion.InputError(f"{path} is damaged: {error}") from error
        return fusion.Volume(str(path), data, fusion.Grid(data.shape))
    def write(self, path, data, grid, legends):
        with path.open("wb") as file:
            np.save(file, data)

@fusion.hookimpl
def fusion_formats(): return [Npy()]
"""


def test_a_plugins_image_format_works_wherever_images_do(install, cli):
    cli("fuse", *install(FORMAT), "-m", "vote", "-o", "a.array")
    cli("fuse", write_rows("r,a.array; s,r1.nii.gz", header="rater,path"), "-o", "out")
    assert np.load("a.array").ravel().tolist() == [0, 7, 0] and sidecar("a.json")["ties"] == 0
    assert np.load("out/consensus.array").ravel().tolist()[:2] == [0, 7]
    assert "1.0000" in cli("score", "a.array", "--truth", "a.array", "-e", "dice").out
    testing.check_format(sys.modules["theirs"].Npy())


KIND = """
from dataclasses import dataclass
import numpy as np, fusion

@dataclass
class Guesses(fusion.Observation):
    values: np.ndarray
    usual_method = "middle"

@dataclass(kw_only=True)
class Guess(fusion.Result):
    value: float
    def write(self, path): path.write_text(str(self.value))

@dataclass(frozen=True)
class Options:
    scale: float = fusion.option(1.0, "Of the answer.")

class Middle(fusion.Fuser):
    "The median."
    name, accepts, Options = "middle", (Guesses,), Options
    def fuse(self, guesses, options, context):
        return Guess(value=np.median(guesses.values) * options.scale)

class GuessesKind(fusion.Kind):
    name, observation, result = "guesses", Guesses, Guess
    flags = (fusion.Flag({flag!r}, float, "The guesses' unit.", "UNIT"),)
    table_help = "first_guess for guesses"
    def recognises(self, inputs): return inputs.have_columns("first_guess")
    def read(self, inputs):
        reading = inputs.reading
        files = [source for _, source in inputs.sources]
        tables = [fusion.read_columns(file, reading, numbers=["first_guess"]) for file in files]
        return Guesses(np.concatenate(tables) * (reading.flags.scale or 1))

@fusion.hookimpl
def fusion_kinds(): return [GuessesKind()]
@fusion.hookimpl
def fusion_fusers(): return [Middle()]
"""


def test_a_kind_of_table_whose_flag_has_an_options_name(install, cli, refused):
    files, table = install(KIND.format(flag="scale")), write_rows("1; 2; 9", header="first_guess")
    cli("fuse", table, "-m", "middle", "--scale", "10", "-p", "scale=3", "-o", "out.json")
    assert Path("out.json").read_text() == "60.0"
    assert sidecar("out.sidecar.json")["flags"] == {"scale": 10}
    assert fusion.fuse(table, "middle", scale=3).options == {"scale": 3}
    assert fusion.fuse(table, scale=10).value == 20
    assert "The guesses' unit." in cli("fuse", "--help").out
    assert "It takes guesses" in refused("fuse", *files, "--scale", "2", "-o", "out.nii")


@pytest.mark.parametrize("flag", ["seed", "mask", "confidence"])
def test_a_flag_that_is_taken_costs_only_its_plugin(install, cli, flag):
    done = cli("fuse", *install(KIND.format(flag=flag)), "-o", "out.nii")
    assert f"'{flag}' is taken" in done.err


def test_a_plugins_tables_are_read_as_ours_are(install, cli, refused):
    install(KIND.format(flag="scale"))
    Path("a.csv").write_text("who;First Guess\nann;1,5\n")
    Path("b.tsv").write_text("who\tfirst-guess\nbo\t2.5\n")
    Path("c.csv").write_text("who,hunch\ncy,7\ndi,many\n")
    assert fusion.fuse(["a.csv", "b.tsv"]).value == 2
    with pytest.raises(fusion.OutputError, match="is an input"):
        fusion.fuse(["a.csv", "b.tsv"], output="b.tsv")
    run = partial(refused, "fuse", "c.csv", "-o", "out.txt")
    assert "first_guess for guesses" in run()
    assert "row 3, column 'hunch': 'many'" in run("--columns", "first_guess=hunch")
    assert "no column 'hnch'" in run("--columns", "first_guess=hnch")
    assert "with -m: middle" in run("-p", "scale=2")
    cli("fuse", ROOT / "data/ratings/ratings.csv", "-m", "vote", "-o", "labels.csv")


WRITE = "def write(self, path): path.write_text(str(self.value))"
RECOGNISES = 'def recognises(self, inputs): return inputs.have_columns("first_guess")'
REPORT = RECOGNISES + "\n    def report(self, result, background): return "


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (WRITE, "def write(self, path): np.savez(path, 1)", "did not write out.txt"),
        (WRITE, WRITE + "\n    raters = {'ann': 0.5}", "must map each rater's name"),
        (WRITE, WRITE + "\n    extra_outputs = 'gaps'", "needs a tuple `extra_outputs`"),
        (RECOGNISES, "def recognises(self, inputs): return inputs.nope", "'guesses' failed"),
        (RECOGNISES, RECOGNISES + "\n    endings = ('.TXT',)", "in lower case"),
        (RECOGNISES, REPORT + "fusion.Section('A')", "a list of Sections"),
        (RECOGNISES, REPORT + "[fusion.Section('A', 'text')]", "needs lists"),
        (RECOGNISES, REPORT + "[fusion.Section('A', [3])]", "A part is text"),
        ("'scale', float", "'a-b', float", "with underscores"),
        ("@fusion.hookimpl\ndef fusion_kinds", "def fusion_kinds", "needs @fusion.hookimpl"),
    ],
)
def test_a_slip_in_a_kind_is_named_and_nothing_is_written(install, cli, right, wrong, message):
    install(KIND.format(flag="scale").replace(right, wrong))
    table = write_rows("1; 2", header="first_guess")
    done = cli("fuse", table, "-o", "out.txt", "--report", "out.html", status=2)
    assert message in " ".join(done.err.split()) and not [*Path().glob("out*")]


def test_a_summary_cannot_replace_the_sidecars_own_keys(install):
    summary = "\n    def summary(self): return {'method': 'mine'}"
    install(KIND.format(flag="scale").replace(WRITE, WRITE + summary))
    record = fusion.fuse(write_rows("1; 2", header="first_guess")).sidecar()
    assert (record["method"], record["summary_method"]) == ("middle", "mine")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("Grid(data.shape)", "Grid(data.shape[::-1])", "on a grid of shape"),
        ("Grid(data.shape)", "Grid(data.shape, np.eye(3))", "4×4"),
        ("fusion.Volume(str(path), data, fusion.Grid(data.shape))", "data", "must read a Volume"),
        ('path.open("wb")', 'path.with_suffix(".npy").open("wb")', "did not write out.array"),
    ],
)
def test_a_slip_in_a_format_is_named(install, right, wrong, message):
    install(FORMAT.replace(right, wrong))
    for name in "ab":
        with Path(f"{name}.array").open("wb") as file:
            np.save(file, np.arange(6).reshape(3, 2) % 2)
    with pytest.raises(fusion.PluginError, match=message):
        fusion.fuse(["a.array", "b.array"], output="out.array")
    assert not [*Path().glob("out*")]


def test_a_format_that_drops_the_geometry_must_say_so(install):
    install(FORMAT.replace("keeps_geometry = False", ""))
    with pytest.raises(testing.ConformanceError, match="keep the affine"):
        testing.check_format(importlib.import_module("theirs").Npy())


def test_flags_are_typed_keywords_and_results_have_types():
    assert inspect.signature(fusion.fuse).parameters["threshold"].annotation == float | None
    Path("use.py").write_text(
        "import fusion\n"
        "def f(context: fusion.Context, ratings: fusion.Ratings, clicks: fusion.Clicks) -> None:\n"
        "    reveal_type(fusion.fuse(['a.nii', 'b.nii'], resample=True, max_iter=3))\n"
        "    reveal_type(context.run('vote', ratings))\n"
        "    reveal_type(context.run('oem', clicks))\n"
        "    fusion.score('a.nii', 'b.nii', threshold='high')\n"
    )
    command = [sys.executable, "-m", "mypy", Path("use.py").absolute()]
    lines = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
    expected = [
        "ImageResult",
        "LabelEstimate",
        "DetectionResult",
        'Argument "threshold"',
        "1 error",
    ]
    assert all(text in line for text, line in zip(expected, lines, strict=True))
