"""This package gives training what it needs of the very weak model."""
