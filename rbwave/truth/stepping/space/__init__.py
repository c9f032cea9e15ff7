"""These packages turn a problem in a box into M, D, K and F, by spectral elements, lateral modes and padding."""
