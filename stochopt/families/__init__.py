"""The built-in methods: their recipes, and a folder of components for each family."""
