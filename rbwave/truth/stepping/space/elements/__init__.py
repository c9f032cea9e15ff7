"""Spectral elements and lateral modes on a given mesh, and the system that they give."""
