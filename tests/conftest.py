import gc
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from fusion.cli import main
from fusion.core import registry
from tests.helpers import save_raters

PUBLIC = Path(os.environ.get("FUSION_PUBLIC_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks through all the imported libraries


@pytest.fixture(scope="session")
def public():
    """The folder of public data sets, which are not part of the project."""
    if not PUBLIC.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"No public data in {PUBLIC}; set FUSION_PUBLIC_DATA.")
    return PUBLIC


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfd, monkeypatch):
    """Run the command in this process. Unless told otherwise, it has to succeed."""
    # A slow run, such as one that compiles a kernel, would add lines of progress to what it says.
    monkeypatch.setattr("fusion.cli.terminal._LINE_EVERY", float("inf"))
    # Nor may what a command says depend on whether an earlier test has compiled the kernels.
    monkeypatch.setattr("fusion.cli.terminal.is_announcement", lambda done, total: False)

    def run(*arguments, status=0):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        done = Run(stop.value.code, *capfd.readouterr())
        assert done.status == status, done.err
        return done

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must fail with one message and write nothing. Returns the message."""

    def run(*arguments):
        before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
        done = cli(*arguments, status=2)
        assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before
        lines = [line for line in done.err.splitlines() if not line.startswith("Warning: ")]
        assert len(lines) == 1 and lines[0].startswith("Error: "), done.err
        return lines[0]

    return run


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a third party's plugin on the path. Returns three small raters' files."""

    def run(source):
        Path("theirs.py").write_text(source)
        Path("theirs-1.0.dist-info").mkdir()
        Path("theirs-1.0.dist-info/METADATA").write_text("Name: theirs\nVersion: 1.0\n")
        Path("theirs-1.0.dist-info/entry_points.txt").write_text("[fusion.plugins]\nextra = theirs")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        registry.plugins.cache_clear()
        return save_raters([[0, 7, 7], [0, 7, 0], [7, 7, 0]])

    yield run
    sys.modules.pop("theirs", None)
    registry.plugins.cache_clear()
