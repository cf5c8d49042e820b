"""How coarsely numbers were printed."""

import numpy as np

_MOST_DIGITS = 9


def last_digit(rows: np.ndarray) -> np.ndarray:
    """What the last printed digit is worth, for each entry of the first row: 0 if they look unrounded."""
    leading = 10 ** np.floor(np.log10(np.abs(np.nan_to_num(rows)) + 1e-290))
    worth = np.zeros(rows.shape[1])
    for scale in (leading, np.full_like(leading, leading.max())):  # significant digits, then decimals
        for digits in range(_MOST_DIGITS):
            counts = np.nan_to_num(rows) / scale * 10**digits
            if np.abs(counts - np.round(counts)).max() < 1e-6:
                worth = np.maximum(worth, scale[0] / 10**digits)
                break
    return worth
