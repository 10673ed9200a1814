"""Images in every format and orientation, and damaged ones."""

import itertools
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel import processing
from PIL import Image

import fusion
from fusion import simulate
from tests.helpers import OBLIQUE, load, save, save_raters, sidecar, strict_json, write_rows

RATERS = list(simulate.volumes(raters=3, shape=(13, 11, 9), labels=4).raters.values())
FLAT = [rater[..., 4] for rater in RATERS]
CLEAN = fusion.fuse(RATERS, "staple").labels
ORIENTED = [".nii", ".nii.gz", "2.nii", ".img", ".mgz", ".nrrd", ".nhdr", ".mha", ".mhd"]
TURNS = [
    np.column_stack([order, flips])
    for order in itertools.permutations(range(3))
    for flips in itertools.product([1, -1], repeat=3)
]
OUT = "-o", "out.nii.gz"


def write(stem, ending, data, affine=OBLIQUE, turn=TURNS[0]):
    """Saved by nibabel or SimpleITK themselves."""
    image = nib.Nifti1Image(data, affine).as_reoriented(turn)
    if ending == "2.nii":
        nib.save(nib.Nifti2Image(image.dataobj, image.affine), stem + ending)
    elif ending in ORIENTED[:5]:
        nib.save(image, stem + ending)
    else:
        nib.save(image, "between.nii")
        sitk.WriteImage(sitk.ReadImage("between.nii"), stem + ending, useCompression=True)
    return stem + ending


@pytest.mark.parametrize("written", [e for e in ORIENTED if e != "2.nii"])
@pytest.mark.parametrize("read", ORIENTED)
def test_any_orientation_and_format_pair_gives_the_clean_result(read, written):
    rng = np.random.default_rng([ORIENTED.index(read), ORIENTED.index(written)])
    endings, turns = [read, *rng.choice(ORIENTED, 2)], rng.permutation(TURNS)
    files = [write(f"r{n}", endings[n], RATERS[n], turn=turns[n]) for n in range(3)]
    fusion.fuse(files, "staple", output="out" + written)
    places = nib.affines.apply_affine(OBLIQUE, np.argwhere(CLEAN >= 0))
    if written in ORIENTED[:5]:
        out = nib.load("out" + written)
        at = nib.affines.apply_affine(np.linalg.inv(out.affine), places).round().astype(int)
        assert np.array_equal(np.asanyarray(out.dataobj)[tuple(at.T)], CLEAN.ravel())
    if written != ".mgz":
        out = sitk.ReadImage("out" + written)
        found = [out[out.TransformPhysicalPointToIndex(place * [-1, -1, 1])] for place in places]
        assert np.array_equal(found, CLEAN.ravel())


def test_formats_that_store_no_orientation(refused):
    lps = nib.affines.from_matvec(np.diag([-1, -2, 3]), [4, 5, 6])
    files = [
        write("a", ".nii", RATERS[0], lps, TURNS[13]),
        write("b", ".gipl", RATERS[1], lps),
        write("c", ".gipl", RATERS[2], lps),
    ]
    fusion.fuse(files, "staple", output="out.gipl")
    out = sitk.ReadImage("out.gipl")
    assert np.array_equal(sitk.GetArrayFromImage(out).T, CLEAN) and out.GetOrigin() == (-4, -5, 6)
    assert "oblique" in refused("fuse", *save_raters(RATERS, OBLIQUE), "-o", "no.gipl")
    for number, rater in enumerate(RATERS):
        nib.save(nib.AnalyzeImage(rater, np.diag([-2, 2, 3, 1])), f"old{number}.hdr")
    result = fusion.fuse(["old0.hdr", "old1.img", "old2.hdr"], "staple", output="new.hdr")
    assert np.array_equal(load("new.hdr"), CLEAN)
    np.testing.assert_allclose(nib.load("new.hdr").affine, nib.load("old0.hdr").affine)
    with pytest.raises(fusion.OutputError, match="is an input"):
        result.save("old1.hdr")


