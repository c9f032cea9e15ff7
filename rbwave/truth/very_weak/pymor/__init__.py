"""This package presents the very weak model as pyMOR operators."""
