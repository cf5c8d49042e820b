"""What keeps a local search within bounds, constraints, whole numbers and the edge of a failing region."""
