"""Run the examples on the manual's pages, and compare what they print with what the pages show.

The tests use this module. Run it as a script to rewrite any output that is out of date:

    python docs/tools/examples.py [PAGE.md ...]

CONTRIBUTING.md says which code blocks are run.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]

_BLOCK = re.compile(
    r"(?:^<!-- file: (?P<file>\S+) -->\n)?^```(?P<language>\S*)\n(?P<text>.*?)^```$", re.S | re.M
)
_NUMBER = re.compile(r"(-?\d+\.\d+(?:e-\d+)?)")
# Whether these lines are printed depends on the machine's speed, and on what it has cached.
_ABOUT_WAITING = re.compile(r"Note: Compiling .*|[A-Z][a-z ]+: [\d,]+ of [\d,]+")
# In an output block, this line stands for the rest of the output.
_ELLIPSIS = "..."


@dataclass
class Output:
    """An output block, and what the example before it really printed.

    Attributes:
        span: Where the block's text starts and ends in its page.
        shown: The lines of the block.
        printed: The lines that were printed, cut short at the same place as the block.
    """

    span: tuple[int, int]
    shown: list[str]
    printed: list[str]

    def is_current(self):
        """Say whether the two agree, apart from timings and the last digits of numbers."""
        shown, printed = _words(self.shown), _words(self.printed)
        return len(shown) == len(printed) and all(map(_are_alike, shown, printed))


def _words(lines):
    """Split lines into words and decimal numbers, without any table's column of seconds."""
    words = []
    is_timed = False
    for line in lines:
        cells = line.split()
        if not cells:
            is_timed = False
        elif cells[-1] == "seconds":
            is_timed = True
        if is_timed:
            cells.pop()
        for cell in cells:
            words += _NUMBER.split(cell)
    return words


def _are_alike(shown, printed):
    if _NUMBER.fullmatch(shown) and _NUMBER.fullmatch(printed):
        return math.isclose(float(shown), float(printed), rel_tol=1e-3, abs_tol=2e-4)
    return shown == printed


def has_examples(page):
    blocks = _BLOCK.finditer(page.read_text(encoding="utf-8"))
    return any(block["language"] in ("sh", "python") for block in blocks)


def run_page(page, folder):
    """Run a page's examples in order, in an empty folder, and return its `Output` blocks.

    Raises:
        RuntimeError: An example failed.
    """
    shutil.copytree(ROOT / "data", folder / "data")
    outputs = []
    printed = []
    for block in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, text = block["language"], block["text"]
        if block["file"]:
            path = folder / block["file"]
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8")
        elif language == "sh":
            printed = _run(["sh", "-ec", text], folder)
        elif language == "python":
            printed = _run([sys.executable, "-c", text], folder)
        elif language == "output":
            shown = text.splitlines()
            if _ELLIPSIS in shown:
                printed = [*printed[: shown.index(_ELLIPSIS)], _ELLIPSIS]
            outputs.append(Output(block.span("text"), shown, printed))
    return outputs


def _run(command, folder):
    """Run one example, and return the lines that it printed, including its warnings."""
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONUNBUFFERED": "1",
        "NIPYPE_NO_ET": "1",
        # A page's plugin is installed in this folder, without the network.
        "PYTHONPATH": str(folder / "site"),
        "PIP_TARGET": str(folder / "site"),
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this as the value of build isolation.
    }
    done = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode != 0:
        raise RuntimeError(f"This example failed:\n{command[-1]}\n{done.stdout}")
    lines = done.stdout.rstrip().splitlines()
    return [line.rstrip() for line in lines if not _ABOUT_WAITING.fullmatch(line)]


def refresh(page):
    """Rewrite a page's output blocks that are out of date."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = run_page(page, Path(folder))
    text = page.read_text(encoding="utf-8")
    for output in reversed(outputs):
        if not output.is_current():
            start, end = output.span
            text = text[:start] + "".join(f"{line}\n" for line in output.printed) + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or filter(has_examples, PAGES)):
        print(page)
        refresh(page)
