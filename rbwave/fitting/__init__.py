"""Finding the parameters that explain measured traces."""
