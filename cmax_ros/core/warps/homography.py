"""Motion before a plane: A = ω̂ - (v/d)·nᵀ.

The eight parameters are linear in A, so nothing is singular at v = 0: three for its skew part, and five for
its symmetric part less the trace, as adding a multiple of I does not change the warp.
"""

import numpy as np

from . import rotation


def _symmetric(i: int, j: int) -> np.ndarray:
    matrix = np.zeros((3, 3))
    matrix[i, j] = matrix[j, i] = 1
    return matrix


GENERATORS = np.array(
    [
        *rotation.GENERATORS,
        np.diag([1.0, 1.0, -2.0]) / 3,
        np.diag([1.0, -1.0, 0.0]),
        *(_symmetric(i, j) for i, j in ((0, 1), (0, 2), (1, 2))),
    ]
)
