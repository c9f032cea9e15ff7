"""Solvers for the steps of S u = F."""
