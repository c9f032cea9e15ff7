"""Integrals of shapes and wavelets against spline bases."""
