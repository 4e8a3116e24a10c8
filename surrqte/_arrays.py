"""Array types, and operations on arrays that several layers use."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

# The aliases say what an array holds. numpy's stubs lose the dtype in most arithmetic.
FloatArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]

BLOCK_CELLS = 2**15


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Yield slices of `rows` rows, each small enough for `columns` columns to fit in the cache."""
    step = max(BLOCK_CELLS // max(columns, 1), 256)
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def midranks(ordered: FloatArray, values: FloatArray) -> FloatArray:
    """Return the proportion of a sorted sample below each value, with ties counted as half."""
    below, through = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    return (below + through) / (2 * len(ordered))


def normal_scores(x: FloatArray) -> FloatArray:
    """Return the standard normal quantile at each value's midrank."""
    return scipy.special.ndtri(midranks(np.sort(x), x))


def symmetric_root(covariance: FloatArray) -> FloatArray:
    """Return the symmetric square root of a covariance matrix, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
