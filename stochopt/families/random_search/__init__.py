"""De Carvalho's master method: Solis-Wets, hit-and-run, zigzag and annealing."""
