"""The example package, and a plugin with a kind of observation of its own."""

import os
import subprocess
import sys
from pathlib import Path

import fusion
from tests.helpers import ROOT, rows_of, strict_json

EXAMPLE, DATA = ROOT / "examples" / "fusion-trust", ROOT / "data"

RANKINGS = """
from dataclasses import dataclass
import numpy as np, fusion

@dataclass
class Rankings(fusion.Observation):
    kind = "rankings"
    orders: list

@dataclass(kw_only=True)
class Order(fusion.Result):
    order: list
    def write(self, path): path.write_text(">".join(self.order))
    def summary(self): return {"winner": self.order[0]}
    def paired(self, truth): return Orders(self.order, truth.split(">"))

@dataclass
class Orders:
    result: list
    truth: list

class Borda(fusion.Fuser):
    "Mean rank."
    name, accepts = "borda", (Rankings,)
    def fuse(self, rankings, options, context):
        rank = lambda entry: sum(order.index(entry) for order in rankings.orders)
        return Order(order=sorted(rankings.orders[0], key=rank))

class InPlace(fusion.Evaluator):
    "The share in the right place."
    name, accepts = "in-place", (Orders,)
    def evaluate(self, pair, options):
        return fusion.Score(np.mean(np.array(pair.result) == pair.truth))

class Lines(fusion.Reader):
    "A ranking on each line."
    name, endings = "rankings", (".ranks",)
    def read(self, path): return Rankings([line.split(">") for line in path.read_text().split()])

@fusion.hookimpl
def fusion_fusers(): return [Borda()]
@fusion.hookimpl
def fusion_evaluators(): return [InPlace()]
@fusion.hookimpl
def fusion_readers(): return [Lines()]
"""


def test_a_new_kind_of_observation(install, cli, refused):
    install(RANKINGS)
    Path("in.ranks").write_text("b>a>c\na>b>c\na>c>b\n")
    cli("fuse", "in.ranks", "-m", "borda", "-o", "out.txt", "--report", "out.html")
    assert Path("out.txt").read_text() == "a>b>c"
    assert "winner" in Path("out.html").read_text()
    assert fusion.compare("in.ranks", "a>c>b").methods["borda"].scores["in-place"].value == 1 / 3
    assert "These methods can: borda" in refused("fuse", "in.ranks", "-o", "other.txt")

    import theirs

    from fusion import testing

    testing.check_fuser(theirs.Borda(), [theirs.Lines().read(Path("in.ranks"))])
    testing.check_reader(theirs.Lines(), ["in.ranks"])


def test_the_example_package_installs_and_runs_everywhere(tmp_path):
    def python(*arguments):
        environment = {
            **os.environ,
            "PYTHONPATH": str(tmp_path / "site"),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        command = [sys.executable, "-m", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python(
        "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "-t", "site", EXAMPLE
    )
    python("pytest", "-p", "no:cacheprovider", EXAMPLE / "tests")
    for inputs, truth, out in [
        (sorted(DATA.glob("volumes/rater*")), DATA / "volumes" / "truth.nii.gz", "out.nii.gz"),
        ([DATA / "ratings" / "ratings.csv"], DATA / "ratings" / "truth.csv", "out.csv"),
    ]:
        python("fusion", "fuse", *inputs, "-m", "trust", "-o", out, "--report", "out.html")
        assert "weighs by how often the others agree" in Path("out.html").read_text()
        printed = python(
            "fusion", "compare", *inputs, "--truth", truth, "-e", "worst-dice", "--json"
        )
        assert strict_json(printed)["methods"]["trust"]["worst-dice"] > 0.7
    python(
        "fusion", "fuse", EXAMPLE / "tests" / "pets.ballots.toml", "-m", "trust", "-o", "pets.csv"
    )
    assert [row[1] for row in rows_of("pets.csv")] == ["cat", "dog", "cat"]
