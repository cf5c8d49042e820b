"""A trust-region search on one local model, which is fitted to every nearby run."""
