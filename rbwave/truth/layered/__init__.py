"""Traces in flat layers, from the Laplace domain and without a mesh. docs/layered.md has the method."""
