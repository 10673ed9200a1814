"""Scoring speakers by the model of their segment."""

from typing import Any

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.kinds.clicks.score import PointPair


class CorrectDetectionRate(Evaluator):
    """The share of true speakers whose likeliest cluster is an audio-visual one (Gebru et al.)."""

    name = "correct-detection-rate"
    accepts = (PointPair,)

    def evaluate(self, pair: PointPair, options: Any) -> Score:
        if pair.models is None or pair.truth is None:
            raise OptionError(f"{self.name} needs an audio-visual result, with its sidecar.")
        correct = 0
        for group, lips in zip(pair.truth_group, pair.truth, strict=True):
            model = pair.models.get(pair.groups[group])
            if model and model["speakers"]:
                gaps, covariances = lips - np.array(model["means"]), np.array(model["covariances"])
                covariances += 1e-12 * (covariances.max() or 1) * np.eye(len(lips))
                squares = np.einsum("ki,kij,kj->k", gaps, np.linalg.inv(covariances), gaps)
                logs = (
                    2 * np.log(model["proportions"]) - np.linalg.slogdet(covariances)[1] - squares
                )
                # The paper's further test, a posterior of at least 1/K, always holds for the best.
                correct += model["kind"][logs.argmax()] == "audio-visual"
        total = len(pair.truth)
        return Score(correct / total if total else None, {"correct": correct, "speakers": total})
