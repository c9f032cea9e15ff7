"""What all truth models share in judging their error against the PDE."""
