"""Registering atlases and choosing among them: --register, --select and the engines' hook."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

import fusion
from fusion import simulate, testing
from fusion.core import registry
from fusion.kinds.libraries.warping import Warp
from tests.helpers import load, save, save_slicer, sidecar, write_csv

MADE = simulate.volumes(shape=(28, 28, 24), labels=4, raters=4, unregistered=True)
QUICK = {"register": True, "registration": "affine", "method": "vote"}
SCANS = ("--scans", "atlas*_scan.nii.gz", "--target", "target.nii.gz")
QUICK_FLAGS = ("--register", "--registration", "affine", "-m", "vote")


@pytest.fixture
def library():
    """Save the simulated library, and return its label files."""
    return [path.name for path in MADE.save(".") if "_labels" in path.name]


def fuse(labels=MADE.raters, scans=MADE.scans, target=MADE.target, **keywords):
    return fusion.fuse(labels, scans=scans, target=target, **{**QUICK, **keywords})


def dice(labels, truth=MADE.truth):
    return fusion.score(labels, truth, "dice").value


def records(result):
    return result.sidecar()["registration"]["atlases"]


def image(data, affine):
    return nib.Nifti1Image(np.asarray(data, np.float32), affine)


def with_affine(affine):
    """The simulated labels and scans, with this affine in their headers."""
    return [{k: image(v, affine) for k, v in part.items()} for part in (MADE.raters, MADE.scans)]


def test_one_command_goes_from_raw_atlases_to_labels_and_says_how_each_registered(cli, library):
    outputs = ("-o", "out.nii.gz", "--report", "out.html", "--registered", "warped")
    done = cli("fuse", *library, *SCANS, "--register", "--select", 3, *outputs)
    assert dice("out.nii.gz") > 0.93
    assert np.array_equal(nib.load("out.nii.gz").affine, nib.load("target.nii.gz").affine)

    atlases = sidecar()["registration"]["atlases"]
    used = [name for name, record in atlases.items() if record["used"]]
    (unused,) = atlases.keys() - used
    assert list(sidecar()["raters"]) == used
    page = Path("out.html").read_text()
    for name in used:
        affine, deformable = atlases[name]["similarity"].values()
        assert atlases[unused]["similarity"]["affine"] < affine < deformable < 1
        assert f"{affine:.4f}" in done.out and f"{deformable:.4f}" in done.out
        assert f"{deformable:.3f}" in page
    assert "The best registration" in page and "The worst registration" in page

    again = fusion.fuse(
        sorted(Path("warped").glob("*_labels.nii.gz")),
        scans="warped/*_scan.nii.gz",
        target="target.nii.gz",
    )
    assert list(again.raters) == used and not again.warnings
    np.testing.assert_array_equal(again.labels, load("out.nii.gz"))


def test_real_hippocampi_reach_the_accuracy_of_ants(public):
    folder = public / "unregistered" / "hippocampus"
    labels = sorted(folder.glob("atlas*_labels.nii.gz"))[:15]
    scans = [str(path).replace("_labels", "_scan") for path in labels]
    result = fusion.fuse(labels, scans=scans, target=folder / "target01_scan.nii.gz", register=True)
    truth = folder / "target01_labels.nii.gz"
    assert dice(result, truth) > dice(public / "atlases" / "hippocampus1" / "ants.nii.gz", truth)


def test_labels_are_warped_as_itk_warps_them():
    rng = np.random.default_rng(0)
    labels = MADE.raters["atlas01"]
    to_atlas = nib.affines.from_matvec(Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix())
    to_atlas[:3, 3] = 16 - to_atlas[:3, :3] @ [12, 12, 12]
    field = ndimage.gaussian_filter(rng.normal(0, 20, (26, 24, 22, 3)), (3, 3, 3, 0))
    itk_field = sitk.GetImageFromArray(field.transpose(2, 1, 0, 3).copy(), isVector=True)
    affine = sitk.AffineTransform(to_atlas[:3, :3].ravel().tolist(), to_atlas[:3, 3].tolist())
    transform = sitk.CompositeTransform([affine, sitk.DisplacementFieldTransform(itk_field)])
    expected = sitk.Resample(
        sitk.GetImageFromArray(labels.T),
        sitk.Image(26, 24, 22, sitk.sitkUInt8),
        transform,
        sitk.sitkLabelLinear,
        9,
    )
    warped = Warp((26, 24, 22), to_atlas, field).labels(labels, outside=9)
    assert set(np.unique(warped)) == {0, 1, 2, 3, 9}
    np.testing.assert_array_equal(warped, sitk.GetArrayFromImage(expected).T)


def test_storage_order_has_no_say():
    labels, scans = with_affine(np.eye(4))
    target = image(MADE.target, np.eye(4))
    usual = fuse(labels, scans, target, registration="greedy", select=2)
    for name, order in zip(
        labels, ([[1, -1], [2, 1], [0, -1]], [[2, 1], [0, -1], [1, 1]]) * 2, strict=True
    ):
        scans[name] = scans[name].as_reoriented(np.array(order))
    other_order = np.array([[2, -1], [1, -1], [0, 1]])
    result = fuse(labels, scans, target.as_reoriented(other_order), registration="greedy", select=2)
    expected = usual.to_nibabel().as_reoriented(other_order)
    np.testing.assert_array_equal(result.labels, expected.dataobj)
    np.testing.assert_array_equal(result.to_nibabel().affine, expected.affine)


@pytest.mark.parametrize("degrees", [20, 45, 90, 170])
def test_atlases_that_are_turned_and_far_away_are_found(degrees):
    axis = np.random.default_rng(degrees).normal(size=3)
    turn = Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis)).as_matrix()
    result = fuse(*with_affine(nib.affines.from_matvec(turn, [200, -90, 40])))
    assert dice(result) > dice(fuse()) - 0.04
    assert all(record["used"] for record in records(result).values())


def test_a_rounded_object_is_not_matched_by_its_outline_alone():
    made = simulate.volumes(shape=(48, 48, 40), raters=2, unregistered=True)
    turned = [{k: np.rot90(v) for k, v in part.items()} for part in (made.raters, made.scans)]
    assert dice(fuse(*turned, made.target), made.truth) > 0.8


@pytest.mark.parametrize("thick", ["target", "atlases"])
def test_thick_slices(thick):
    spacing = np.diag([1, 1, 3, 1])
    labels, scans = with_affine(np.eye(4))
    target, truth = image(MADE.target, np.eye(4)), MADE.truth
    if thick == "target":
        target, truth = image(MADE.target[..., ::3], spacing), truth[..., ::3]
    else:
        for part in (labels, scans):
            part.update(
                {name: image(whole.dataobj[..., ::3], spacing) for name, whole in part.items()}
            )
    assert dice(fuse(labels, scans, target, registration="greedy").labels, truth) > 0.82


@pytest.mark.parametrize("flat_axis", [None, 0, 2])
def test_single_slices_with_two_channels(flat_axis):
    made = simulate.volumes(shape=(64, 56), labels=4, raters=3, unregistered=True)

    def stored(plane):
        return plane if flat_axis is None else image(np.expand_dims(plane, flat_axis), np.eye(4))

    def channels(scan):
        both = np.stack([scan, np.sqrt(scan)], axis=-1)
        return stored(both) if flat_axis != 2 else [stored(scan), stored(np.sqrt(scan))]

    labels = {name: stored(plane) for name, plane in made.raters.items()}
    scans = {name: channels(scan) for name, scan in made.scans.items()}
    result = fuse(labels, scans, channels(made.target), registration="greedy", registered="warped")
    assert dice(result.labels.squeeze(), made.truth) > 0.95
    assert nib.load("warped/atlas01_scan.nii.gz").shape[-1] == 2


def test_any_workers_and_any_order_of_inputs_give_the_same_result(library):
    def run(files, **workers):
        scans = "atlas*_scan.nii.gz"
        result = fuse(files, scans, "target.nii.gz", registration="greedy", seed=3, **workers)
        return result.labels.tolist(), records(result)

    with ThreadPoolExecutor(3) as executor:
        assert run(library) == run(library[::-1], jobs=2) == run(library, executor=executor)


def test_an_atlas_that_fails_is_named_and_the_next_best_takes_its_place():
    noise = np.random.default_rng(0).random(MADE.scans["atlas02"].shape)
    result = fuse(scans={**MADE.scans, "atlas02": noise}, select=3)
    assert list(result.raters) == ["atlas01", "atlas03", "atlas04"]
    assert "similarity to the target" in records(result)["atlas02"]["failure"]
    assert [text.split(",")[0] for text in result.warnings] == ["Atlas atlas02 failed to register"]


def test_an_atlas_whose_labels_land_apart_from_the_others_is_left_out():
    corner = np.zeros_like(MADE.raters["atlas02"])
    corner[4:14, 4:14, 4:14] = 1
    result = fuse({**MADE.raters, "atlas02": corner})
    assert "Dice with the other atlases'" in records(result)["atlas02"]["failure"]


def test_another_contrast_stops_the_run(refused, library):
    save("target.nii.gz", MADE.target.max() - MADE.target, dtype=np.int16)
    message = refused("fuse", *library, *SCANS, "--register", "-o", "out.nii.gz")
    assert "Most atlases failed to register" in message and "same contrast" in message


def test_another_contrast_inside_the_same_outline_stops_the_run(public):
    folder = public / "unregistered" / "mouse"
    whole = nib.load(folder / "target01_scan.nii.gz")
    scan = whole.get_fdata()
    inverted = image(np.where(scan > 0, 1.2 * scan.max() - scan, 0), whole.affine)
    labels = [folder / f"atlas0{number}_labels.nii.gz" for number in (1, 2)]
    scans = [folder / f"atlas0{number}_scan.nii.gz" for number in (1, 2)]
    with pytest.raises(fusion.InputError, match=r"2 of 2 that were tried.*inside the tissue"):
        fuse(labels, scans, inverted)


def test_atlases_of_the_other_side_and_thin_slabs_get_a_warning(public):
    folder = public / "unregistered" / "hippocampus"
    labels = sorted(folder.glob("atlas*_labels.nii.gz"))[:5]
    scans = [str(path).replace("_labels", "_scan") for path in labels]
    whole = nib.load(folder / "target01_scan.nii.gz")
    for part, message in ((np.s_[::-1], "same side"), (np.s_[:, :, 13:18], "thin slab")):
        target = image(whole.get_fdata()[part], whole.affine)
        try:
            said = fuse(labels, scans, target, registration="greedy").warnings
        except fusion.InputError as error:
            said = [str(error)]
        assert any(message in text for text in said)


def test_a_background_that_is_remapped_counts_as_background():
    shifted = {name: labels + 1 for name, labels in MADE.raters.items()}
    assert records(fuse(shifted, remap={1: 0, 2: 1, 3: 2, 4: 3})) == records(fuse())


def test_nan_in_a_scan_is_read_as_empty_space():
    scan = MADE.scans["atlas01"].astype(np.float32)
    scan[:2] = np.nan
    result = fuse(scans={**MADE.scans, "atlas01": scan}, registration="greedy", select=4)
    assert len(result.raters) == 4 and dice(result) > dice(fuse(registration="greedy")) - 0.02
    assert len(result.warnings) == 1 and "NaN" in result.warnings[0]


@pytest.mark.parametrize(
    ("files", "change", "message"),
    [
        (["atlas03_scan"], lambda data: np.full(data.shape, 7), "atlas03_scan.nii.gz is constant"),
        (["target"], np.zeros_like, "target.nii.gz is constant"),
        (["atlas03_scan"], lambda data: data * np.nan, "only NaN"),
        (["atlas03_labels"], lambda data: data[3:], "must lie on its own scan"),
        (["target"], lambda data: data[..., 12:13], "target.nii.gz is a single slice"),
        (["atlas02_scan", "atlas02_labels"], lambda data: data[..., 12:13], "is a single slice"),
        (["target"], lambda data: np.stack([data, data], -1), "1 channel, but the target has 2"),
    ],
)
def test_faulty_files_are_refused(refused, library, files, change, message):
    for name in files:
        path = f"{name}.nii.gz"
        save(path, change(load(path)), nib.load(path).affine, np.float32)
    outputs = ("-o", "out.nii.gz", "--registered", "warped")
    assert message in refused("fuse", *library, *SCANS, *QUICK_FLAGS, *outputs)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--register"], "--register needs --target"),
        (["--select", 2], "--select needs --target"),
        ([*SCANS, "--registered", "warped"], "--registered needs --register"),
        ([*SCANS, "--registration", "affine"], "--registration needs --register"),
        ([*SCANS, "--register", "--registration", "afine"], "no registration engine 'afine'"),
        ([*SCANS, "--register", "--select", 0], "at least 1"),
        ([*SCANS, "--register", "--reference", "target.nii.gz"], "the target's grid"),
        ([*SCANS, "--register", "--registered", "."], "is an input"),
        ([*SCANS, "--register", "-m", "oem-dem"], "does not take atlas libraries"),
        (SCANS, "add --register"),
        ([*SCANS, "--select", 2], "add --register"),
    ],
)
def test_flags_that_cannot_be_honoured_are_refused(refused, library, flags, message):
    assert message in refused("fuse", *library, *flags, "-o", "out.nii.gz")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "picsl_greedy", None)
    with pytest.raises(fusion.OptionError, match="pip install picsl_greedy"):
        fuse(registration="greedy")


@pytest.mark.parametrize("name", ["mouse", "hippocampus"])
def test_raw_atlases_that_can_be_read_without_registering_get_a_warning(public, name):
    folder = public / "unregistered" / name
    labels = sorted(folder.glob("atlas*_labels.nii.gz"))[:7]
    scans = [str(path).replace("_labels", "_scan") for path in labels]
    target = folder / "target01_scan.nii.gz"
    result = fusion.fuse(labels, "vote", scans=scans, target=target, resample=True, select=7)
    assert any("add --register" in text for text in result.warnings)


def test_select_fuses_the_closest_of_atlases_that_are_registered_already():
    made = simulate.volumes(shape=(24, 24, 20), raters=4, scans=True, displacement=[3, 0.5, 2, 1])
    result = fusion.fuse(made.raters, scans=made.scans, target=made.target, select=2)
    closest = ["atlas02", "atlas04"]
    labels, scans = ({name: part[name] for name in closest} for part in (made.raters, made.scans))
    expected = fusion.fuse(labels, scans=scans, target=made.target)
    np.testing.assert_array_equal(result.labels, expected.labels)
    assert [name for name, record in records(result).items() if record["used"]] == closest


def test_named_labels_are_matched_by_name_and_keep_their_names():
    files = []
    for number, (name, labels) in enumerate(MADE.raters.items()):
        masks = {"core": labels == 1, "rim": labels == 2}
        ordered = dict(reversed(masks.items())) if number % 2 else masks
        files.append(save_slicer(f"{name}.seg.nrrd", ordered))
    scans = [sitk.GetImageFromArray(scan.T) for scan in MADE.scans.values()]
    sitk.WriteImage(sitk.GetImageFromArray(MADE.target.T), "target.nrrd")
    result = fuse(files, scans, "target.nrrd", registered="warped")
    assert dice(result.labels, np.where(MADE.truth < 3, MADE.truth, 0)) > 0.75
    again = fusion.fuse(sorted(Path("warped").glob("*_labels.*")), "vote")
    assert again.summary()["legend"][2]["name"] == result.summary()["legend"][2]["name"] == "rim"


def test_compare_registers_once_for_methods_with_and_without_scans():
    flags = {"scans": MADE.scans, "target": MADE.target, "register": True, "registration": "affine"}
    trials = fusion.compare(MADE.raters, MADE.truth, ["vote", "staple", "joint"], **flags).methods
    scores = {name: trial.scores["dice"].value for name, trial in trials.items()}
    assert scores["joint"] > scores["vote"] == dice(fuse())


def test_a_study_resumes_survives_a_bad_target_and_redoes_only_what_changed(cli, library):
    shutil.copy("target.nii.gz", "second.nii.gz")
    save("blank.nii.gz", np.ones((8, 8, 8)))
    rows = [
        [name, labels[:7], labels, labels.replace("labels", "scan"), f"{name}.nii.gz"]
        for name in ("target", "second", "blank")
        for labels in library
    ]
    write_csv("study.csv", "image,rater,path,scan,target", rows)

    def run(*more):
        flags = (*QUICK_FLAGS, "--registered", "warped", "-o", "fused", *more)
        return cli("fuse", "study.csv", *flags, status=3).out.splitlines()[0]

    assert "2 images, 1 failed" in run("--jobs", 2)
    alone = fuse(library, "atlas*_scan.nii.gz", "target.nii.gz")
    np.testing.assert_array_equal(load("fused/second.nii.gz"), alone.labels)
    record = json.loads(Path("fused/fusion.json").read_text())
    assert "constant" in record["failed"]["blank"]
    assert record["images"]["second"]["registration"]["atlases"]["atlas01"]["used"]

    assert "2 up to date" in run()
    save("second.nii.gz", MADE.target[1:], dtype=np.int16)
    assert "1 up to date" in run()
    Path("warped/target/atlas02_scan.nii.gz").unlink()
    assert "1 up to date" in run()
    save("atlas04_scan.nii.gz", load("atlas04_scan.nii.gz") + 1, nib.load(library[3]).affine, "i2")
    assert "up to date" not in run()


def test_atlases_that_an_earlier_run_left_in_the_folder_get_a_warning():
    assert not fuse(registered="warped").warnings
    (warning,) = fuse(registered="warped", select=3).warnings
    assert "also holds atlases that this run did not write" in warning


ENGINE = """
import numpy as np
import fusion

