"""The very weak model as pyMOR operators."""
