"""DICOM SEG and RTSTRUCT, against highdicom, matplotlib's polygons, dciodvfy and real files."""

import shutil
import subprocess
import sys
from pathlib import Path

import highdicom as hd
import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from matplotlib.path import Path as Polygon
from pydicom.sr.coding import Code
from scipy import ndimage

import fusion
from fusion.formats.images.dicom.datasets import item
from tests.helpers import ball, load, save, sidecar

SHAPE = 23, 21, 9  # a frame is no whole number of bytes
LPS = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.3, -0.2, 0.4) * [0.7, 1.1, 2.5], [-9, 20, 4]
)
RAS = np.diag([-1, -1, 1, 1]) @ LPS
LIVER = ball((10, 10, 4), 8, SHAPE) & ~ball((10, 10, 4), 4, SHAPE) | ball((10, 10, 4), 1, SHAPE)
LIVER[:, :, [0, 2]] = False
TUMOUR = ball((15, 12, 5), 3, SHAPE)
ORGAN, LIVER_CODE = (
    Code("123037004", "SCT", "Anatomical Structure"),
    Code("10200004", "SCT", "Liver"),
)
SECRETS = "Secret^Sam", "ID4711", "19610203"


def save_series(folder="ct", **changes):
    Path(folder).mkdir()
    uids = {
        "StudyInstanceUID": "1.2.3.1",
        "SeriesInstanceUID": "1.2.3.2",
        "FrameOfReferenceUID": "1.2.3.3",
    }
    person = dict(zip(("PatientName", "PatientID", "PatientBirthDate"), SECRETS, strict=True))
    slices = []
    for z in range(SHAPE[2]):
        dataset = item(
            **uids | person | changes,
            **dict.fromkeys(["PatientSex", "AccessionNumber", "StudyID", "StudyDate", "StudyTime"]),
            SOPClassUID=pydicom.uid.CTImageStorage,
            SOPInstanceUID=f"1.2.3.4.{z + 1}",
            Modality="CT",
            Columns=SHAPE[0],
            Rows=SHAPE[1],
            PixelSpacing=[1.1, 0.7],
            SliceThickness=3,
            ImageOrientationPatient=(LPS[:3, :2] / [0.7, 1.1]).T.ravel().round(8).tolist(),
            ImagePositionPatient=(LPS @ [0, 0, z, 1])[:3].round(5).tolist(),
        )
        dataset.save_as(f"{folder}/IM{z * 5 % 9}", implicit_vr=True, enforce_file_format=True)
        slices.append(dataset)
    return slices


@pytest.fixture
def series():
    return save_series()


def save_seg(name, series, masks, kind="BINARY"):
    described = [
        hd.seg.SegmentDescription(
            n,
            title,
            ORGAN,
            LIVER_CODE,
            "MANUAL",
            display_color=hd.color.CIELabColor.from_rgb(200, 90, 10),
        )
        for n, title in enumerate(masks, 1)
    ]
    pixels = np.stack([mask.T for mask in masks.values()], axis=-1)
    uids = hd.UID(), 1, hd.UID(), 1
    hd.seg.Segmentation(series, pixels, kind, described, *uids, "a", "b", "1", "2").save_as(name)
    return name


def seg_masks(name, series):
    """By highdicom's reader."""
    seg = hd.seg.segread(name)
    uids = [one.SOPInstanceUID for one in series]
    pixels = seg.get_pixels_by_source_instance(uids, assert_missing_frames_are_empty=True)
    return {s.SegmentLabel: pixels[..., n].T > 0 for n, s in enumerate(seg.SegmentSequence)}


def rtstruct_masks(name, join):
    """By matplotlib's test of each voxel's centre. `join` combines the contours of a slice."""
    dataset, masks = pydicom.dcmread(name), {}
    centres = np.argwhere(np.ones(SHAPE[:2]))
    for roi, shape in zip(dataset.StructureSetROISequence, dataset.ROIContourSequence, strict=True):
        mask = masks[roi.ROIName] = np.zeros(SHAPE, bool)
        for contour in shape.get("ContourSequence", ()):
            points = nib.affines.apply_affine(
                np.linalg.inv(LPS), np.reshape(contour.ContourData, (-1, 3))
            )
            z = round(points[0, 2])
            assert contour.ContourImageSequence[0].ReferencedSOPInstanceUID == f"1.2.3.4.{z + 1}"
            inside = Polygon(points[:, :2].round(3)).contains_points(centres).reshape(SHAPE[:2])
            mask[..., z] = join(mask[..., z], inside)
    return masks


