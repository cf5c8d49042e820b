"""The built-in components, one module or folder for each kind."""