class Flaky(fusion.RegistrationEngine):
    '''Keep the built-in affine step, and then fail on two atlases.'''
    name = "flaky"

    def deform(self, target, aligned, context):
        if "atlas02" in aligned.name:
            raise RuntimeError("No licence.")
        return np.full((*target.grid.shape, 3), np.nan if "atlas03" in aligned.name else 0.0)

@fusion.hookimpl
def fusion_registration_engines():
    return [Flaky()]
"""


def test_a_plugin_supplies_an_engine_and_its_failures_cost_only_those_atlases(
    install, cli, library
):
    install(ENGINE)
    assert "flaky" in cli("plugins").out
    result = fuse(library, "atlas*_scan.nii.gz", "target.nii.gz", registration="flaky")
    assert [record["failure"] for record in records(result).values()] == [
        None,
        "the engine raised RuntimeError (No licence)",
        "its warp is not finite",
        None,
    ]
    # The best atlas is among those that fail.
    only = fuse(library, "atlas*_scan.nii.gz", "target.nii.gz", registration="flaky", select=1)
    assert records(only)["atlas02_labels"]["failure"] and list(only.raters) == ["atlas04_labels"]
    scans = ["atlas01_scan.nii.gz", "atlas04_scan.nii.gz"]
    np.testing.assert_array_equal(result.labels, fuse(library[::3], scans, "target.nii.gz").labels)


@pytest.mark.parametrize("name", ["affine", "greedy"])
def test_the_built_in_engines_conform(name):
    testing.check_registration(registry.get_engine(name))


class Backwards(fusion.RegistrationEngine):
    """Gives the inverse of the affine transform, and a warp of the wrong shape."""

    name = "backwards"

    def align(self, target, atlas, context):
        return np.linalg.inv(super().align(target, atlas, context))

    def deform(self, target, aligned, context):
        return np.zeros((3, *target.grid.shape))


def test_the_conformance_check_catches_a_wrong_convention():
    with pytest.raises(testing.ConformanceError, match=r"(?s)not its inverse.*array of shape"):
        testing.check_registration(Backwards())


def test_compiling_is_announced_before_it_starts(library, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "empty-cache")
    flags = ["--register", "--registration", "affine", "-o", "out.nii.gz"]
    command = [sys.executable, "-m", "fusion", "fuse", *library, *SCANS, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        note = next(line for line in process.stderr if line.startswith("Note"))
        compiled_so_far = list(Path("empty-cache").rglob("*.seal"))
        process.kill()
    assert "Compiling" in note and not compiled_so_far
