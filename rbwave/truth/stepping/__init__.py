"""Time stepping of M ü + D u̇ + K u = F: real materials, open domains, and users' own matrices."""
