"""Initial data, sources, wavelets and receivers."""
