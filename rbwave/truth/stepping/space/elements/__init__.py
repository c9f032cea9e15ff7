"""These modules assemble the system on a given mesh, from spectral elements and lateral modes."""