def save_rtstruct(name, outlines, **changes):
    """`outlines` has each structure's contours, as points in voxels."""
    dataset = item(
        **{"PatientID": SECRETS[1]} | changes,
        SOPClassUID=pydicom.uid.RTStructureSetStorage,
        Modality="RTSTRUCT",
    )
    dataset.StructureSetROISequence = [
        item(ROINumber=n, ROIName=title, ReferencedFrameOfReferenceUID="1.2.3.3")
        for n, title in enumerate(outlines)
    ]
    dataset.ROIContourSequence = [
        item(
            ReferencedROINumber=n,
            ROIDisplayColor=[255, 0, 16],
            ContourSequence=[
                item(
                    ContourGeometricType="CLOSED_PLANAR" if len(points) > 1 else "POINT",
                    ContourData=nib.affines.apply_affine(LPS, points).round(5).ravel().tolist(),
                )
                for points in contours
            ],
        )
        for n, contours in enumerate(outlines.values())
    ]
    dataset.RTROIObservationsSequence = [item(ReferencedROINumber=0, RTROIInterpretedType="GTV")]
    dataset.save_as(name, implicit_vr=True)  # with no preamble, as many RT systems save them
    return name


def square(low, high, z=3):
    return [[low, low, z], [high, low, z], [high, high, z], [low, high, z]]


def same(masks, expected):
    return list(masks) == list(expected) and all((masks[n] == expected[n]).all() for n in expected)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_segs_of_each_kind_match_by_name_and_keep_codes_and_colours(series, kind):
    masks = {"liver": LIVER & ~TUMOUR, "tumour": TUMOUR}
    files = [
        save_seg("ann.dcm", series, masks, kind),
        save_seg("bo", series, dict(reversed(masks.items()))),
    ]
    result = fusion.fuse(files, reference="ct", output="out.dcm", report="page.html")
    assert sidecar()["disputed"] == 0 and not result.warnings
    assert same(seg_masks("out.dcm", series), masks)
    out = hd.seg.segread("out.dcm")
    liver = out.get_segment_description(1)
    assert (
        liver.segmented_property_type == LIVER_CODE and liver.segmented_property_category == ORGAN
    )
    assert liver.SegmentAlgorithmType == "AUTOMATIC"
    assert (
        liver.RecommendedDisplayCIELabValue
        == pydicom.dcmread("bo").SegmentSequence[0].RecommendedDisplayCIELabValue
    )
    assert (
        out.ReferencedSeriesSequence[0].SeriesInstanceUID == "1.2.3.2"
        and out.PatientID == SECRETS[1]
    )
    for other in (series[0], *map(pydicom.dcmread, files)):
        assert (
            out.SeriesInstanceUID != other.SeriesInstanceUID
            and out.SOPInstanceUID != other.SOPInstanceUID
        )
    told = Path("out.json").read_text() + Path("page.html").read_text()
    assert not any(secret in told for secret in (*SECRETS, "1.2.3.1", "1.2.3.3"))


def test_segs_without_their_empty_frames_need_no_reference(series):
    low, high = LIVER & (np.arange(9) < 6), LIVER & (np.arange(9) > 2)
    files = [
        save_seg(f"{n}.dcm", series, {"liver": mask}) for n, mask in enumerate([high, low, LIVER])
    ]
    fusion.fuse(files, "vote", output="out.nii.gz")
    assert fusion.score("out.nii.gz", save("truth.nii", LIVER, RAS), resample=True).value == 1
    np.testing.assert_array_equal(load("out.nii.gz"), LIVER[..., 1:])


def test_a_fractional_seg_is_thresholded_or_averaged(series, refused):
    files = [
        save_seg(f"{n}.dcm", series, {"liver": LIVER * p}, "FRACTIONAL")
        for n, p in enumerate([0.4, 0.8])
    ]
    assert "--threshold 0.5, or fuse such files with --soft" in refused(
        "fuse", *files, "-o", "out.nii"
    )
    result = fusion.fuse(files, "vote", threshold=0.5, reference="ct")
    np.testing.assert_array_equal(result.probability(1), LIVER / 2)
    result = fusion.fuse(files, soft=True, reference="ct", output="out.seg.dcm")
    np.testing.assert_allclose(result.probability(1), LIVER * 0.6, atol=1e-6)
    assert same(seg_masks("out.seg.dcm", series), {"liver": LIVER})


