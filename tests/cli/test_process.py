"""The command as a process: what it imports, its streams, and being stopped."""

import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fusion
from fusion.core import cores
from tests.helpers import ROOT, rows_of, save, save_raters, write_rows

EXAMPLE = sorted((ROOT / "data" / "volumes").glob("rater*"))
FUSION = [sys.executable, "-m", "fusion"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="Needs signals and descriptors.")

# Each takes from a fiftieth to half of a second, which a pipeline pays thousands of times.
HEAVY = """
    charset_normalizer distributed filelock h5py highdicom imagecodecs jinja2 loky matplotlib nipype
    numba numpy.f2py pandas PIL.Image pyarrow pydicom.dataset python_calamine rich.console SimpleITK
    scipy.cluster scipy.ndimage scipy.optimize scipy.stats tifffile
""".split()  # noqa: SIM905
FOR_AUTO = ["scipy.linalg", "scipy.spatial", "scipy.special"]
OTHER_KINDS = """
    fusion.public fusion.comparing fusion.scoring fusion.kinds.images.score fusion.kinds.clicks.kind
    fusion.kinds.studies.kind fusion.kinds.ratings.kind fusion_clicks.pipeline fusion_wdem.mixtures
""".split()  # noqa: SIM905
# nibabel imports pydicom, and numpy imports charset_normalizer, but only if they are installed.
# Here they seem not to be, so the command would fail if Fusion itself asked for either.
LIST_MODULES = """
import atexit, pathlib, sys, fusion.cli
sys.modules.update(pydicom=None, charset_normalizer=None)
loaded = lambda: [name for name, module in sys.modules.items() if module]
atexit.register(lambda: pathlib.Path("modules").write_text(" ".join(loaded())))
fusion.cli.main()
"""


@pytest.fixture(scope="module")
def unavoidable():
    """Some versions of typer and scipy import these themselves."""
    script = "import sys, typer, scipy.sparse; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    return {"rich.console", "scipy.linalg", "numpy.f2py"}.intersection(imported)


@pytest.mark.parametrize(
    ("arguments", "needless"),
    [
        (["methods"], [*HEAVY, "scipy", "nibabel", "numpy.random"]),
        (["fuse", *EXAMPLE, "-m", "vote", "-o", "out.nii.gz"], [*HEAVY, *OTHER_KINDS, *FOR_AUTO]),
        (["fuse", *EXAMPLE, "-m", "staple", "-o", "out.nii.gz"], [*HEAVY, *OTHER_KINDS, *FOR_AUTO]),
        (["fuse", *EXAMPLE, "-o", "out.nii.gz"], [*HEAVY, *OTHER_KINDS]),
    ],
)
def test_a_command_imports_nothing_heavy_that_it_does_not_need(arguments, needless, unavoidable):
    subprocess.run([sys.executable, "-c", LIST_MODULES, *arguments], check=True)
    imported = set(Path("modules").read_text().split())
    assert "numpy" in imported
    assert not imported.intersection(needless) - unavoidable


