"""Ways to reach stochopt from other tools."""
