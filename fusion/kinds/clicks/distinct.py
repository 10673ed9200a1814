"""Count the distinct combinations of values in some columns of a table."""

import numpy as np
import pandas as pd


def count_distinct(*columns: np.ndarray) -> int:
    """Return the number of distinct rows in some (rows,) columns of integer codes from 0."""
    row_codes = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        # Renumbering after each column keeps the packed codes from overflowing.
        row_codes, _ = pd.factorize(row_codes * (int(codes.max()) + 1) + codes)
    return int(row_codes.max()) + 1
