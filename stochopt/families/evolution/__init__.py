"""CMA-ES, its screening by a model, and its form for noise."""
