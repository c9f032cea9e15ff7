"""The models that users hold: a truth solution, the truth model in pyMOR, and a trained model."""
