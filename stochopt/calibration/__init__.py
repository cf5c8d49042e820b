"""Fitting a model to observations: criteria, error bars and profiles."""
