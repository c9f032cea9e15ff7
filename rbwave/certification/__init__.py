"""Checks of a trained model against the truth and the PDE, and the report."""
