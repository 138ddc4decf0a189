"""Where each sequence begins among the rows of a matrix."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsopt.data.checks import as_vector

_RULE = "sequence i is the rows offsets[i]:offsets[i + 1]"


def as_offsets(offsets: ArrayLike, n_rows: int) -> NDArray[np.int64]:
    """A new array of integers that rise from 0 to `n_rows`."""
    values = as_vector(offsets, "offsets")
    if (values % 1).any():
        place = int(np.argmax(values % 1 != 0))
        raise ValueError(f"offsets[{place}] is {values[place]:g}; give whole numbers: {_RULE}.")
    if len(values) < 2 or values[0] != 0 or values[-1] != n_rows:
        span = f"runs from {values[0]:.0f} to {values[-1]:.0f}" if len(values) else "is empty"
        raise ValueError(
            f"offsets {span}; start it at 0 and end it at {n_rows}, the number of rows of X: "
            f"{_RULE}. From lengths, use np.cumsum([0, *lengths])."
        )
    if (np.diff(values) <= 0).any():
        place = int(np.argmax(np.diff(values) <= 0)) + 1
        raise ValueError(
            f"offsets[{place}] is {values[place]:.0f}, after {values[place - 1]:.0f}; give "
            f"increasing offsets and drop empty sequences: {_RULE}."
        )
    return values.astype(np.int64)
