"""What every other part shares: the protocols, the space, composition, the registry and the errors."""
