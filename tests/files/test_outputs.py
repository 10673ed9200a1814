import errno
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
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


@pytest.mark.skipif(sys.platform == "win32", reason="Needs a file-size limit.")
@pytest.mark.parametrize("ending", [".nii", ".nii.gz", ".nrrd", ".mha", ".mhd", ".tif", ".gipl"])
def test_a_write_that_really_fails_halfway(ending):
    files = save_raters(np.random.default_rng(0).integers(2, size=(3, 60, 60, 60)))
    fusion.fuse(files, "vote", output="out" + ending)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    script = (
        "import resource, fusion.cli; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000,) * 2);"
        "fusion.cli.main()"
    )
    command = [
        sys.executable,
        "-B",
        "-c",
        script,
        "fuse",
        *files,
        "-m",
        "staple",
        "-o",
        "out" + ending,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.splitlines()[-1].startswith(
        "Error: Cannot write out"
    )
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_ctrl_c_while_writing_or_moving_leaves_a_whole_set(files, cli, monkeypatch):
    cli("fuse", *files, "-m", "staple", "-o", "out.nii.gz")
    again = "fuse", *files, "-m", "vote", "-o", "out.nii.gz", "--confidence", "c.nii"
    for step, method, count in [("write_text", "staple", 5), ("replace", "vote", 6)]:
        with monkeypatch.context() as patch:
            real = getattr(Path, step)

            def interrupted(*arguments, real=real, **keywords):
                signal.raise_signal(signal.SIGINT)
                return real(*arguments, **keywords)

            patch.setattr(Path, step, interrupted)
            cli(*again, status=130)
        assert sidecar()["method"] == method and len(list(Path().iterdir())) == count


def test_a_read_only_folder_is_found_before_reading(refused, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(tempfile, "TemporaryFile", denied)  # the tests may run as root
    assert "Permission denied" in refused("fuse", "absent.nii", "too.nii", "-o", "out.nii")
