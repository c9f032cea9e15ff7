"""The domain, its walls, and shapes in it."""
