"""Loops that evaluate a study's trials."""
