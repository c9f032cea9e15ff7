"""These modules estimate a mesh's error a posteriori, and refine the mesh."""
