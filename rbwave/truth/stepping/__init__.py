"""This truth model steps M ü + D u̇ + K u = F through time, for real materials, open domains and users' matrices."""
