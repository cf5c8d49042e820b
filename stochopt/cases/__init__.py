"""Whole problems, as study files describe them."""
