"""Extreme-value theory for random search."""


def de_haan_width(gap: float, k: int, level: float) -> float:
    """How far below the best seed the minimum may lie, from the gap to the second best (de Haan 1981)."""
    return gap / (level ** (-2 / k) - 1)
