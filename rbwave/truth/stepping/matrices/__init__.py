"""These modules turn users' own matrices into a system, and choose its time steps."""