@pytest.mark.parametrize("ending", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["L", "P", "I;16", "RGB", "RGBA"])
def test_pictures(mode, ending):
    for number, rater in enumerate(FLAT):
        picture = Image.fromarray(rater.T.astype(np.uint16) if mode == "I;16" else rater.T)
        if mode == "P":
            picture.putpalette([0, 0, 0, 200, 0, 0, 0, 200, 0, 0, 0, 200])
        picture.convert(mode).save(f"{number}{ending}")
    files = [f"0{ending}", f"1{ending}", save("2.nii", FLAT[2])]
    with pytest.warns(fusion.InputWarning, match="no geometry"):
        fusion.fuse(files, "staple", output="out" + ending)
    assert np.array_equal(
        np.asarray(Image.open("out" + ending)).T, fusion.fuse(FLAT, "staple").labels
    )


def test_tiff_stacks_and_pictures_that_cannot_be(refused):
    files = [write(f"r{n}", ".tif", rater, np.eye(4)) for n, rater in enumerate(RATERS)]
    fusion.fuse(files, "staple", output="out.tif")
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage("out.tif")).T, CLEAN)
    assert "one plane" in refused("fuse", *files, "-o", "x.png")
    Image.fromarray(np.eye(3, dtype=np.uint8)[None] * 255).save("colour.png")
    assert "in several colours" in refused("fuse", "colour.png", files[0], *OUT)


def test_a_reordered_palette_is_matched_by_colour():
    picture = Image.fromarray(FLAT[0].T)
    picture.putpalette([0, 0, 0, 200, 0, 0, 0, 200, 0, 0, 0, 200])
    picture.save("a.png")
    picture.remap_palette([3, 1, 0, 2]).save("b.png")
    with pytest.warns(fusion.InputWarning, match="matched by colour"):
        fusion.fuse(["b.png", "a.png"], "vote", output="out.png")
    assert sidecar()["disputed"] == 0
    assert np.array_equal(Image.open("out.png").convert("RGB"), picture.convert("RGB"))


def test_a_stack_of_raters(cli, refused):
    stack = np.stack(RATERS, axis=-1)
    sitk.WriteImage(
        sitk.Compose([sitk.ReadImage(f) for f in save_raters(RATERS, OBLIQUE)]), "all.nrrd"
    )
    for given in (save("all.nii", stack, OBLIQUE), "all.nrrd"):
        assert "--stack" in refused("fuse", given, *OUT)
        cli("fuse", given, "--stack", "-m", "staple", *OUT)
        assert np.array_equal(load("out.nii.gz"), CLEAN)
        np.testing.assert_allclose(nib.load("out.nii.gz").affine, OBLIQUE, atol=1e-4)
    assert np.array_equal(fusion.fuse(stack, "staple", stack=True).labels, CLEAN)
    assert "fourth axis" in refused("fuse", "r1.nii.gz", "--stack", *OUT)


def test_resampling_is_nearest_neighbour(cli, refused):
    first = save("a.nii", RATERS[0], OBLIQUE)
    tilt = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1) * 1.3, [0.7, -0.2, 0.1])
    other = save(
        "b.nii",
        np.pad(RATERS[1], 1),
        tilt @ OBLIQUE @ nib.affines.from_matvec(np.eye(3), [5, -6, -2]),
    )
    command = "fuse", first, other, "-m", "vote", "-p", "weights=a=0", *OUT
    assert "--resample" in refused(*command)
    cli(*command, "--resample")
    itk = sitk.Resample(
        sitk.ReadImage(other), sitk.ReadImage(first), interpolator=sitk.sitkNearestNeighbor
    )
    for expected in (
        sitk.GetArrayFromImage(itk).T,
        processing.resample_from_to(nib.load(other), nib.load(first), 0).get_fdata(),
    ):
        assert expected.any() and np.mean(load("out.nii.gz") == expected) > 0.999
    save(other, RATERS[1], nib.affines.from_matvec(np.eye(3), [900, 0, 0]))
    assert "wholly outside" in refused(*command, "--resample")


