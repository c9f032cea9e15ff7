"""This package builds the spline spaces in time and along each axis."""
