"""This package integrates shapes and wavelets against spline bases."""