@pytest.mark.parametrize("scale", [1, 255])
def test_probability_maps_with_a_threshold(cli, scale):
    maps = [
        save(f"p{n}.nii", np.multiply(p, scale), dtype=np.float32)
        for n, p in enumerate([[0.1, 0.5, 0.9], [0.2, 0.7, 0.3]])
    ]
    cli("fuse", *maps, save("mask.nii", [1, 0, 1]), "--threshold", scale / 2, "-m", "vote", *OUT)
    assert load("out.nii.gz").ravel().tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\tcolor\n1\tLeft lung\t#FF0080\n2\tx\tn/a\n",
        "#No. Label Name: R G B A\r\n\r\n1  Left-lung  255 0 128 0\r\n",
        '# IDX -R- -G- -B- -A-- VIS MSH LABEL\n 0 0 0 0 0 0 0 "Clear"\n 1 255 0 128 1.00 1 1 "Left lung"\n',
    ],
)
def test_label_names_reach_sidecars_and_scores(cli, text):
    Path("names.txt").write_text(text)
    files = save_raters(RATERS)
    cli("fuse", *files, "--label-names", "names.txt", *OUT)
    legend = sidecar()["legend"]["1"]
    assert legend["name"].replace("-", " ") == "Left lung" and legend["color"] == "#ff0080"
    printed = strict_json(cli("score", "out.nii.gz", "--truth", files[0], "--json").out)
    assert printed["dice"]["names"]["1"] == legend["name"]
    assert (
        legend["name"]
        in cli("score", files[1], "--truth", files[0], "--label-names", "names.txt").out
    )


def slicer(name, layers, segments, offset=(0, 0, 0)):
    """`segments` are (name, layer, value)."""
    images = [sitk.GetImageFromArray(np.uint8(layer).T) for layer in layers]
    image = sitk.Compose(images) if images[1:] else images[0]
    image.SetSpacing([2, 2, 3])
    image.SetOrigin(np.multiply(offset, [2.0, 2, 3]))
    for number, (title, layer, value) in enumerate(segments):
        fields = {
            "ID": title,
            "Name": title,
            "Layer": layer,
            "LabelValue": value,
            "Color": f"1 0 {len(title) / 5 % 1}",
        }
        for key, text in fields.items():
            image.SetMetaData(f"Segment{number}_{key}", str(text))
    sitk.WriteImage(image, f"{name}.seg.nrrd")
    return f"{name}.seg.nrrd"


@pytest.fixture
def segmentations():
    names = ["liver", "spleen", "gut"]
    padded = np.pad(RATERS[2], 3)
    return [
        slicer(
            "ann",
            [RATERS[0][1:, 1:]],
            [(name, 0, n + 1) for n, name in enumerate(names)],
            (1, 1, 0),
        ),
        slicer(
            "bo",
            [np.array([0, 2, 3, 1])[RATERS[1]]],
            [("gut", 0, 1), ("Liver", 0, 2), ("spleen", 0, 3)],
        ),
        slicer(
            "cy",
            [padded == n for n in (3, 1, 2)],
            [("gut", 0, 1), ("liver", 1, 1), ("spleen", 2, 1)],
            (-3, -3, -3),
        ),
    ]


