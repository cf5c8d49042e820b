"""Mathematics that knows nothing of studies or components."""
