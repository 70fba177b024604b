"""What every isolation forest shares: path lengths (Liu et al. 2008)."""

import numpy as np
from numpy.typing import ArrayLike

from pumpwatch_host.traces.trace import Floats


def average_path_length(points: ArrayLike) -> Floats:
    """c(n): the mean depth at which a random tree isolates one of n points, as scikit-learn defines it."""
    count = np.asarray(points, float)
    many = np.maximum(count, 3)
    harmonic = np.log(many - 1) + np.euler_gamma
    return np.where(count > 2, 2 * harmonic - 2 * (many - 1) / many, np.maximum(count - 1, 0))


def leaf_path_length(depth: ArrayLike, points: ArrayLike) -> Floats:
    """A leaf's depth, plus the mean depth that it would still take to isolate one of its `points`."""
    return np.asarray(depth, float) + average_path_length(points)
