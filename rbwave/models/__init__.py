"""Users hold these models: a truth solution, the truth model in pyMOR, and a trained model."""
