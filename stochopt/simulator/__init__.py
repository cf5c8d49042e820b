"""External programs as objectives and models."""

from .simulator import Simulator, program_of, with_program

__all__ = ["Simulator", "program_of", "with_program"]
