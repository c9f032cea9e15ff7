"""This package solves the very weak truth model."""
