"""The truth model's error against the PDE, and meshes chosen from it."""
