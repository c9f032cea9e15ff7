"""Exact traces, from closed forms in the Laplace domain. They share no code with rbwave's solvers."""
