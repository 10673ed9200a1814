import numpy as np
import pytest

import fusion
from fusion import Grid
from fusion.core import patterns


def assert_reduces_exactly(votes):
    named = [(str(number), row) for number, row in enumerate(votes)]
    maps = fusion.LabelMaps.from_arrays(named, Grid(votes[0].shape))
    ratings = maps.ratings
    table = np.array(ratings.classes)[ratings.label].reshape(ratings.n_items, -1)
    rows, counts = np.unique(votes.T, axis=0, return_counts=True)
    order = np.lexsort(table.T[::-1])
    assert np.array_equal(table[order], rows) and np.array_equal(ratings.counts[order], counts)
    assert np.array_equal([maps.paint(column) for column in table.T], votes)


@pytest.mark.parametrize(
    ("raters", "values"),
    [(5, [0, 1]), (15, range(100)), (200, [0, 1]), (9, [-(2**40), -1, 0, 2**52]), (6, [7, 65535])],
)
def test_patterns_are_the_distinct_rows_and_paint_back(raters, values):
    rng = np.random.default_rng(0)
    rows = rng.choice(list(values), (300, raters))
    assert_reduces_exactly(np.repeat(rows[rng.integers(300, size=3000)], 3, axis=0).T)


def test_patterns_span_blocks():
    rng = np.random.default_rng(1)
    assert_reduces_exactly(np.repeat(rng.integers(3, size=(2, 1100), dtype=np.uint8), 1001, axis=1))


def test_hash_collisions_merge_nothing(monkeypatch):
    real = patterns._hash
    monkeypatch.setattr(patterns, "_hash", lambda *arguments: real(*arguments) % 2)
    assert_reduces_exactly(np.random.default_rng(2).integers(100, size=(15, 60)).repeat(2, axis=1))
