"""These are the solvers of arXiv:2107.12119, §5 and §6. They work from sparse B-spline Kronecker factors."""
