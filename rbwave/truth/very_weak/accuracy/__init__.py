"""This package measures the truth model's discretization error, and chooses meshes from it."""
