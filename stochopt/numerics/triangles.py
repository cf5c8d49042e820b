"""Triangular matrices."""

import numpy as np

_SMALL_BLOCK = 16  # rows, below which splitting a matrix saves no time


def inverse_of_lower(lower: np.ndarray) -> np.ndarray:
    """Of triangular matrices, by halves: NumPy has no solver that makes use of the zeros."""
    half = lower.shape[-1] // 2
    if half < _SMALL_BLOCK:
        return np.linalg.inv(lower)
    inverse = np.zeros(lower.shape)
    inverse[..., :half, :half] = first = inverse_of_lower(lower[..., :half, :half])
    inverse[..., half:, half:] = second = inverse_of_lower(lower[..., half:, half:])
    inverse[..., half:, :half] = -second @ (lower[..., half:, :half] @ first)
    return inverse
