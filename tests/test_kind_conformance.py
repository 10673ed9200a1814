"""`check_kind` passes sound kinds, and names what is wrong with faulty ones."""

import sys
from pathlib import Path

import pytest

from fusion import testing
from fusion.core import registry
from fusion.kinds.kind import installed_kinds
from tests.helpers import ROOT

SOUND = """
from dataclasses import dataclass
from pathlib import Path
import itertools, statistics, fusion

calls = itertools.count()

@dataclass
class Guesses(fusion.Observation):
    kind, usual_method = "guesses", "middle-guess"
    values: list

@dataclass(kw_only=True)
class Guess(fusion.Result):
    extra_outputs = ("spread",)
    value: float
    def write(self, path, **extras):
        path.write_text(str(self.value))
        for extra in extras.values(): extra.write_text("1")

@dataclass
class GuessPair:
    gap: float

def number(path):
    try:
        return float(Path(path).read_bytes())
    except ValueError:
        raise fusion.InputError(f"{path} is no number.") from None

class GuessesKind(fusion.Kind):
    name, observation, result, endings = "guesses", Guesses, Guess, (".guess",)
    output_help = {"spread": "The spread."}
    def read(self, inputs): return Guesses([number(path) for _, path in inputs.sources])
    def pair(self, result, truth, reading):
        value = result.value if isinstance(result, Guess) else number(result)
        return GuessPair(abs(value - number(truth)))
    def left_out(self, observation, fuse, options): return 0.5

class Middle(fusion.Fuser):
    "The median."
    name, accepts = "middle-guess", (Guesses,)
    def fuse(self, guesses, options, context): return Guess(value=statistics.median(guesses.values))

class Gap(fusion.Evaluator):
    "The gap."
    name, accepts = "gap", (GuessPair,)
    def evaluate(self, pair, options): return fusion.Score(pair.gap)

@fusion.hookimpl
def fusion_kinds(): return [GuessesKind()]
@fusion.hookimpl
def fusion_fusers(): return [Middle()]
@fusion.hookimpl
def fusion_evaluators(): return [Gap()]
"""


def check(install, source):
    install(source)
    for name, value in {"ann": 1, "bo": 2, "cy": 4, "truth": 3}.items():
        Path(f"{name}.guess").write_text(str(value))
    registry.plugins()
    kind = sys.modules["theirs"].GuessesKind()
    testing.check_kind(kind, ["ann.guess", "bo.guess", "cy.guess"], "truth.guess")


def test_a_sound_kind_conforms_and_nothing_is_left_behind(install):
    check(install, SOUND)
    assert not list(Path().glob("fused*")) and not Path("study").exists()


@pytest.mark.parametrize(
    ("sound", "faulty", "failure"),
    [
        ("[GuessesKind()]", "[]", "installation: install its plugin"),
        ('(".guess",)', '(".guesses",)', "recognising: it does not recognise"),
        ('(".guess",)', '(".guess", ".csv")', "would take over files"),
        (
            "    def read(",
            "    def recognises(self, inputs): return True\n    def read(",
            "it takes arrays for its own",
        ),
        ('output_help = {"spread": "The spread."}', "", "add 'spread' to `output_help`"),
        ("[number(path) for", "[number(path) + next(calls) for", "two readings differ"),
        ('raise fusion.InputError(f"{path} is no number.") from None', "return 0", "of garbage"),
        ("except ValueError", "except KeyError", "a damaged file: raise InputError"),
        ('extra.write_text("1")', "pass", "did not write spread.guess"),
        ("str(self.value)", "str(self.value + 1)", "gap differs between a result and its saved"),
        ("str(self.value)", "str(self.value) + ' ' * next(calls)", "got different files"),
        ("return 0.5", "return 50", "figures from 0 to 1"),
    ],
)
def test_each_fault_is_named(install, sound, faulty, failure):
    assert sound in SOUND
    with pytest.raises(testing.ConformanceError) as raised:
        check(install, SOUND.replace(sound, faulty))
    assert failure in str(raised.value)


@pytest.mark.parametrize(
    ("name", "files", "truth", "method"),
    [
        ("label images", "volumes/rater*.nii.gz", "volumes/truth.nii.gz", "vote"),
        ("tables of ratings", "ratings/ratings.csv", "ratings/truth.csv", "vote"),
    ],
)
def test_built_in_kinds_conform(name, files, truth, method):
    (kind,) = (kind for kind in installed_kinds() if kind.name == name)
    data = ROOT / "data"
    testing.check_kind(kind, sorted(data.glob(files)), data / truth, method=method)
