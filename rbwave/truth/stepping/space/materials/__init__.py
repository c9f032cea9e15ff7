"""The materials' weights at the nodes of a mesh."""
