"""From a problem in a box to M, D, K and F: spectral elements, lateral modes, and padding beyond absorbing walls."""