def test_the_command_is_in_charge_before_numpy_is_imported():
    check = (
        "import sys, fusion.cli; assert 'numpy' not in sys.modules; assert 'fuse' in dir(fusion)"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


@posix_only
@pytest.mark.parametrize(
    ("redirection", "status"), [(">&-", 0), ("2>&- <&-", 0), ("2>/dev/full", 0), (">/dev/full", 2)]
)
def test_streams_that_are_closed_or_full(redirection, status):
    if "full" in redirection and not Path("/dev/full").exists():
        pytest.skip("There is no /dev/full.")
    files = save_raters([[0, 1, 1], [0, 1, 1], [0, 0, 0]])  # the third brings a warning
    words = ["sh", "-c", f'"$@" {redirection}', "sh", *FUSION, "fuse", *files, "-m", "vote"]
    done = subprocess.run([*words, "-o", "out.nii", "--raters", "r.csv"], capture_output=True)
    assert done.returncode == status and b"Traceback" not in done.stderr
    assert done.stderr.count(b"Error: Cannot write to standard output") == bool(status)
    assert len(rows_of("r.csv")) == 3


def test_a_reader_that_has_gone_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*FUSION, "methods"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_studys_scores_are_utf_8_under_any_code_page():
    one, other = (save(f"{name}.nii", np.eye(8)[..., None]) for name in "ab")
    fusion.fuse(write_rows(f"李é,a,{one}; 李é,b,{other}", header="image,rater,path"), output="out")
    words = [
        "score",
        "out",
        "--truth",
        write_rows(f"李é,{one}", "t.csv", "image,path"),
        "-e",
        "dice",
    ]
    said = subprocess.check_output(
        [*FUSION, *words], env={**os.environ, "PYTHONIOENCODING": "cp1252"}
    )
    assert "李é,dice,overall,1" in said.decode()


@posix_only
@pytest.mark.parametrize("library", ["numpy", "nibabel", "scipy.sparse"])
def test_an_interrupt_during_an_import_ends_quietly(library):
    """Some libraries turn it into an ImportError, and so does this one."""
    script = f"""
import signal, sys, fusion.cli
class Interrupting:
    def find_spec(self, name, *_):
        if name == "{library}":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError(name)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
fusion.cli.main()
"""
    words = [sys.executable, "-c", script, "fuse", *EXAMPLE, "-o", "out.nii"]
    done = subprocess.run(words, capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")
    assert not any(Path().iterdir())


@posix_only
def test_what_a_killed_run_left_is_cleared_but_not_a_living_runs_work():
    script = """
import pathlib, sys, time
from fusion.files.outputs import Outputs
with Outputs() as outputs:
    outputs.stage(pathlib.Path("out.nii")).touch()
    print(flush=True)
    time.sleep(60)
"""
    result = fusion.fuse([np.eye(3), np.eye(3)])
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        result.save("out.nii")
        left = list(Path().glob(".*"))
        writer.send_signal(signal.SIGKILL)
    assert len(left) == 1
    result.save("out.nii")
    assert not any(Path().glob(".*"))

    for name in (".fusion-0123abcd-old_name", ".fusion-0123abcd-new_name", ".fusion-notes"):
        Path(name).mkdir()
        os.utime(name, (time.time() - (0 if "new" in name else 1e6),) * 2)
    result.save("out.nii")
    assert {path.name for path in Path().glob(".*")} == {
        ".fusion-0123abcd-new_name",
        ".fusion-notes",
    }


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/docker/a",
            {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"},
            1,
        ),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(monkeypatch, tmp_path, own, files, expected):
    for name, text in {**files, "own": own}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "allotted_cores", lambda: 64)
    assert cores.usable_cores() == expected


def test_an_embedded_command_leaves_the_loggers_as_they_were(cli):
    loggers = [logging.getLogger(name) for name in ("nibabel.global", "asyncio", "tifffile")]
    loggers[2].disabled = True
    try:
        cli("fuse", "absent.nii", "-o", "out.nii", status=2)
        assert [logger.disabled for logger in loggers] == [False, False, True]
    finally:
        loggers[2].disabled = False


def test_the_command_leaves_numpy_and_nibabel_as_they_are():
    script = """
import atexit, types, fusion.cli
def look():
    import nibabel.nifti1, numpy
    print(nibabel.nifti1.have_dicom, isinstance(numpy.f2py, types.ModuleType))
atexit.register(look)
fusion.cli.main()
"""
    words = [sys.executable, "-c", script, "fuse", *EXAMPLE, "-q", "-o", "out.nii"]
    assert subprocess.check_output(words, text=True) == "True True\n"


def test_patterns_are_expanded_where_the_shell_does_not():
    """Typer expands them on Windows. Here it is only told that it is there."""
    save_raters([[0, 1, 1], [0, 1, 1], [0, 1, 0]])
    script = """
import os, sys, types, fusion.cli, typer.core
typer.core.os = types.SimpleNamespace(**{**vars(os), "name": "nt"})
fusion.cli.main()
"""
    words = ["fuse", "r*.nii.gz", "-o", "out.nii", "--raters", "raters.csv"]
    subprocess.run([sys.executable, "-c", script, *words], check=True)
    assert len(rows_of("raters.csv")) == 3


@pytest.mark.parametrize("words", [["fuse", *EXAMPLE], ["simulate", "volumes"]])
def test_a_missing_output_is_refused(cli, words):
    """Typer before 0.18 lets this through, with a newer click."""
    assert "Missing option" in cli(*words, status=2).err
