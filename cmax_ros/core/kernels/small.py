"""Linear algebra and statistics for a few unknowns, callable from kernels.

LAPACK's call overhead alone would be a tenth of what a window may cost.
"""

import numpy as np

from .jit import brief, kernel


@kernel
def diagonalise(matrix: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and d with Vᵀ·metric·V = I and Vᵀ·matrix·V = diag(d), for a positive definite metric."""
    size = len(matrix)
    a, b, vectors = matrix.copy(), metric.copy(), np.zeros((size, size))
    for i in range(size):
        vectors[i, i] = 1.0
    for p in range(size):  # Gram-Schmidt in the metric.
        gain = 1 / np.sqrt(
            max(b[p, p], 1e-7 * metric[p, p], 1e-20)
        )  # Rounding can leave it at or below zero.
        for q in range(p, size):
            mix = (gain, 0.0, gain, 0.0) if q == p else (1.0, 0.0, -b[p, q], 1.0)
            _combine(a, p, q, mix, True)
            _combine(b, p, q, mix, True)
            _combine(vectors, p, q, mix, False)
    for _ in range(12):  # Jacobi sweeps.
        turned = False
        for p in range(size):
            for q in range(p + 1, size):
                if abs(a[p, q]) > 1e-7 * (abs(a[p, p]) + abs(a[q, q])):
                    ratio = (a[q, q] - a[p, p]) / (2 * a[p, q])
                    tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(ratio * ratio + 1))
                    cosine = 1 / np.sqrt(tangent * tangent + 1)
                    mix = (cosine, -tangent * cosine, tangent * cosine, cosine)
                    _combine(a, p, q, mix, True)
                    _combine(vectors, p, q, mix, False)
                    turned = True
        if not turned:
            break
    values = np.empty(size)
    for i in range(size):
        values[i] = a[i, i]
    return vectors, values


@kernel
def _combine(m: np.ndarray, p: int, q: int, mix: tuple[float, float, float, float], rows_too: bool) -> None:
    """Replace columns p and q by two mixtures of them."""
    for k in range(len(m)):
        m[k, p], m[k, q] = mix[0] * m[k, p] + mix[1] * m[k, q], mix[2] * m[k, p] + mix[3] * m[k, q]
    for k in range(len(m) if rows_too else 0):
        m[p, k], m[q, k] = mix[0] * m[p, k] + mix[1] * m[q, k], mix[2] * m[p, k] + mix[3] * m[q, k]


@kernel
def eliminate(matrix: np.ndarray, first: int, last: int) -> None:
    """Gauss-Jordan in place on these pivots, which must be positive. Further columns become the solutions."""
    for p in range(first, last):
        gain = 1 / max(matrix[p, p], 1e-12)
        for j in range(matrix.shape[1]):
            matrix[p, j] *= gain
        for i in range(len(matrix)):
            factor = matrix[i, p] * (i != p)
            for j in range(matrix.shape[1]):
                matrix[i, j] -= factor * matrix[p, j]


@kernel
def solve(matrix: np.ndarray, damping: np.ndarray, force: np.ndarray) -> np.ndarray:
    """x with (matrix + diag(damping))·x = force."""
    size = len(force)
    system = np.empty((size, size + 1))
    for i in range(size):
        for j in range(size):
            system[i, j] = matrix[i, j] + damping[i] * (i == j)
        system[i, size] = force[i]
    eliminate(system, 0, size)
    return system[:, size].copy()


@brief
def quantile(values: np.ndarray, share: float) -> float:
    """NumPy's, without its overhead, which is ten times the work for a few hundred values."""
    ordered, place = np.sort(values), share * (len(values) - 1)
    below = int(place)
    return float(
        ordered[below] + (place - below) * (ordered[min(below + 1, len(values) - 1)] - ordered[below])
    )


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """The value that this share of the weight lies at or below."""
    order = np.argsort(values)
    summed = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(summed, share * summed[-1])]])
