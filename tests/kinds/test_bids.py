import json
import re
from pathlib import Path

import numpy as np
import pytest
from bidsschematools import rules, schema

import fusion
from fusion import simulate
from tests.helpers import load, save, sidecar

RATERS = ("ann", "bo", "cy")
IMAGES = ("sub-01/anat/sub-01", "sub-02/ses-a/anat/sub-02_ses-a_space-MNI152NLin2009cAsym_res-2")


def write(pattern):
    made = {}
    for seed, image in enumerate(IMAGES):
        arrays = simulate.volumes(raters=3, shape=(12, 12, 8), labels=3, seed=seed).raters.values()
        made[image] = dict(zip(RATERS, arrays, strict=True))
        for rater, array in made[image].items():
            path = Path(pattern.format(image=image, rater=rater) + "_dseg.nii.gz")
            path.parent.mkdir(parents=True, exist_ok=True)
            save(path, array)
    return made


@pytest.mark.parametrize(
    ("pattern", "folders"),
    [
        ("{rater}/{image}", RATERS),
        ("{rater}/{image}_desc-{rater}", RATERS),
        ("all/{image}_desc-{rater}", ["all"]),
        ("all/{image}_seg-{rater}", ["all"]),
    ],
)
def test_raters_are_matched_by_their_other_entities(cli, pattern, folders):
    made = write(pattern)
    cli("fuse", *folders, "-m", "vote", "-o", "out")
    assert tuple(sidecar("out/fusion.json")["raters"]) == RATERS
    for image, raters in made.items():
        written = load(f"out/{image}_desc-consensus_dseg.nii.gz")
        assert np.array_equal(written, fusion.fuse(raters, "vote").labels)


def test_the_result_is_a_derivative_by_the_specifications_schema(cli):
    write("{rater}/{image}")
    Path("ann/dseg.tsv").write_text("index\tname\tcolor\n1\tgrey\t#aabbcc\n2\twhite\t#ffffff\n")
    Path("bo/res-2_dseg.json").write_text('{"Resolution": "2 mm"}')
    for _ in range(2):
        cli("fuse", *RATERS, "-o", "out", "--probabilities", "out")
    specification = schema.load_schema()
    allowed = rules.regexify_filename_rules(specification.rules.files.deriv, specification, level=2)
    files = [path.relative_to("out").as_posix() for path in Path("out").glob("sub-*/**/*.*")]
    assert len(files) == 8
    for file in files:
        assert any(re.fullmatch(rule["regex"], file) for rule in allowed), file
    description = json.loads(Path("out/dataset_description.json").read_text())
    for group in ("dataset_description", "derivative_description"):
        fields = specification.rules.json.dataset[group].fields
        assert {name for name, level in fields.items() if level == "required"} <= set(description)
    assert Path("out/dseg.tsv").read_text().splitlines()[:3] == [
        "index\tname\tcolor",
        "0\tBackground\tn/a",
        "1\tgrey\t#aabbcc",
    ]
    native, standard = (sidecar(f"out/{image}_desc-consensus_probseg.json") for image in IMAGES)
    assert native["SpatialReference"] == "orig" and standard["Resolution"] == "2 mm"
    assert native["LabelMap"] == ["Background", "grey", "white"]
    assert load(f"out/{IMAGES[0]}_desc-consensus_probseg.nii.gz").shape == (12, 12, 8, 3)
    for source in native["Sources"]:
        _, dataset, path = source.split(":")
        assert Path("out", description["DatasetLinks"][dataset], path).is_file()


def test_two_entities_that_vary_need_a_choice(cli, refused):
    for atlas in ("a", "b"):
        write(f"all/{{image}}_seg-{atlas}_desc-{{rater}}")
    assert "--rater-entity" in refused("fuse", "all", "-o", "out")
    cli("fuse", "all", "--rater-entity", "desc", "-o", "out")
    assert Path("out/sub-01/anat/sub-01_seg-b_desc-consensus_dseg.nii.gz").exists()


def test_mistakes(refused):
    write("{rater}/{image}")
    assert "No two raters" in refused("fuse", "ann", "-o", "out")
    assert "twice" in refused("fuse", "ann", "bo", "ann", "-o", "out")
    assert "did not write" in refused("fuse", "ann", "bo", "-o", "cy")
    Path("empty").mkdir()
    assert "empty holds no label images" in refused("fuse", "ann", "empty", "-o", "out")
    Path("ann/dseg.tsv").write_text("index\tname\n1\tgrey\n2\twhite\n")
    Path("bo/dseg.tsv").write_text("index\tname\n2\tgrey\n1\twhite\n")
    assert "Renumber" in refused("fuse", *RATERS, "-o", "out")


def test_running_again_keeps_edits_and_names_leftovers(cli):
    write("{rater}/{image}")
    cli("fuse", *RATERS, "-o", "out", "--probabilities", "out")
    description = Path("out/dataset_description.json")
    description.write_text(json.dumps({**sidecar(description), "Authors": ["The lab"]}))
    assert "probseg" in cli("fuse", *RATERS, "-m", "vote", "-o", "out").err
    assert sidecar(description)["Authors"] == ["The lab"]
    assert (
        "is an input"
        in cli("fuse", *RATERS, "--label-names", "out/dseg.tsv", "-o", "out", status=2).err
    )
