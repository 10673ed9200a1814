"""Score speakers by the mixture model of their segment."""

from typing import Any

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.kinds.clicks.score import PointPair

# This share of the largest variance is added to every variance, so that each matrix has an inverse.
_RIDGE = 1e-12


class CorrectDetectionRate(Evaluator):
    """The share of true speakers whose likeliest cluster is an audio-visual one (Gebru et al.)."""

    name = "correct-detection-rate"
    accepts = (PointPair,)

    def evaluate(self, pair: PointPair, options: Any) -> Score:
        if pair.models is None or pair.truth is None:
            raise OptionError(f"{self.name} needs an audio-visual result, with its sidecar.")
        n_correct = 0
        for segment, lips in zip(pair.truth_group, pair.truth, strict=True):
            model = pair.models.get(pair.groups[segment])
            if not model or not model["speakers"]:
                continue
            # The paper's further test, a posterior of at least 1/K, always holds for the likeliest.
            if model["kind"][_likeliest_cluster(lips, model)] == "audio-visual":
                n_correct += 1
        n_speakers = len(pair.truth)
        rate = n_correct / n_speakers if n_speakers else None
        return Score(rate, {"correct": n_correct, "speakers": n_speakers})


def _likeliest_cluster(position: np.ndarray, model: dict[str, Any]) -> int:
    """Return the cluster of a Gaussian mixture that has the highest posterior at a position.

    Args:
        position: (dimensions,)
        model: One segment's entry in the sidecar.
    """
    offsets = position - np.array(model["means"])
    covariances = np.array(model["covariances"])
    covariances += _RIDGE * (covariances.max() or 1) * np.eye(len(position))
    squared_mahalanobis = np.einsum("ki,kij,kj->k", offsets, np.linalg.inv(covariances), offsets)
    _, log_determinants = np.linalg.slogdet(covariances)
    # This is twice the log posterior, apart from a constant.
    scores = 2 * np.log(model["proportions"]) - log_determinants - squared_mahalanobis
    return int(scores.argmax())
