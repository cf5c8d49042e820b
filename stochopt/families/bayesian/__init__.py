"""Searches on a Gaussian process of the runs so far."""
