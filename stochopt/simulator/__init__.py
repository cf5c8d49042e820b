"""External programs as objectives and models."""

from .simulator import Simulator

__all__ = ["Simulator"]
