"""Kim's grid searches."""
