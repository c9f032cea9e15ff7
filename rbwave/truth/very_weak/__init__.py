"""This package implements the very weak space-time discretization of arXiv:2107.12119."""
