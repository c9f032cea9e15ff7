"""Measured traces and tables of numbers: reading them as people and instruments save them, and writing them."""
