import errno
import os
from pathlib import Path

import pytest

import fusion
from tests.helpers import SAMPLES, save_raters, sidecar


@pytest.fixture
def files():
    return save_raters([[0, 1, 1, 0], [0, 1, 1, 0], [0, 1, 0, 0]])


def test_inputs_are_never_overwritten(files, refused):
    Path("link.nii.gz").symlink_to(files[0])
    for flags in (
        ["-o", files[1]],
        ["-o", "link.nii.gz"],
        ["-o", "o.nii", "--confidence", files[2]],
    ):
        assert "is an input" in refused("fuse", *files, *flags)
    with pytest.raises(fusion.OutputError, match="is an input"):
        fusion.fuse(files).save(files[0])


@pytest.mark.parametrize("text", ['{"EchoTime": 0.03}', "[1]", "not json"])
def test_only_our_own_sidecar_is_replaced(files, cli, refused, text):
    cli("fuse", *files, "-o", "out.nii.gz")
    cli("fuse", *files, "-m", "vote", "-o", "out.nii.gz")
    assert sidecar()["method"] == "vote"
    Path("out.json").write_text(text)
    assert "out.json" in refused("fuse", *files, "-o", "out.nii.gz")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "no/out.nii"], "no folder"),
        (["-o", "."], "folder"),
        (["-o", "out.csv"], "image format"),
        (["-o", "x" * 300 + ".nii"], "too long"),
        (["-o", "out.nii", "--confidence", "out.nii"], "Two outputs"),
        (["-o", "out.nii", "--probabilities", "p.nrrd"], "NIfTI"),
    ],
)
def test_unusable_outputs_are_found_before_fusing(files, refused, monkeypatch, flags, cause):
    monkeypatch.delattr(fusion.Context, "run")
    assert cause in refused("fuse", *files, *flags)


def test_a_full_disk_leaves_earlier_outputs_whole(files, cli, refused, monkeypatch):
    cli("fuse", *files, "-o", "out.nii.gz")

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    again = "-m", "vote", "-o", "out.nii.gz", "--confidence", "c.nii"
    assert "No space left" in refused("fuse", *files, *again)


def test_the_same_input_gives_the_same_bytes(files, cli):
    for name in ("a", "b"):
        cli("fuse", *files, "-o", f"{name}.nii.gz")
    for ending in (".nii.gz", ".json"):
        assert Path("a" + ending).read_bytes() == Path("b" + ending).read_bytes()


def test_sidecars_keep_every_key_of_format_1(files, cli):
    frozen = sidecar(SAMPLES / "sidecar-v1-image.json")
    cli("fuse", *files, "-m", "staple", "-o", "out.nii.gz")
    now = sidecar()
    assert frozen.keys() <= now.keys()
    assert frozen["raters"]["r3"].keys() <= now["raters"]["r3"].keys()
    assert now["raters"]["r3"]["sensitivity"] == pytest.approx(
        frozen["raters"]["r3"]["sensitivity"]
    )
