"""Files as other programs wrote them."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from PIL import Image

import fusion
from tests.helpers import save_raters, sidecar


def by_their_own_library(path):
    if path.suffix == ".nrrd":
        return sitk.GetArrayFromImage(sitk.ReadImage(path)).T
    if path.suffix == ".png":
        return np.asarray(Image.open(path)).T
    if path.suffix == ".annot":
        return nib.freesurfer.read_annot(path)[0]
    return (
        nib.load(path).agg_data() if path.suffix == ".gii" else nib.load(path).get_fdata().round()
    )


@pytest.mark.parametrize(
    "pattern",
    [
        "Segmentation.*",
        "*.mgz",
        "int64*",
        "liver_seg*",
        "palette*",
        "*.gii",
        "*.annot",
        "sclslope*",
        "singleton*",
    ],
)
def test_label_images_come_back_as_they_were(public, tmp_path, pattern):
    (path,) = (public / "formats").glob(pattern)
    out = tmp_path / path.name
    fusion.fuse([path, path], "vote", output=out)
    assert np.array_equal(by_their_own_library(out), by_their_own_library(path))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("functional.nii", "17×21×3×20"),
        ("dicom/ct-3slice/01.dcm", "'CT Image' and not a segmentation"),
        ("SegmentationOverlapping.seg.nrrd", "structures that overlap"),
    ],
)
def test_others_are_refused_for_the_true_reason(public, refused, name, cause):
    assert cause in refused("fuse", *[public / "formats" / name] * 2, "-o", "out.nii")


def test_a_scan_is_no_stack_and_one_overlapping_segment_can_be_taken(public, refused):
    folder = public / "formats"
    assert "scan" in refused("fuse", folder / "functional.nii", "--stack", "-o", "out.nii")
    files = sorted(folder.glob("Segmentation*"))
    assert np.array_equal(
        fusion.fuse(files, segment="left lung").labels, by_their_own_library(files[0]) == 6
    )


@pytest.mark.parametrize(
    ("name", "legend"),
    [
        ("FreeSurferColorLUT.txt", {"name": "Left-Cerebral-White-Matter", "color": "#f5f5f5"}),
        ("MRIcrop-seg.label", {"name": "vent-3rd", "color": "#00afff"}),
        ("Schaefer100_dseg.tsv", {"name": "7Networks_LH_Vis_2", "color": "#781284"}),
    ],
)
def test_label_names(public, name, legend):
    fusion.fuse(save_raters([[0, 2]] * 2), label_names=public / "formats" / name, output="out.nii")
    assert sidecar()["legend"]["2"] == legend


@pytest.mark.parametrize(
    ("name", "workflow", "task"), [("andromeda_circles", 3149, "T0"), ("mixed_points", 3130, "T1")]
)
def test_zooniverse_marks(public, refused, name, workflow, task):
    path = public / "formats" / f"zooniverse_v1_{name}.csv"
    assert "Choose with" in refused("fuse", path, "-o", "out.csv")
    tasks = (
        pd.read_csv(path)
        .query(f"workflow_id == {workflow}")["annotations"]
        .map(json.loads)
        .explode()
    )
    marks = [
        m["x"] for t in tasks if t["task"] == task for m in t["value"] if m.get("x") is not None
    ]
    read = fusion.fuse(path, workflow=workflow, task=task).assignments()["x"]
    assert set(read) <= set(marks) and len(read) >= 0.98 * len(marks)


def test_zooniverse_questions_and_surveys(public, refused):
    path = public / "formats" / "zooniverse_v1_mixed_points.csv"
    result = fusion.fuse(path, "vote", workflow=1962, task="T5")
    assert set(result.classes) == {"Nothing of interest", "OK to study"}
    assert "survey" in refused("fuse", path, "--workflow", 1187, "-o", "out.csv")
