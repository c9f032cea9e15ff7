"""The a posteriori estimate of a mesh's error, and the refinement that it drives."""
