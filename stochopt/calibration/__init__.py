"""Observations, and how far predictions are from them."""
