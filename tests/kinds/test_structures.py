"""Structures that overlap, labels that do not correspond, and masks that were cropped."""

import itertools
import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

import fusion
from tests.helpers import ball, load, save, save_raters, save_slicer, sidecar, strict_json

OUT = "-o", "out.nii.gz"
LIVER = ball((12, 12, 8), 7)
TAGS = "TerminologyEntry:List~SCT^123037004^Anatomical Structure~SCT^10200004^Liver~^^~Other~^^~^^|"


@pytest.fixture
def files():
    masks = [
        {"liver": ball((12 + n, 12, 8), 7), "tumour": ball((12, 10 + n, 8), 3 + n / 2)}
        for n in range(3)
    ]
    masks[1] = dict(reversed(masks[1].items()))
    return [
        save_slicer(f"r{n}.seg.nrrd", own, Tags=f"Status:done|{TAGS}")
        for n, own in enumerate(masks)
    ]


@pytest.mark.parametrize("method", ["auto", "staple"])
def test_each_structure_is_fused_as_it_would_be_alone(cli, files, method):
    extras = "--probabilities", "p.nii", "--raters", "r.csv", "--report", "page.html"
    done = cli("fuse", *files, "-m", method, "-o", "out.seg.nrrd", *extras)
    assert "2 structures" in done.out and re.search(r"^tumour +\d+", done.out, re.M)
    out = sitk.ReadImage("out.seg.nrrd")
    for n, name in enumerate(["liver", "tumour"]):
        alone = fusion.fuse(files, method, segment=name)
        field = {
            key: out.GetMetaData(f"Segment{n}_{key}")
            for key in ("Name", "Layer", "LabelValue", "Tags")
        }
        layer = sitk.GetArrayFromImage(out)[..., int(field["Layer"])].T
        assert (field["Name"], field["Tags"]) == (name, TAGS)
        np.testing.assert_array_equal(layer == int(field["LabelValue"]), alone.labels)
        np.testing.assert_allclose(load("p.nii")[..., n], alone.probability(1))
        assert sidecar()["structures"][name]["raters"]["r1"]["dice"] == alone.raters["r1"].dice


def test_a_format_that_cannot_hold_them_is_refused(refused, files):
    assert "cannot hold structures that overlap" in refused("fuse", *files, *OUT)


def test_remapping_every_structure_to_the_background_is_refused(refused, files):
    remap = "--remap", "1=0,2=0"
    assert "Check --remap" in refused("fuse", *files, *remap, "-o", "out.seg.nrrd")
    assert "Check --remap" in refused("score", files[0], "--truth", files[1], *remap)


def test_each_structure_is_scored_and_compared_on_its_own(cli, files):
    result = fusion.fuse(files, "vote", output="out.seg.nrrd")
    alone = [
        fusion.score("out.seg.nrrd", files[0], segment=name).value for name in result.structures
    ]
    printed = strict_json(cli("score", "out.seg.nrrd", "--truth", files[0], "--json").out)["dice"]
    assert [*printed["per_label"].values()] == alone and printed["names"] == {
        "1": "liver",
        "2": "tumour",
    }
    assert fusion.score(result, files[0]).value == printed["value"] == np.mean(alone)
    assert (
        fusion.compare(files, files[0], ["vote"]).methods["vote"].scores["dice"].value
        == printed["value"]
    )
    assert 0.5 < fusion.compare(files, methods=["vote", "staple"]).methods["vote"].left_out < 1


def test_the_segments_of_one_slicer_file_may_be_the_raters():
    masks = {f"GTV_{n}": ball((10 + n, 12, 8), 5) for n in range(3)}
    result = fusion.fuse(save_slicer("all.seg.nrrd", masks), "vote", stack=True)
    assert list(result.raters) == list(masks)
    np.testing.assert_array_equal(result.labels, sum(masks.values()) >= 2)


def advised(warning):
    """The flag that a warning ends with."""
    return shlex.split(warning[warning.rindex("--") :].strip().removesuffix("."))


