"""These are the paper's experiments. They look inside the discretization, so they use private modules of rbwave."""
