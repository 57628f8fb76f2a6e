"""The array types that the layers pass to each other, and two operations on them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def totals(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def distinct(values: Ints) -> Ints:
    """In rising order. `np.unique` hashes integers, which is twenty times slower."""
    rising = np.sort(values, axis=None)
    return rising.compress(np.append(True, rising[1:] != rising[:-1]))
