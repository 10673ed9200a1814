"""What must hold for every categorical method on tables."""

import numpy as np
import pandas as pd
import pytest

import fusion
from fusion import simulate
from tests.helpers import rows_of, write_rows

pytestmark = pytest.mark.parametrize(
    "method", ["vote", "staple", "stapler", "dawid-skene", "one-coin", "auto"]
)


@pytest.mark.parametrize("seed", range(2))
def test_row_order_changes_nothing(method, seed):
    frame = simulate.ratings(items=60, seed=seed)["ratings"]
    first, second = (
        fusion.fuse(frame, method),
        fusion.fuse(frame.sample(frac=1, random_state=seed), method),
    )
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), check_exact=True)
    assert first.sidecar() == second.sidecar()


def test_renaming_labels_and_raters_renames_the_result(method):
    frame = simulate.ratings(items=200, raters=8)["ratings"]
    names = {"class1": "z", "class2": "a", "class3": "m"}
    renamed = frame.assign(label=frame["label"].map(names), rater=frame["rater"].str[::-1])
    first, second = fusion.fuse(frame, method), fusion.fuse(renamed, method)
    np.testing.assert_allclose(first.probabilities[:, [1, 2, 0]], second.probabilities, atol=1e-6)


def test_a_wide_table_equals_the_long_one(method):
    frame = simulate.ratings(items=60)["ratings"]
    wide = frame.pivot(index="item", columns="rater", values="label")
    wide.to_csv("wide.csv")
    expected = fusion.fuse(frame, method).to_frame()
    for source in (wide, "wide.csv"):
        pd.testing.assert_frame_equal(fusion.fuse(source, method, wide=True).to_frame(), expected)


def test_a_tie_is_marked_and_ignores_row_order(method, cli):
    for rows in ("1,a,cat; 1,b,dog", "1,b,dog; 1,a,cat"):
        cli("fuse", write_rows(rows), "-m", method, "-o", "out.csv")
        assert rows_of("out.csv") == [["1", "cat", "0.5", "2", "true", "1"]]
    cli("fuse", "in.csv", "-m", method, "-p", "undecided=unsure", "-o", "out.csv")
    assert rows_of("out.csv")[0][1] == "unsure"
    with pytest.raises(fusion.OptionError, match="already a label"):
        fusion.fuse("in.csv", method, undecided="Cat")


def test_an_item_keeps_its_only_label(method):
    result = fusion.fuse(write_rows("1,a,cat; 2,b,dog; 3,c,cat"), method)
    assert result.labels.tolist() == ["cat", "dog", "cat"]


def test_one_class(method):
    result = fusion.fuse(write_rows("1,a,x; 1,b,x; 2,a,x"), method)
    assert result.labels.tolist() == ["x", "x"] and result.confidence.tolist() == [1, 1]
