"""Spline spaces, their modes, loads and the space-time operator."""
