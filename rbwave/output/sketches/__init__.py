"""Drawings of a problem's set-up."""
