"""A priori rules that plan a mesh from the data."""