def test_two_numbers_for_one_thing_get_the_flag_that_merges_them(cli):
    cores = [ball((11 + n % 2, 11 + n // 2, 8), 3) for n in range(4)]
    files = save_raters(
        [np.where(core, value, LIVER) for core, value in zip(cores, [4, 4, 3, 3], strict=True)]
    )
    flag = advised(cli("fuse", *files, *OUT).err.splitlines()[0])
    assert flag == ["--remap", "4=3"] and "--remap" not in cli("fuse", *files, *flag, *OUT).err
    assert sidecar()["classes"] == [0, 1, 3]


@pytest.mark.parametrize("is_nested", [False, True])
def test_spellings_of_one_name_can_be_merged(cli, refused, is_nested):
    tumours = {
        name: ball((11 + n, 12, 8), 3) for n, name in enumerate(["tumor", "tumour", "Tumor 1"])
    }
    files = [
        save_slicer(f"r{n}.seg.nrrd", {"liver": LIVER & (is_nested | ~mask), name: mask})
        for n, (name, mask) in enumerate(tumours.items())
    ]
    command, flag = (
        ["fuse", *files, "-m", "vote", "-o", "out.seg.nrrd"],
        ["--rename", "tumour=tumor,Tumor 1=tumor"],
    )
    warning = cli(*command).err.splitlines()[0]
    assert (
        "Tumor 1 (r2)" in warning and "--rename" in warning
        if is_nested
        else advised(warning) == flag
    )
    assert not cli(*command, *flag).err
    merged = fusion.fuse(["out.seg.nrrd"] * 2, segment="tumor").labels
    np.testing.assert_array_equal(merged, sum(tumours.values()) >= 2)
    assert "no input has a label called 'tomour'" in refused(*command, "--rename", "tomour=tumor")


def test_instance_numbers_and_swapped_sides_are_noticed():
    cells = np.kron(np.arange(1, 17).reshape(4, 4), np.pad(np.ones((6, 6), int), 1))
    rng = np.random.default_rng(0)
    numbered = [np.append(0, rng.permutation(16) + 1)[np.roll(cells, n, 0)] for n in range(3)]
    assert "add --binarize" in fusion.fuse(numbered).warnings[0]
    swapped = np.array([0, 2, 1, *range(3, 17)])[cells]
    assert "seem to be swapped" in fusion.fuse([cells, cells, swapped]).warnings[0]


def test_raters_who_merely_differ_get_no_such_warning(public):
    folders = [
        public / "volumes" / "oasis",
        public / "atlases" / "mouse",
        public / "volumes" / "kits",
    ]
    for folder in folders:
        files = [
            file
            for file in sorted(folder.glob("*.nii.gz"))
            if not re.search("scan|target", file.name)
        ]
        assert not [
            w for w in fusion.fuse(files[:4], "vote").warnings if "--re" in w or "values" in w
        ]


def with_table(name, names):
    labels = LIVER * (names.index("liver") + 1) + ball((2, 2, 2), 2) * (names.index("spleen") + 1)
    rows = "".join(
        f'<Label Key="{n}" Red="1" Green="0" Blue="0"><![CDATA[{t}]]></Label>'
        for n, t in enumerate(names, 1)
    )
    image = nib.Nifti1Image(labels.astype("u1"), np.eye(4))
    table = f"<CaretExtension><VolumeInformation><LabelTable>{rows}</LabelTable></VolumeInformation></CaretExtension>"
    image.header.extensions.append(nib.nifti1.Nifti1Extension(0, table.encode()))
    nib.save(image, name)
    return name


def test_a_nifti_headers_label_table_is_matched_and_kept():
    files = [
        with_table("a.nii.gz", ["liver", "spleen"]),
        with_table("b.nii.gz", ["spleen", "liver"]),
    ]
    fusion.fuse(files, output="out.nii.gz")
    assert sidecar()["disputed"] == 0 and sidecar()["legend"]["2"] == {
        "name": "spleen",
        "color": "#ff0000",
    }
    Path("out.json").unlink()
    assert fusion.score("out.nii.gz", files[1]).value == 1
    np.testing.assert_array_equal(
        sitk.GetArrayFromImage(sitk.ReadImage("out.nii.gz")).T, load(files[0])
    )


def test_totalsegmentators_names_are_read(public):
    files = sorted((public / "formats").glob("totalsegmentator*"))
    assert fusion.fuse(files).sidecar()["legend"]["5"]["name"] == "liver"


@pytest.mark.parametrize("resample", [False, True])
def test_cropped_masks_fuse_on_a_grid_that_holds_them_in_any_order(resample):
    files = []
    for radius in (3, 6, 7):
        mask, low = ball((12, 12, 8), radius), np.array([12, 12, 8]) - radius
        box = tuple(slice(start, start + 2 * radius + 1) for start in low)
        files.append(save(f"r{radius}.nii", mask[box], nib.affines.from_matvec(np.eye(3), low)))
    for order in itertools.permutations(files):
        result = fusion.fuse(order, "vote", resample=resample)
        np.testing.assert_array_equal(result.labels, ball((7, 7, 7), 6, (15, 15, 15)))
        np.testing.assert_array_equal(result.to_nibabel().affine[:3, 3], [5, 5, 1])


def gifti(name, values, side=None):
    meta = nib.gifti.GiftiMetaData({"AnatomicalStructurePrimary": side} if side else {})
    nib.save(
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.int32(values), "label")], meta=meta),
        name,
    )
    return name


def test_an_annots_missing_label_is_background_in_scores():
    one, other = np.repeat([-1, 1, 2], 30), np.repeat([-1, 1, 2], [30, 20, 40])
    for name, values in (("a.annot", one), ("b.annot", other)):
        nib.freesurfer.write_annot(name, values, np.diag([9, 9, 9, 0])[:3], ["unknown", "V1", "V2"])
    assert fusion.score("b.annot", "a.annot").value == pytest.approx((0.8 + 6 / 7) / 2)
    assert fusion.score("a.annot", gifti("a.label.gii", one.clip(min=0))).value == 1


