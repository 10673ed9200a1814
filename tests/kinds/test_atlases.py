"""Scans as inputs: pairing, formats, mistakes, studies, the report and other methods."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image

import fusion
from fusion import simulate
from tests.helpers import OBLIQUE, load, rows_of, save, sidecar, write_rows

LABELS = [f"atlas0{n}_labels.nii.gz" for n in (1, 2, 3)]
SCANS = [name.replace("labels", "scan") for name in LABELS]
REST = ["--target", "target.nii.gz", "-o", "out.nii.gz"]
COMMAND = ["fuse", *LABELS, "--scans", "atlas*_scan.nii.gz", *REST]


def simulated(shape=(18, 16, 12), seed=0):
    return simulate.volumes(shape=shape, labels=3, raters=3, scans=True, seed=seed)


@pytest.fixture
def made():
    made = simulated()
    made.save(".")
    return made


class Looking(fusion.Fuser):
    """Keeps what it was given, and votes."""

    name, accepts, supports = "looking", (fusion.Atlases,), frozenset({"scans"})

    def fuse(self, observation, options, context):
        self.seen = observation
        return context.run("vote", observation.without_scans())


def seen(labels, **flags):
    fusion.fuse(labels, looking := Looking(), **flags)
    return looking.seen


def test_the_command_prints_the_pairing_and_keeps_the_weights(cli, made):
    done = cli(*COMMAND, "--raters", "raters.csv", "--confidence", "sure.nii.gz")
    assert "auto chose corrective" in done.out and not done.err
    record = sidecar()
    for labels, scan, row in zip(LABELS, SCANS, rows_of("raters.csv"), strict=True):
        rater = record["raters"][name := labels.removesuffix(".nii.gz")]
        assert re.search(rf"^{name} .* {rater['weight']:.4f}  {scan}$", done.out, re.M)
        assert row[-1] == rater["scan"] == scan
    assert sum(record["details"]["weights"].values()) == pytest.approx(1)
    in_memory = fusion.fuse(
        made.raters, target=made.target, scans=dict(reversed(made.scans.items()))
    )
    np.testing.assert_array_equal(load("out.nii.gz"), in_memory.labels)
    np.testing.assert_array_equal(load("sure.nii.gz"), in_memory.confidence)
    cli("fuse", *LABELS, *(word for scan in SCANS for word in ("--scans", scan)), *REST)
    np.testing.assert_array_equal(load("out.nii.gz"), in_memory.labels)


@pytest.mark.parametrize(
    ("labels", "scans", "pattern"),
    [
        ("l10 l2 l1", "s10 s2 s1", "s*"),
        ("l11 l12 l13", "s011 s012 s013", "s*"),
        ("boseg annseg cyseg", "boT1 annT1 cyT1", "*T1.*"),
        ("b/seg a/seg c/seg", "b/t1 a/t1 c/t1", "*/t1.*"),
        ("l/b l/a l/c", "s/b s/a s/c", "s/*"),
        ("s-2/s-2_dseg s-1/s-1_dseg s-3/s-3_dseg", "w/s-2_T1w w/s-1_T1w w/s-3_T1w", "w/*"),
    ],
)
def test_a_pattern_is_paired_by_what_varies(labels, scans, pattern):
    made = simulated()
    files = [
        save(f"{n}.nii.gz", a) for n, a in zip(labels.split(), made.raters.values(), strict=True)
    ]
    for name, scan in zip(scans.split(), made.scans.values(), strict=True):
        save(f"{name}.nii", scan, dtype=np.int16)
    atlases = seen(files, target=made.target, scans=pattern)
    for rater in atlases.raters:
        (name,) = (n for n, a in made.raters.items() if (a == atlases.rater_image(rater)).all())
        np.testing.assert_array_equal(atlases.scan(rater)[..., 0], made.scans[name])


@pytest.mark.parametrize("ending", [".nii", ".mgz", ".nrrd", ".mhd"])
def test_scans_with_channels_in_any_format_and_axis_order(ending):
    made = simulated()
    both = np.stack([made.target, made.target[::-1] / 7], axis=-1).astype(np.float32)
    turned = nib.Nifti1Image(both, OBLIQUE).as_reoriented([[1, -1], [0, 1], [2, 1]])
    if ending in (".nii", ".mgz"):
        nib.save(turned, f"target{ending}")
    else:
        nib.save(turned.slicer[..., 0], "one.nii"), nib.save(turned.slicer[..., 1], "two.nii")
        sitk.WriteImage(
            sitk.Compose(*map(sitk.ReadImage, ["one.nii", "two.nii"])), f"target{ending}"
        )
    labels = [nib.Nifti1Image(image, OBLIQUE) for image in made.raters.values()]
    scans = [[scan, -scan] for scan in made.scans.values()]
    atlases = seen(labels, target=f"target{ending}", scans=scans)
    np.testing.assert_array_equal(atlases.target, both)
    np.testing.assert_array_equal(atlases.scan("2")[..., 1], -made.scans["atlas02"])


def test_channels_in_separate_files_need_a_pattern_each(cli, refused, made):
    for name in ("target.nii.gz", *SCANS):
        save(f"t2/{name}", 3000 - load(name), dtype=np.int16)
    assert "has 1 channel, but the target has 2" in refused(
        *COMMAND, "--target", "t2/target.nii.gz"
    )
    done = cli(*COMMAND, "--target", "t2/target.nii.gz", "--scans", "t2/atlas*")
    assert f"{SCANS[1]} + t2/{SCANS[1]}" in done.out


def test_a_colour_picture_has_three_channels():
    made = simulated((30, 20))
    colours = np.random.default_rng(0).integers(256, size=(30, 20, 3), dtype=np.uint8)
    Image.fromarray(colours.transpose(1, 0, 2)).save("target.png")
    atlases = seen(made.raters, target="target.png", scans=[colours] * 3)
    np.testing.assert_array_equal(atlases.target, colours)
    np.testing.assert_array_equal(atlases.scan("atlas01"), colours)


def test_resampling_interpolates_a_scan(made):
    ramp = np.indices((10, 16, 12))[0] * 2.0 + 0.5
    save("coarse.nii", ramp, np.diag([2, 1, 1, 1]), float)
    target = seen(LABELS, target="coarse.nii", scans=SCANS, resample=True).target
    np.testing.assert_allclose(target[:, 3, 3, 0], np.arange(18) + 0.5)


def test_nan_is_read_as_empty_space_with_a_warning(cli, made):
    scan = load(SCANS[0]).astype(float) + 9
    scan[:2] = np.nan
    save(SCANS[0], scan, dtype=float)
    assert f"{SCANS[0]} has 384 NaN or infinite voxels" in cli(*COMMAND).err
    read = seen(LABELS, target="target.nii.gz", scans=SCANS).scan("atlas01_labels")
    assert (read[:2] == np.nanmin(scan)).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*LABELS, "--scans", SCANS[0], "--scans", SCANS[1]], "3 label images but 2 scans"),
        ([*LABELS, "--scans", *SCANS], "put it in quotes"),
        ([*LABELS, "--scans", "atlas*.nii.gz"], "matches 6 files"),
        ([*LABELS, "--scans", "nothing*"], "no file matches nothing*"),
        ([*LABELS[:2], "--scans", "atlas0[23]_scan*"], "pairing of scans by name is ambiguous"),
        ([*SCANS, "--scans", "atlas*_labels.nii.gz"], "seem to be swapped"),
        ([*LABELS, "--scans", "atlas*_labels.nii.gz"], "holds the labels of atlas01_labels again"),
        (LABELS, "--target needs --scans"),
        ([*LABELS, "--scans", "*scan*", "-m", "vote"], "vote cannot use scans"),
        ([*LABELS, "--scans", "*scan*", "-m", "local-vote"], "can: auto, corrective, joint."),
    ],
)
def test_a_wrong_command_is_refused(refused, made, words, message):
    assert message in refused("fuse", *words, *REST)


def test_scans_need_a_target_and_joint_needs_scans(refused, made):
    assert "--scans needs --target" in refused("fuse", *LABELS, "--scans", "*scan*", *REST[2:])
    assert "without scans (--target and --scans" in refused(
        "fuse", *LABELS, "-m", "joint", *REST[2:]
    )
    for output in ("target.nii.gz", SCANS[2]):
        assert "input" in refused(*COMMAND[:-1], output)


@pytest.mark.parametrize("name", ["target.nii.gz", SCANS[1]])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda scan: (scan[1:], None), "is not on the grid of the labels: its shape"),
        (lambda scan: (scan, np.diag([1, 1, 2, 1])), "is not on the grid of the labels: its voxel"),
        (lambda scan: (0 * scan + 4, None), "is constant: every voxel is 4"),
        (lambda scan: (scan * np.nan, None), "has only NaN"),
        (lambda scan: (np.stack([scan] * 20, -1), None), "has 20 volumes"),
    ],
)
def test_an_unusable_scan_is_named(refused, made, name, spoil, message):
    save(name, *spoil(load(name)), dtype=np.float32)
    assert f"{name} {message}" in refused(*COMMAND)


@pytest.mark.parametrize(
    ("spoilt", "message"),
    [
        ([LABELS[1], SCANS[1]], "atlas02_labels looks badly registered: its scan's correlation"),
        ([LABELS[2]], "atlas03_labels looks badly registered: its labels' Dice"),
        (["target.nii.gz"], "No atlas's scan resembles the target"),
    ],
)
def test_a_failed_registration_is_named(cli, made, spoilt, message):
    for name in spoilt:
        save(name, np.roll(load(name), (9, 7), (0, 1)), dtype=np.int16)
    warnings = [line for line in cli(*COMMAND).err.splitlines() if "regist" in line]
    assert len(warnings) == 1 and message in warnings[0]


def test_each_channel_and_the_field_of_view_are_checked_but_a_bright_speck_is_no_fault(made):
    def warnings(target, scans):
        return " ".join(fusion.fuse(made.raters, "joint", target=target, scans=scans).warnings)

    scans = [scan.astype(float) for scan in made.scans.values()]
    both = [[scan, -scan] for scan in scans]
    assert not warnings([made.target, -made.target], both)
    moved = np.roll(-made.target, (9, 7), (0, 1))
    assert "resembles the target in channel 2" in warnings([made.target, moved], both)
    scans[0][9, 8, 6] *= 1000
    assert not warnings(made.target, scans)
    scans[1][:, :, :6] = 0
    assert "atlas02 looks badly registered" in warnings(made.target, scans)


def test_a_target_that_covers_part_of_the_labels_is_named_and_no_atlas_is_blamed(cli, made):
    save("target.nii.gz", made.target[:9], dtype=np.int16)
    (warning,) = cli(*COMMAND, "--resample").err.splitlines()
    assert "target.nii.gz covers only 50% of the labels' grid" in warning


def test_a_pattern_may_be_in_a_folder_with_brackets(made):
    made.save("run [2]")
    paired = seen(LABELS, target=made.target, scans="run [2]/atlas0[1-3]_scan*")
    np.testing.assert_array_equal(paired.scan("atlas02_labels")[..., 0], made.scans["atlas02"])


@pytest.mark.parametrize(
    ("target", "scans", "message"),
    [
        ("target.nii.gz", SCANS[::-1], f"By its name it should get {SCANS[0]}"),
        ("target.nii.gz", [SCANS[0]] * 3, "is given 3 times"),
        (SCANS[0], SCANS, "both the target and an atlas's scan"),
        ("truth.nii.gz", SCANS, "truth.nii.gz looks like a label image"),
    ],
)
def test_a_likely_slip_gets_a_warning(made, target, scans, message):
    assert message in " ".join(fusion.fuse(LABELS, "joint", target=target, scans=scans).warnings)


def test_a_mapping_must_name_the_raters(made):
    with pytest.raises(fusion.InputError, match="none for atlas02, atlas03"):
        fusion.fuse(made.raters, target=made.target, scans={"atlas01": made.target})
    with pytest.raises(fusion.InputError, match="names bo, but the raters are atlas01"):
        fusion.fuse(made.raters, target=made.target, scans={**made.scans, "bo": made.target})


def test_the_report_draws_on_the_target(made):
    result = fusion.fuse(LABELS, "joint", target="target.nii.gz", scans=SCANS)
    pages = []
    for background in (None, "target.nii.gz", SCANS[0]):
        result.report("page.html", background)
        pages.append(Path("page.html").read_text())
    assert pages[0] == pages[1] != pages[2] and "Yushkevich" in pages[0]


def test_compare_runs_the_other_methods_on_the_labels_alone(made):
    flags = {"target": "target.nii.gz", "scans": SCANS}
    scored = fusion.compare(LABELS, "truth.nii.gz", evaluators=["dice"], **flags).methods
    assert scored["joint"].scores["dice"].value > scored["vote"].scores["dice"].value
    assert scored["auto"].result.method == "corrective"
    unscored = fusion.compare(LABELS, methods=["vote", "joint"], **flags)
    assert unscored.methods["joint"].left_out > unscored.methods["vote"].left_out
    between = fusion.score(scored["vote"].result, scored["joint"].result.labels, "dice").value
    assert unscored.method_agreement["vote", "joint"] == pytest.approx(between)


@pytest.fixture
def study():
    rows = []
    for seed, image in enumerate("ab"):
        simulated(seed=seed).save(image)
        rows += [
            f"{image},r{n},{image}/{LABELS[n]},{image}/{SCANS[n]},{image}/target.nii.gz"
            for n in range(3)
        ]
    return write_rows("; ".join(rows), "study.csv", "image,rater,path,scan,target")


def test_a_study_fuses_each_image_with_its_scans_and_resumes(cli, study):
    cli("fuse", study, "-o", "out", "--jobs", "2", "--report", "page.html")
    first = sidecar("out/fusion.json")
    alone = fusion.fuse([f"b/{n}" for n in LABELS], target="b/target.nii.gz", scans="b/*scan*")
    np.testing.assert_array_equal(load("out/b.nii.gz"), alone.labels)
    assert first["images"]["b"]["scans"]["r1"] == str(Path("b", SCANS[1]))
    assert [*first["images"]["b"]["details"]["weights"].values()] == [
        *alone.details["weights"].values()
    ]
    assert "2 up to date already" in cli("fuse", study, "-o", "out").out
    assert sidecar("out/fusion.json") == first
    for name in (f"a/{SCANS[2]}", "b/target.nii.gz"):
        save(name, load(name) + 1, dtype=np.int16)
        assert "1 up to date already" in cli("fuse", study, "-o", "out").out


def test_a_study_on_dask(study):
    from distributed import Client

    with Client(processes=False, dashboard_address=None) as client:
        fusion.fuse(study, "joint", executor=client, output="dask")
    with ThreadPoolExecutor(2) as pool:
        result = fusion.fuse(study, "joint", executor=pool)
    np.testing.assert_array_equal(load("dask/a.nii.gz"), result["a"].labels)
    assert (
        result["a"].raters["r0"].weight
        == sidecar("dask/fusion.json")["images"]["a"]["details"]["weights"]["r0"]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f"b/{SCANS[1]}", "b/gone.nii.gz", "does not exist"),
        (f"{SCANS[1]},b/target", f"{SCANS[1]},a/target", "several targets"),
        ("b,r1", "b,r0", "lists an atlas twice"),
    ],
)
def test_a_study_goes_on_without_an_image_whose_scans_are_wrong(study, old, new, message):
    Path(study).write_text(Path(study).read_text().replace(old, new))
    result = fusion.fuse(study, "joint")
    assert result.images == ("a",) and message in result.failed["b"]


def test_a_studys_scans_are_refused_or_left_aside_by_other_methods(refused, study):
    assert "vote cannot use scans" in refused("fuse", study, "-m", "vote", "-o", "out")
    trials = fusion.compare(study, methods=["vote", "joint"]).methods
    assert trials["joint"].left_out > trials["vote"].left_out


def test_a_study_says_what_it_leaves_unread_or_unfused(refused, study):
    assert "in the columns target and scan" in refused("fuse", study, *REST)
    lines = Path(study).read_text().splitlines()
    Path(study).write_text("\n".join(["image,rater,path,atlas_scan,target_scan", *lines[1:5]]))
    assert "atlas_scan, target_scan are not read" in fusion.fuse(study).warnings[0]
    result = fusion.fuse(study, columns={"scan": "atlas_scan", "target": "target_scan"})
    assert result.warnings == ["Image b: It has only one atlas, whose labels are the result."]
    assert result.raters["r1"].weight == result["a"].raters["r1"].weight > 0


def test_a_column_called_scan_may_still_be_the_images_name(made):
    rows = "; ".join(f"visit1,r{n},{name},liver" for n, name in enumerate(LABELS))
    result = fusion.fuse(write_rows(rows, header="scan,rater,path,target"), "vote")
    assert result.images == ("visit1",) and not result.warnings


def test_nipype_takes_scans(made, monkeypatch):
    monkeypatch.setenv("NIPYPE_NO_ET", "1")
    from fusion.nipype import Fuse

    done = Fuse(in_files=LABELS, scans=SCANS, target="target.nii.gz", method="joint").run()
    expected = fusion.fuse(LABELS, "joint", scans=SCANS, target="target.nii.gz")
    np.testing.assert_array_equal(load(done.outputs.out_file), expected.labels)
