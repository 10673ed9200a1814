"""An example plugin: a fuser, an evaluator and a reader."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fusion


@dataclass(frozen=True)
class TrustOptions:
    power: float = fusion.option(2.0, "How strongly to favour agreeable raters.", at_least=0)


class Trust(fusion.Fuser):
    """A vote in which each rater weighs by how often the others agree."""

    name = "trust"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options = TrustOptions

    def fuse(
        self, ratings: fusion.Ratings, options: TrustOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        item = ratings.per_rating(np.arange(ratings.n_items))
        times = ratings.counts[item]  # an image's item stands for many voxels

        def shares(weights: np.ndarray) -> np.ndarray:
            votes = np.zeros((ratings.n_items, len(ratings.classes)))
            np.add.at(votes, (item, ratings.label), weights[ratings.rater])
            return votes / votes.sum(axis=1, keepdims=True)

        raters = len(ratings.raters)
        backing = shares(np.ones(raters))[item, ratings.label]
        given = np.bincount(ratings.rater, times, raters).clip(min=1)
        agreement = np.bincount(ratings.rater, times * backing, raters) / given
        return fusion.LabelEstimate(shares(agreement**options.power))


class WorstDice(fusion.Evaluator):
    """The lowest Dice of any label."""

    name = "worst-dice"
    accepts = (fusion.LabelPair,)

    def evaluate(self, pair: fusion.LabelPair, options: object) -> fusion.Score:
        dice = {label: 2 * o.both / (o.result + o.truth) for label, o in pair.overlaps.items()}
        return fusion.Score(min(dice.values(), default=None), {"per_label": dice})


class Ballots(fusion.Reader):
    """TOML with a table for each rater, of item = label."""

    name = "ballots"
    endings = (".ballots.toml",)

    def read(self, path: Path) -> object:
        import pandas as pd

        raters = tomllib.loads(path.read_text(encoding="utf-8"))
        rows = [
            (item, rater, label) for rater, own in raters.items() for item, label in own.items()
        ]
        return pd.DataFrame(rows, columns=["item", "rater", "label"])


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Trust()]


@fusion.hookimpl
def fusion_evaluators() -> list[fusion.Evaluator]:
    return [WorstDice()]


@fusion.hookimpl
def fusion_readers() -> list[fusion.Reader]:
    return [Ballots()]