def test_the_hemisphere_is_checked_and_kept(refused):
    left, plain, right = (
        gifti(f"{n}.label.gii", [0, 1], s)
        for n, s in enumerate(["CortexLeft", None, "CortexRight"])
    )
    assert "different hemispheres" in refused("fuse", left, plain, right, "-o", "out.label.gii")
    fusion.fuse([plain, left], output="out.label.gii")
    assert nib.load("out.label.gii").meta["AnatomicalStructurePrimary"] == "CortexLeft"


@pytest.mark.parametrize("settings", [{}, {"out_file": "c.mhd"}])
def test_nipypes_outputs_reach_the_next_node(monkeypatch, tmp_path, settings):
    monkeypatch.setenv("NIPYPE_NO_ET", "1")
    from nipype import Node, Workflow

    from fusion.nipype import Fuse, Score

    names = (
        save_raters([LIVER] * 2) if settings else [gifti(f"{n}.label.gii", [0, 1, 1]) for n in "ab"]
    )
    files, workflow = (
        [str(tmp_path / name) for name in names],
        Workflow("w", base_dir=str(tmp_path)),
    )
    score = Node(Score(truth=files[0]), "score")
    workflow.connect(Node(Fuse(in_files=files, **settings), "fuse"), "out_file", score, "in_file")
    assert {node.name: node for node in workflow.run().nodes}["score"].result.outputs.value == 1


def test_bids_segmentations_each_keep_their_own_table(cli):
    for rater, (seg, name) in itertools.product(
        ["ann", "bo"], {"aseg": "Thalamus", "hipp": "CA1"}.items()
    ):
        Path(f"{rater}/sub-01").mkdir(parents=True, exist_ok=True)
        save(f"{rater}/sub-01/anat/sub-01_seg-{seg}_dseg.nii.gz", LIVER)
        Path(f"{rater}/seg-{seg}_dseg.tsv").write_text(f"index\tname\n1\t{name}\n")
    cli("fuse", "ann", "bo", "-m", "vote", "--probabilities", "out", "-o", "out")
    for seg, name in {"aseg": "Thalamus", "hipp": "CA1"}.items():
        assert Path(f"out/seg-{seg}_dseg.tsv").read_text().splitlines()[2] == f"1\t{name}"
        stem = f"out/sub-01/anat/sub-01_seg-{seg}_desc-consensus"
        assert sidecar(f"{stem}_probseg.json")["LabelMap"] == ["Background", name]


def test_a_segment_is_taken_from_every_input(refused):
    named = with_table("a.nii.gz", ["spleen", "liver"])
    plain, layered = save("b.nii.gz", load(named)), save_slicer("c.seg.nrrd", {"liver": LIVER})
    np.testing.assert_array_equal(fusion.fuse([named, named], segment="liver").labels, LIVER)
    assert "Say which is 'liver'" in refused("fuse", named, plain, "--segment", "liver", *OUT)
    result = fusion.fuse([named, plain], segment="liver", label_names={1: "spleen", 2: "liver"})
    np.testing.assert_array_equal(result.labels, 2 * LIVER)
    image = nib.load(named)
    nib.save(nib.Nifti1Image(np.where(LIVER, 9, load(named)), None, image.header), "unseen.nii.gz")
    partly = fusion.fuse([named, "unseen.nii.gz"], "vote", segment="liver", unlabelled=9)
    np.testing.assert_array_equal(partly.labels, LIVER)
    assert fusion.fuse([layered, LIVER], segment="liver").sidecar()["disputed"] == 0


def test_label_names_that_differ_from_a_headers_rename_and_do_not_renumber():
    files = [with_table(f"{n}.nii.gz", ["spleen", "liver"]) for n in range(2)]
    result = fusion.fuse(files, label_names={1: "Milz", 2: "Leber"})
    np.testing.assert_array_equal(result.labels, load(files[0]))
    assert result.sidecar()["legend"]["2"]["name"] == "Leber"


def test_one_structure_keeps_its_name_when_it_is_saved_alone(files):
    fusion.fuse(files)["tumour"].save("one.seg.nrrd")
    assert sitk.ReadImage("one.seg.nrrd").GetMetaData("Segment0_Name") == "tumour"


def test_a_name_given_twice_and_labels_that_start_at_one_are_noticed():
    twice = save_slicer("a.seg.nrrd", {"GTV": LIVER, "gtv": ball((2, 2, 2), 1)})
    assert "several segments called gtv" in fusion.fuse([twice, twice]).warnings[0]
    labels = LIVER * 1 + ball((12, 12, 8), 3)
    assert "Rater 3 has no background" in fusion.fuse([labels, labels, labels + 1]).warnings[0]
