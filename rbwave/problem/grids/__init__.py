"""Values that are sampled on a grid over the box."""
