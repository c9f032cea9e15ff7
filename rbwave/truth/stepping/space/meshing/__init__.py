"""These a priori rules plan a mesh from the data."""
