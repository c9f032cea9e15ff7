"""Users' own matrices, with the choice of their time steps."""
