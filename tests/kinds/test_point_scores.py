import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import fusion
from tests.helpers import write_rows


def points(rows):
    return pd.DataFrame(rows, columns=["image", "x", "y"])


@pytest.mark.parametrize("seed", range(4))
def test_matching_is_an_optimal_assignment(seed):
    ours, true = np.random.default_rng(seed).uniform(0, 20, (2, 40, 2))
    near = cdist(ours[:30], true) <= 2
    best = near[linear_sum_assignment(near, maximize=True)].sum()
    found = fusion.score(
        *(pd.DataFrame(p, columns=["x", "y"]) for p in (ours[:30], true)), radius=2, beta=2
    )
    sensitivity, precision = best / 40, best / 30
    assert found.value == pytest.approx(5 * sensitivity * precision / (sensitivity + 4 * precision))
    assert (found.breakdown["sensitivity"], found.breakdown["precision"]) == (
        sensitivity,
        precision,
    )


def test_images_are_kept_apart_and_absent_ones_are_empty():
    ours, true = points([("a", 0, 0), ("a", 9, 9), ("c", 5, 5)]), points([("a", 0, 3), ("b", 9, 9)])
    scores = fusion.score_all(ours, true, radius=3)
    assert scores["f-score"].value == pytest.approx(2 / 5)
    assert scores["count-error"].breakdown["per_image"] == {"a": 1, "b": -1, "c": 1}
    assert fusion.score(ours[:0], true, radius=3).value == 0
    assert fusion.score(ours[:0], true[:0], radius=3).value == 1


def test_counts_as_the_truth(cli, refused):
    command = "score", write_rows("a,1,1; a,2,2", header="image,x,y"), "--truth"
    counts = write_rows("a,3; b,0; c,2", "counts.csv", "image,count")
    assert cli(*command, counts).out == "count-error: 1.0000 (bias -1.0000)\n"
    assert "only counts" in refused(*command, counts, "-e", "f-score", "-p", "radius=1")
    assert "radius" in refused(*command, "in.csv")
    assert "cannot score detections" in refused(*command, "in.csv", "-e", "dice")
    assert "has z" in refused(*command, write_rows("z,1", "other.csv", "image,count"))
