"""Gauss-Newton and quasi-Newton searches, from finite differences."""
