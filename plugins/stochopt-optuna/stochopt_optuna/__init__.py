"""stochopt's methods as an Optuna sampler."""

from .sampler import StochoptSampler

__all__ = ["StochoptSampler"]
