"""Users' own M ü + D u̇ + K u = f, and the checks of all that the error bound assumes about it."""
