"""The quasi-Newton search, from finite differences."""