def test_a_contour_holds_the_voxels_whose_centres_it_encloses(series):
    outlines = {
        "ring": [square(1.6, 15.4), square(4.5, 12.5), square(7.9, 8.1), square(1.6, 15.4)],
        "on centres": [square(2, 6, z=5)],
        "beside it": [(np.array(square(2, 6, z=5)) + np.array([4, 0, 0])).tolist()],
        "isocentre": [[[3, 3, 3]]],
    }
    name = save_rtstruct("a.dcm", outlines)
    expected = np.zeros(SHAPE, int)
    expected[2:16, 2:16, 3], expected[5:13, 5:13, 3], expected[8, 8, 3] = 1, 0, 1
    expected[2:6, 2:6, 5], expected[6:10, 2:6, 5] = 2, 3
    turned = nib.Nifti1Image(expected.astype("i2"), RAS).as_reoriented([[2, -1], [0, 1], [1, -1]])
    result = fusion.fuse([name, name], reference="ct", output="out.dcm")
    np.testing.assert_array_equal(result.labels, expected)
    assert sidecar()["legend"]["1"] == {"name": "ring", "color": "#ff0010", "role": "GTV"}
    assert pydicom.dcmread("out.dcm").RTROIObservationsSequence[0].RTROIInterpretedType == "GTV"
    name = save_rtstruct("b.dcm", {"ring": outlines["ring"]})
    on_nifti = fusion.fuse([name, name], reference=turned).labels
    np.testing.assert_array_equal(on_nifti, turned.get_fdata() == 1)


@pytest.mark.parametrize("seed", range(3))
def test_any_mask_comes_back_from_its_contours_under_either_rule(series, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), seed / 2)
    mask = noise > -0.5 * noise.std()
    image = nib.Nifti1Image(mask.astype("u1"), RAS).as_reoriented([[1, -1], [2, 1], [0, -1]])
    fusion.fuse(
        [image, image], reference="ct", label_names={1: "Füße\\1"}, output="out.rtstruct.dcm"
    )
    for join in (np.logical_or, np.logical_xor):
        assert same(rtstruct_masks("out.rtstruct.dcm", join), {"Füße 1": mask})
    np.testing.assert_array_equal(
        fusion.fuse(["out.rtstruct.dcm"] * 2, reference="ct").labels, mask
    )


def test_overlapping_structures_go_from_seg_to_rtstruct_and_back(series):
    masks = {"liver": LIVER, "tumour": TUMOUR}
    files = [save_seg(f"{n}.dcm", series, masks) for n in range(2)]
    fusion.fuse(files, reference="ct", output="a.rtstruct.dcm")
    assert same(rtstruct_masks("a.rtstruct.dcm", np.logical_or), masks)
    dataset = pydicom.dcmread("a.rtstruct.dcm")
    assert {roi.ROIGenerationAlgorithm for roi in dataset.StructureSetROISequence} == {"AUTOMATIC"}
    fusion.fuse(["a.rtstruct.dcm"] * 2, reference="ct", output="b.seg.dcm")
    assert same(seg_masks("b.seg.dcm", series), masks)
    assert (
        hd.seg.segread("b.seg.dcm").get_segment_description(2).segmented_property_type == LIVER_CODE
    )
    assert fusion.score("b.seg.dcm", "a.rtstruct.dcm", reference="ct").value == 1


def test_observers_may_be_the_structures_of_one_file(series, cli):
    outlines = {f"GTV_{who}": [square(1.5 + n, 9.5 + n)] for n, who in enumerate("ABC")}
    name = save_rtstruct("all.dcm", {**outlines, "BODY": [square(0.5, 19.5)]})
    cli(
        "fuse",
        name,
        "--stack",
        "--segment",
        "gtv*",
        "--reference",
        "ct",
        "-m",
        "vote",
        "-o",
        "out.nii",
    )
    assert list(sidecar()["raters"]) == list(outlines) and load("out.nii").sum() == 8 * 8 - 2


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"PatientID": "ID0815"}, "patients"),
        ({"FrameOfReferenceUID": "1.9"}, "frames of reference"),
    ],
)
def test_files_of_different_scans_are_refused_without_saying_whose(series, refused, changes, what):
    ours, theirs = (
        save_seg("a.dcm", series, {"x": LIVER}),
        save_seg("b.dcm", save_series("other", **changes), {"x": LIVER}),
    )
    contours = save_rtstruct("c.dcm", {"x": [square(1, 5)]})
    for words in (
        ["fuse", ours, theirs, "-o", "out.nii"],
        ["score", ours, "--truth", theirs],
        ["fuse", ours, ours, "--reference", "other", "-o", "out.dcm"],
        ["fuse", contours, contours, "--reference", "other", "-o", "out.dcm"],
    ):
        message = refused(*words)
        assert f"different {what}" in message and "ID" not in message


