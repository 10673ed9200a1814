"""Built-in plugins pass fusion.testing, and broken ones fail it for the right reason."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fusion
from fusion import em, testing
from fusion.core import registry


@pytest.mark.parametrize("fuser", registry.fusers(), ids=lambda fuser: fuser.name)
def test_built_in_fusers(fuser):
    testing.check_fuser(fuser, options={"clusters": 3} if fuser.name in ("hac", "k-means") else {})


@pytest.mark.parametrize("evaluator", registry.evaluators(), ids=lambda evaluator: evaluator.name)
def test_built_in_evaluators(evaluator):
    pairs = []
    if evaluator.name == "correct-detection-rate":
        place, group = np.zeros((1, 2)), np.zeros(1, int)
        model = {
            "speakers": 1,
            "kind": ["audio-visual"],
            "proportions": [1],
            "means": place,
            "covariances": [np.eye(2)],
        }
        pairs = [fusion.PointPair(("1",), place, group, place, group, {"1": model})]
    testing.check_evaluator(evaluator, pairs)


def votes(ratings):
    return em.vote_shares(ratings).toarray()


def picked(ratings, labels):
    return np.eye(len(ratings.classes))[labels]


def noisy(ratings):
    return (
        votes(ratings) * 0.99 + np.random.default_rng().dirichlet([1] * len(ratings.classes)) / 100
    )


def meddling(ratings):
    ratings.counts[:] += 1
    return votes(ratings)


def chatty(ratings):
    print("working")
    return votes(ratings)


def first_rater(ratings):
    return picked(ratings, ratings.label[ratings.starts[:-1]])


def highest(ratings):
    return picked(ratings, np.maximum.reduceat(ratings.label, ratings.starts[:-1]))


def contrary(ratings):
    return (1 - votes(ratings)) / (len(ratings.classes) - 1)


def doubled(ratings):
    return 2 * votes(ratings)


def smeared(ratings):
    return 0.4 * votes(ratings) + 0.6 * np.roll(votes(ratings), 1, axis=0)


def rectangular(ratings):
    return picked(ratings, ratings.label.reshape(ratings.n_items, -1)).mean(axis=1)


class Wrapped(fusion.Fuser):
    """Whatever a function says."""

    name = "wrapped"
    accepts = (fusion.Ratings,)

    def __init__(self, function, *supports):
        self.function, self.supports = function, frozenset(supports)

    def fuse(self, ratings, options, context):
        return fusion.LabelEstimate(self.function(ratings))


@pytest.mark.parametrize(
    ("fuser", "failure"),
    [
        (Wrapped(noisy), r"determinism.*context.rng"),
        (Wrapped(meddling), "input left unchanged.*Copy"),
        (Wrapped(chatty), "silence.*context.warn"),
        (Wrapped(first_rater), "order of raters"),
        (Wrapped(smeared), "order of items"),
        (Wrapped(highest), "renaming of labels"),
        (Wrapped(contrary), "unanimous input"),
        (Wrapped(doubled), "do not sum to 1"),
        (Wrapped(lambda ratings: votes(ratings)), "pickling.*top of a module"),
        (Wrapped(votes, "known"), "declares 'known'"),
        (Wrapped(rectangular, "missing"), "- missing"),
    ],
)
def test_broken_fusers(fuser, failure):
    with pytest.raises(testing.ConformanceError, match=failure):
        testing.check_fuser(fuser)


def test_checks_follow_the_declaration():
    testing.check_fuser(Wrapped(rectangular))  # it fails above, where it claims to take gaps


@pytest.mark.parametrize(
    ("measure", "failure"),
    [
        (lambda pair: 1.0, "return a fusion.Score"),
        (lambda pair: fusion.Score(float("nan")), "finite"),
        (lambda pair: fusion.Score(np.random.default_rng().random()), "determinism"),
        (lambda pair: fusion.Score(float(pair.result.mean())), "renaming"),
        (lambda pair: fusion.Score(pair.result.fill(0)), "input left unchanged"),
        (lambda pair: fusion.Score(1 / int(np.count_nonzero(pair.truth))), "empty masks"),
    ],
)
def test_broken_evaluators(measure, failure):
    class Broken(fusion.Evaluator):
        name, accepts = "broken", (fusion.LabelPair,)

        def evaluate(self, pair, options):
            return measure(pair)

    with pytest.raises(testing.ConformanceError, match=failure):
        testing.check_evaluator(Broken())


@pytest.mark.parametrize(
    ("ending", "read", "failure"),
    [
        (".csv", lambda path: None, "take over files"),
        (".mine", lambda path: path.write_text("gone"), "changed the file"),
        (".mine", lambda path: pd.DataFrame({"who": ["a"], "what": ["b"]}), "InputError"),
        (".mine", lambda path: np.random.default_rng().integers(2, size=99), "readings differ"),
    ],
)
def test_broken_readers(ending, read, failure):
    Path("a.mine").write_text("text")
    broken = type(
        "Broken", (fusion.Reader,), {"name": "b", "endings": (ending,), "read": staticmethod(read)}
    )
    with pytest.raises(testing.ConformanceError, match=failure):
        testing.check_reader(broken(), ["a.mine"])


@pytest.mark.parametrize("image_format", registry.formats(), ids=lambda found: found.name)
def test_built_in_formats(image_format):
    Image.new("L", (8, 8)).save("a.jpg")
    np.savez("a.npz", probabilities=np.ones((1, 2, 3, 4)))
    nibabels = Path(nib.__file__).parent / "tests" / "data"
    files = ["a.jpg", "a.npz", nibabels / "tiny.mnc", nibabels / "example4d+orig.HEAD"]
    own = [file for file in files if str(file).lower().endswith(image_format.endings)]
    testing.check_format(image_format, own)


class Careless(fusion.ImageFormat):
    """Text, whose reader does not notice a file that is cut short."""

    name, endings = "careless", (".text",)
    keeps_geometry = False

    def __init__(self, most):
        self.most = most

    def write(self, path, data, grid, legends):
        path.write_text(" ".join(map(str, data.clip(0, self.most).ravel())))

    def read(self, path, reading):
        data = np.array(path.read_text().split(), float)
        return fusion.Volume(str(path), data, fusion.Grid(data.shape))


@pytest.mark.parametrize(("most", "failure"), [(1, "values changed"), (None, "half a file")])
def test_broken_formats(most, failure):
    with pytest.raises(testing.ConformanceError, match=failure):
        testing.check_format(Careless(most))
