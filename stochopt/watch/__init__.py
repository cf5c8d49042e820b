"""`stochopt watch`: the report of a study, served on loopback and kept current."""