def test_what_is_missing_or_wrong_is_named(series, refused, monkeypatch):
    seg, contours = (
        save_seg("a.dcm", series, {"x": LIVER}),
        save_rtstruct("c.dcm", {"x": [square(1, 5)]}),
    )
    between = save_rtstruct("d.dcm", {"x": [square(1, 5, z=3.5)]})
    shutil.copytree("ct", "gap")
    Path("gap/IM2").unlink()
    for words, message in (
        ([seg, seg], "DICOM output refers to the scan"),
        ([contours, contours], "whose contours have no grid"),
        ([between, between, "--reference", "ct"], "do not lie in the slices"),
        ([seg, seg, "--reference", "gap"], "not evenly spaced"),
        (["ct/IM0", "ct/IM1"], "'CT Image' and not a segmentation"),
        (["ct"], "a folder of DICOM files"),
    ):
        assert message in refused("fuse", *words, "-o", "out.dcm")
    monkeypatch.setitem(sys.modules, "highdicom", None)
    assert "`dicom` extra" in refused("fuse", seg, seg, "-o", "out.nii")


def test_the_report_draws_on_a_series(public):
    scan, pages = public / "formats" / "dicom" / "ct-3slice", []
    sitk.WriteImage(sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(scan)), "ct.nrrd")
    result = fusion.fuse([public / "formats" / "liver.dcm"] * 2, "vote")
    for background in (scan, "ct.nrrd"):
        result.report("page.html", background)
        pages.append(Path("page.html").read_text())
    assert pages[0] == pages[1]


def errors_in(*files):
    said = (
        subprocess.run(["dciodvfy", file], capture_output=True, text=True).stderr for file in files
    )
    return {line for text in said for line in text.splitlines() if line.startswith("Error")}


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize("output", ["out.seg.dcm", "out.rtstruct.dcm"])
@pytest.mark.parametrize("name", ["liver.dcm", "dicom/partial_overlaps.dcm"])
def test_dciodvfy_finds_no_error_that_the_scan_lacks(public, name, output):
    scan = public / "formats" / "dicom" / "ct-3slice"
    fusion.fuse([public / "formats" / name] * 2, "vote", reference=scan, output=output)
    assert errors_in(output) <= errors_in(*scan.iterdir())
    assert errors_in(save_rtstruct("bare.dcm", {"x": [square(1, 5)]}))  # it does find errors


def test_real_segs_equal_their_nrrd_twins(public):
    def twin(name):
        return sitk.GetArrayFromImage(sitk.ReadImage(public / "formats" / name)).T

    liver = fusion.fuse([public / "formats" / "liver.dcm"] * 2, "vote")
    np.testing.assert_array_equal(liver.labels, twin("liver_seg.nrrd"))
    assert fusion.score(liver, public / "formats" / "liver_seg.nrrd").value == 1
    parts = fusion.fuse([public / "formats" / "dicom" / "partial_overlaps.dcm"] * 2, "vote")
    for value, (name, file) in enumerate(zip(parts.structures, "12311", strict=True), 1):
        np.testing.assert_array_equal(
            parts[name].labels, twin(f"dicom/partial_overlaps-{file}.nrrd") == value
        )


@pytest.mark.parametrize("name", ["binary_overlap", "binary_single_frame", "true_fractional"])
def test_real_segs_have_the_voxels_of_their_frames(public, name):
    path = public / "formats" / "dicom" / f"seg_image_ct_{name}.dcm"
    dataset = pydicom.dcmread(path)
    inside = dataset.pixel_array >= 0.5 * dataset.get("MaximumFractionalValue", 1)
    assert (
        fusion.fuse({"a": path, "b": path}, "vote", threshold=0.5).sidecar()["raters"]["a"][
            "volume"
        ]
        == inside.sum()
        > 0
    )


def test_the_breast_structures_have_their_contours_volumes(public):
    folder, checked = public / "formats" / "dicom" / "breast", 0
    dataset = pydicom.dcmread(folder / "rtss.dcm", force=True)
    result = fusion.fuse(folder / "rtss.dcm", "vote", stack=True, reference=folder / "ct.0.dcm")
    for roi, shape in zip(dataset.StructureSetROISequence, dataset.ROIContourSequence, strict=True):
        contours = [
            np.array(c.ContourData, float).reshape(-1, 3) for c in shape.get("ContourSequence", ())
        ]
        volume = 0
        for own in contours:
            x, y, z = own.T
            depth = sum(
                Polygon(c[:, :2]).contains_point(own[0])
                for c in contours
                if c is not own and c[0, 2] == z[0]
            )
            volume += (-1) ** depth * 3 * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
        if volume > 5000:
            assert result.raters[roi.ROIName].volume * 1.074219**2 * 3 == pytest.approx(
                volume, rel=0.03
            )
            checked += 1
    assert checked == 6