def test_slicer_files_match_by_name_cropped_or_layered(segmentations, cli):
    cropped = np.pad(RATERS[0][1:, 1:], [(1, 0), (1, 0), (0, 0)])
    expected = fusion.fuse([np.pad(a, 3) for a in (cropped, *RATERS[1:])], "staple").labels
    for order in (segmentations, segmentations[::-1]):
        cli("fuse", *order, "-m", "staple", "-o", "out.seg.nrrd")
        out = sitk.ReadImage("out.seg.nrrd")
        assert np.array_equal(sitk.GetArrayFromImage(out).T, expected) and out.GetOrigin() == (
            -6,
            -6,
            -9,
        )
    assert [out.GetMetaData(f"Segment1_{k}") for k in ("Name", "LabelValue", "Color")] == [
        "spleen",
        "2",
        "1 0 0.2",
    ]
    dice = fusion.score(expected, np.pad(RATERS[1], 3)).value
    assert fusion.score("out.seg.nrrd", "bo.seg.nrrd").value == pytest.approx(dice)
    study = write_rows(
        "; ".join(f"{n},{f[:2]},{f}" for n, f in enumerate(segmentations[::-1])),
        header="image,rater,path",
    )
    pooled = fusion.fuse(study, "vote")
    assert np.array_equal(pooled["0"].labels[3:-3, 3:-3, 3:-3] > 0, RATERS[2] > 0)
    assert np.array_equal(
        pooled["1"].labels[1:, 1:] == pooled["2"].labels, RATERS[1][1:, 1:] == RATERS[0][1:, 1:]
    )


def test_one_of_overlapping_segments_can_be_taken(segmentations, cli, refused):
    slicer("cy", [RATERS[2] == 1, RATERS[2] > 0], [("liver", 0, 1), ("body", 1, 1)])
    message = refused("fuse", *segmentations, *OUT)
    assert "cannot hold structures that overlap" in message and "--segment" in message
    cli("fuse", *segmentations, "--segment", "liver", "-m", "vote", *OUT)
    assert load("out.nii.gz")[1:, 1:].sum() == np.sum(sum(a[1:, 1:] == 1 for a in RATERS) >= 2)
    assert "brain" in refused("fuse", *segmentations, "--segment", "brain", *OUT)


@pytest.mark.parametrize("ending", [".annot", ".label.gii"])
def test_surface_labels_go_in_and_out_by_name(cli, refused, ending):
    colours = np.array([[9, 9, 9, 0], [250, 0, 0, 0], [0, 250, 0, 0]])
    nib.freesurfer.write_annot(
        "a.annot", np.array([0, 1, 2, 2, -1]), colours, ["unknown", "front", "back"]
    )
    nib.freesurfer.write_annot(
        "b.annot", np.array([0, 2, 1, 2, -1]), colours, ["unknown", "back", "front"]
    )
    image = nib.GiftiImage(
        darrays=[nib.gifti.GiftiDataArray(np.int32([70, 80, 90, 90, 70]), "label")]
    )
    for key, name in [(70, "unknown"), (80, "front"), (90, "back")]:
        image.labeltable.labels.append(nib.gifti.GiftiLabel(key, 1, 1, 1, 1))
        image.labeltable.labels[-1].label = name
    nib.save(image, "c.label.gii")
    cli(
        "fuse",
        "c.label.gii",
        "b.annot",
        "a.annot",
        "-m",
        "vote",
        "-o",
        "out" + ending,
        "--confidence",
        "c.gii",
    )
    if ending == ".annot":
        labels, _, names = nib.freesurfer.read_annot("out.annot")
        assert names == [b"unknown", b"front", b"back"]
    else:
        labels = nib.load("out.label.gii").agg_data()
        assert nib.load("out.label.gii").labeltable.get_labels_as_dict()[2] == "back"
    assert labels.tolist() == [0, 1, 2, 2, -1]
    np.testing.assert_allclose(nib.load("c.gii").agg_data(), [1, 1, 1, 2 / 3, 2 / 3])
    assert fusion.score("out" + ending, "a.annot").value == 1
    assert "mesh" in refused("score", "out" + ending, "--truth", "a.annot", "-e", "hausdorff-95")


def sample(ending):
    if ending == ".seg.nrrd":
        return slicer("good", [RATERS[0] == 1, RATERS[0] == 2], [("a", 0, 1), ("b", 1, 1)])
    fusion.fuse(
        [
            (
                FLAT[0]
                if ending == ".png"
                else RATERS[0].ravel()
                if ending in (".annot", ".gii")
                else RATERS[0]
            )
        ]
        * 2,
        output="good" + ending,
    )
    return "good" + ending


