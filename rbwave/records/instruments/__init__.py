"""The formats of sound cards and data acquisition systems."""
