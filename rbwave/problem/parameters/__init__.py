"""Parameters, their ranges, and formulas in them."""