@pytest.mark.parametrize(
    "ending",
    [
        ".nii",
        ".nii.gz",
        ".mgz",
        ".nrrd",
        ".seg.nrrd",
        ".mha",
        ".gipl",
        ".png",
        ".tif",
        ".annot",
        ".gii",
    ],
)
def test_damaged_images_give_our_error_or_a_result(ending):
    whole, rng, refusals = Path(sample(ending)).read_bytes(), np.random.default_rng(0), 0
    for attempt in range(60):
        damaged = bytearray(whole[: rng.integers(1, len(whole))] if attempt % 4 == 0 else whole)
        for at in rng.integers(
            min(len(damaged), 400 if attempt % 2 else 10**9), size=rng.integers(1, 6)
        ):
            damaged[at] = rng.integers(256)
        Path("bad" + ending).write_bytes(damaged)
        try:
            fusion.fuse(["bad" + ending] * 2, "vote", output="out" + ending)
        except fusion.FusionError:
            refusals += 1
    assert refusals >= 10


def test_a_library_that_another_thread_is_importing_is_no_obstacle(monkeypatch):
    monkeypatch.setitem(sys.modules, "SimpleITK", type(sys)("SimpleITK"))
    mask = np.eye(3, dtype=np.uint8)
    assert np.array_equal(fusion.fuse([mask, mask], "vote").labels, mask)


def test_damaged_nrrd_files_read_at_once_do_not_crash_the_process():
    Path("bad.nrrd").write_text("NRRD0004\ntype: int\ndimension: 3\nsizes: 4 4 four\n\n")
    script = """
import concurrent.futures, fusion
def refused(_):
    try:
        fusion.fuse(["bad.nrrd"] * 2, "vote")
    except fusion.InputError:
        return 1
print(sum(concurrent.futures.ThreadPoolExecutor(4).map(refused, range(400))))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "400", done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="Needs an address-space limit.")
def test_false_headers_and_huge_inputs_are_refused_under_a_memory_cap():
    header = nib.Nifti1Header()
    header.set_data_shape((1200, 1200, 1200))
    for name in ("claims.nii", "claims.nii.gz"):
        with nib.openers.ImageOpener(name, "wb") as file:
            header.write_to(file)
    Path("claims.nrrd").write_text(
        "NRRD0004\ntype: int\ndimension: 3\nsizes: 1200 1200 1200\nendian: little\nencoding: "
        "raw\n\nabc"
    )
    Path("claims.mha").write_text(
        "NDims = 3\nDimSize = 1200 1200 1200\nElementType = MET_INT\nElementDataFile = LOCAL\nabc"
    )
    Path("claims.annot").write_bytes(np.array([2**30, 0, 0, 0, 0, 0, 0], ">i4").tobytes())
    Path("huge.nrrd").write_text(Path("claims.nrrd").read_text().replace("1200", "9000"))
    write_rows("; ".join(f"{n},{n},{n % 1500}" for n in range(3000)))
    script = """
import pathlib, resource, fusion, SimpleITK, pandas, scipy.sparse, nibabel
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
for path in sorted(pathlib.Path().iterdir()):
    try:
        fusion.fuse(path)
    except fusion.InputError as error:
        print(error)
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert ["header promises" in line for line in lines[:5]] == [True] * 5
    assert "--limit voxels=" in lines[5] and "--limit model=" in lines[6]


def test_limits_are_adjustable(cli, refused):
    files = save_raters(RATERS)
    for limit in ("voxels=1000", "labels=3", "raters=2", "model=47"):
        assert "--limit " + limit.split("=")[0] in refused("fuse", *files, "--limit", limit, *OUT)
    cli("fuse", *files, "--limit", "voxels=1287,labels=4,raters=3,model=48", *OUT)
