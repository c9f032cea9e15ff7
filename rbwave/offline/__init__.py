"""The pyMOR truth model, the reductor and training."""
