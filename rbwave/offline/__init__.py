"""The offline phase trains models: it has the greedies, the exact pass, checkpoints and the pyMOR reductor."""
