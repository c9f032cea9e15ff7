"""These modules compute the materials' weights at the nodes of a mesh."""
