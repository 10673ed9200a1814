"""The example packages, and a plugin that adds an observation by the first release's interfaces."""

import os
import re
import subprocess
import sys
from pathlib import Path

import fusion
from tests.helpers import ROOT

EXAMPLES = sorted(ROOT.glob("examples/fusion-*"))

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
    assert fusion.score(fusion.fuse("in.ranks", "borda"), "a>b>c").value == 1
    assert "These methods can: borda" in refused("fuse", "in.ranks", "-o", "other.txt")

    import theirs

    from fusion import testing

    testing.check_fuser(theirs.Borda(), [theirs.Lines().read(Path("in.ranks"))])
    testing.check_reader(theirs.Lines(), ["in.ranks"])


def test_the_example_packages_install_and_pass_their_tests(tmp_path):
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

    alone = "--no-deps", "--no-index", "--no-build-isolation", "--no-compile"
    python("pip", "install", *alone, "-t", "site", *EXAMPLES)
    python("pytest", "-p", "no:cacheprovider", *(example / "tests" for example in EXAMPLES))


def test_the_examples_use_only_public_names():
    source = "".join(path.read_text() for path in ROOT.glob("examples/**/*.py"))
    assert set(re.findall(r"(?<![\w.])fusion\.(\w+)", source)) <= set(fusion.__all__)
    assert not re.search(r"\w\._\w", source)
