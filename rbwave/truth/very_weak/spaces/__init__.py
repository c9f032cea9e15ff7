"""The spline spaces in time and along each axis."""
