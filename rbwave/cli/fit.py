"""``rbwave fit``."""


def fit() -> None:
    """Fit."""
