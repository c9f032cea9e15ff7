"""The very weak space-time discretization of arXiv:2107.12119."""
