"""Stochastic approximation: Kiefer-Wolfowitz, SPSA and S²Dyn."""
