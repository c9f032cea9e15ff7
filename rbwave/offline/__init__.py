"""Training: the greedies, the exact pass, checkpoints, and the pyMOR reductor."""
