"""Solvers for the truth model."""
